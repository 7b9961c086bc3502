"""The five papers' studies, and one on a real frame."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nonignorable import models
from nonignorable.data.shipped import example
from nonignorable.diagnostics import criteria
from nonignorable.diagnostics.quantities import draws_of
from nonignorable.diagnostics.summary import summarise
from nonignorable.inference.driver import sample_posterior
from nonignorable.inference.posterior import Posterior, Settings
from nonignorable.models.mean.frame import make_frame
from nonignorable.models.nonresponse.reading import read_areas
from nonignorable.models.proportion.reading import read_cells
from nonignorable.studies import designs, populations
from nonignorable.studies.runner import repeat
from nonignorable.support.errors import InputError, choose
from nonignorable.support.intervals import hpd
from nonignorable.support.output import PathLike

Row = dict[str, Any]


def draw(model: models.Model[Any], rng: np.random.Generator) -> Posterior:
    """Sample within a trial, with a seed from the trial's own stream."""
    return sample_posterior(model, Settings(seed=int(rng.integers(2**62))))


def interval(posterior: Posterior, quantity: str, truth: float) -> Row:
    """A trial's row for a quantity with one value, without the cost of convergence statistics."""
    values = draws_of(posterior, quantity).ravel()
    lower, upper = hpd(values)
    return {
        "truth": truth,
        "mean": values.mean(),
        "lower": lower,
        "upper": upper,
        "sd": values.std(),
    }


def _biased_sample(rng: np.random.Generator, a: float) -> tuple[Any, float]:
    population = populations.binary_population(rng, a)
    sample = designs.systematic_pps(population, 50, rng)
    cells = read_cells(sample, outcome="y", weight="weight", population=500, binning="midpoint")
    return cells, population["y"].mean()


def _estimators(rng: np.random.Generator) -> Iterator[Row]:
    for a in (1.0, 0.995, 0.99, 0.98, 0.95, 0.9, 0.7):
        cells, truth = _biased_sample(rng, a)
        ignoring = draw(models.IgnorableSelection(cells, {"theta": "uniform"}), rng)
        adjusting = draw(models.NonignorableSelection(cells, {"theta": "uniform"}), rng)
        for name in ("P0", "P1", "P2", "P3"):
            posterior = ignoring if name == "P0" else adjusting
            yield {"a": a, "estimator": name} | interval(posterior, name, truth)


def _priors(rng: np.random.Generator) -> Iterator[Row]:
    for a in (0.7, 0.8, 0.9, 0.95):
        cells, truth = _biased_sample(rng, a)
        for prior in ("uniform", "mle"):
            posterior = draw(models.NonignorableSelection(cells, {"theta": prior}), rng)
            scores = criteria.criteria(posterior, criteria.pointwise(posterior)).iloc[0]
            row = {"a": a, "prior": prior} | interval(posterior, "P1", truth)
            yield row | {name: scores[name] for name in ("dic", "lcpo1", "lcpo2")}


def _means(
    frame: pd.DataFrame, kinds: list[Any], rng: np.random.Generator
) -> Iterator[tuple[Posterior, Row]]:
    """Fit each model that the Poisson sample is large enough for."""
    outcome = frame["y"].where(frame["sampled"]).to_numpy(float)
    if frame["sampled"].sum() >= max(kind.least for kind in kinds):
        data = make_frame(outcome, frame["probability"].to_numpy(), frame["size"].to_numpy(float))
        for kind in kinds:
            posterior = draw(kind(data), rng)
            row = interval(posterior, "finite_mean", frame["y"].mean())
            yield posterior, {"model": kind.name} | row


def _poisson_mean(rng: np.random.Generator) -> Iterator[Row]:
    for variance, units in ((100, 200), (100, 400), (400, 200), (400, 400)):
        frame = designs.poisson(
            populations.normal_population(rng, units, variance), units / 20, rng
        )
        for posterior, row in _means(frame, [models.PfeffermannMean, models.PredictiveMean], rng):
            lower, upper = hpd(posterior.draws["mu"])
            yield {"N": units, "variance": variance} | row | {"mu_width": upper - lower}


def _municipalities(rng: np.random.Generator) -> Iterator[Row]:
    frame = designs.poisson(example("municipalities").rename(columns={"P75": "size"}), 40, rng)
    for outcome in ("RMT85", "SS82"):
        relative = frame.assign(y=frame[outcome] / frame[outcome].mean())
        for posterior, row in _means(relative, [models.PredictiveMean, models.SplineMean], rng):
            yield {"outcome": outcome} | row
            if row["model"] == "spline":
                design = posterior.model.data.estimates()
                mean, se = design["hajek"], design["hajek_se"]
                ends = {"lower": mean - 1.96 * se, "upper": mean + 1.96 * se, "sd": se}
                yield {"outcome": outcome, "model": "hajek", "truth": 1.0, "mean": mean} | ends


def _selection(seed: int) -> pd.DataFrame:
    """Tables 2 to 5 of Nandram et al. (2013), on NHANES in place of their data."""
    by = ["race", "RIAGENDR"]
    whole = example("nhanes").dropna()
    reduced = designs.subsample(whole, np.random.default_rng(seed), "WTMEC2YR", by)
    fits: list[tuple[Any, str]] = [(models.IgnorableSelection, "uniform")]
    fits += [(models.NonignorableSelection, prior) for prior in ("mle", "uniform")]
    tables = []
    for label, rows in (("whole", whole), ("20%", reduced)):
        cells = read_cells(rows, outcome="HI_CHOL", weight="WTMEC2YR", by=by, binning="midpoint")
        for kind, prior in fits:
            posterior = sample_posterior(kind(cells, {"theta": prior}), Settings(seed=seed))
            # The paper's P is each model's first predictor.
            table = summarise(posterior, quantities=kind.predictors[0]).table
            tables.append(table.assign(quantity="P", sample=label, prior=prior))
    table = pd.concat(tables).sort_values(
        ["sample", "domain"], ascending=[False, True], kind="stable"
    )
    columns = ["sample", "domain", "model", "prior", "n", "mean", "sd", "lower", "upper"]
    return table[columns].reset_index(drop=True)


def _nonresponse(seed: int) -> pd.DataFrame:
    """Tables 2 and 3 of Han and Nandram. Stasny's columns use the values that fit each table."""
    areas = read_areas(example("nfies"))
    printed = {"p": (144.5, 120.9), "response_0": (19.2, 4.2), "response_1": (24.6, 3.9)}
    fits: list[tuple[str, models.AreaModel]] = [
        (
            "stasny",
            models.StasnyIgnorable(areas, hyperparameters={"p": (95, 72), "response": (33.2, 5.6)}),
        ),
        ("bayes", models.IgnorableNonresponse(areas)),
        ("stasny", models.StasnyNonignorable(areas, hyperparameters=printed)),
        ("bayes", models.NonignorableNonresponse(areas)),
    ]
    tables = [
        summarise(
            sample_posterior(model, Settings(seed=seed)), quantities=model.rates
        ).table.assign(method=method)
        for method, model in fits
    ]
    columns = ["model", "method", "domain", "quantity", "mean", "sd", "sd_adjusted"]
    return pd.concat(tables, ignore_index=True)[columns]


_REPEATED = {
    "estimators": (_estimators, ["a", "estimator"]),
    "prior-sensitivity": (_priors, ["a", "prior"]),
    "poisson-mean": (_poisson_mean, ["N", "variance", "model"]),
    "municipalities": (_municipalities, ["outcome", "model"]),
}
_SINGLE = {"selection": _selection, "nonresponse": _nonresponse}


def study(
    name: str,
    *,
    runs: int | None = None,
    seed: int = 1,
    workers: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rerun a study. `docs/papers.md` sets each beside the published figures.

    "estimators", "prior-sensitivity", "poisson-mean" and "municipalities" are simulations of 1,000
    `runs` by default, with the options of `studies.repeat`. "selection" and "nonresponse" each
    analyse one data set.
    """
    if choose("study", name, [*_REPEATED, *_SINGLE]) in _SINGLE:
        if runs is not None or checkpoint is not None:
            raise InputError(
                f"The {name} study analyses one data set. Leave out runs and checkpoint."
            )
        return _SINGLE[name](Settings(seed=seed).seed)
    trial, by = _REPEATED[name]
    return repeat(
        trial,
        1000 if runs is None else runs,
        by=by,
        seed=seed,
        workers=workers,
        client=client,
        checkpoint=checkpoint,
        progress=progress,
    )

"""Error and coverage of regressions that are carried over to a frame, by area and overall.

python benchmarks/covariates.py [--runs 300] [--libraries FILE] [--only PATTERN] [--checkpoint FILE]

FILE is the US Public Libraries Survey of 2020, as in R's svrep package, which is not shipped.
The peers are plain MRP, pooling without covariates, and MRP with one offset in the log-odds from a
regression of the weights, after Pfeffermann and Sverchkov. The two kinds of MRP are fitted in a
random third of the runs.
"""

import argparse
import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from covariate_scenarios import Scenario, libraries, municipalities, schools, simulated
from scipy import special

import nonignorable as ni
from nonignorable import studies
from nonignorable.models.regression.sums import Formulated
from nonignorable.support.intervals import hpd

RUN = {"draws": 1000, "chains": 1}
SHORT_WARM_UP = {"tune": 20}


def with_offset(mrp: ni.Fit, rng: np.random.Generator) -> np.ndarray:
    """Draws of P by area and overall, with log E[w − 1 | x, y] = x'γ + λy and a sandwich for λ."""
    model, draws, data = mrp.model, mrp._posterior.draws, mrp.model.data
    columns = data.sample.columns @ data.standardising
    columns, others = (
        np.column_stack([columns, data.outcome, np.ones(len(columns))]),
        data.weight - 1,
    )
    slopes = np.append(np.zeros(columns.shape[1] - 1), np.log(others.mean()))
    for _ in range(100):
        fitted = np.exp(columns @ slopes)
        inverse = np.linalg.inv(columns.T @ (columns * fitted[:, None]))
        slopes += inverse @ columns.T @ (others - fitted) / 2
    scores = (columns * (others - fitted)[:, None]) @ inverse[-2]
    offset = rng.normal(slopes[-2], np.linalg.norm(scores), RUN["draws"])
    sums = np.zeros((len(data.domains), RUN["draws"]))
    for rows, count in ((data.frame, data.count), (data.sample, -np.ones(others.size))):
        chances = special.expit(Formulated.of(model, draws, rows).predictor() + offset)
        sums += ((rows.domain == np.arange(len(sums))[:, None]) * count) @ chances
    unseen = (data.population - data.n).astype(int)[:, None]
    events = data.sums()[:, None] + rng.binomial(
        unseen, np.clip(sums / np.maximum(unseen, 1), 0, 1)
    )
    return np.vstack(
        [events / data.population[:, None], events.sum(axis=0) / data.population.sum()]
    )


def estimates(scenario: Scenario, rng: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each method's mean, lower and upper, indexed by domain."""
    units, rows = scenario.units, scenario.draw(scenario.units, rng)
    is_binary = units["y"].nunique() == 2
    function, quantity = (ni.proportion, "P") if is_binary else (ni.mean, "finite_mean")
    common = {"outcome": "y", "weight": "weight", "by": "area", "pool": True, **scenario.design}
    common |= RUN | {"seed": int(rng.integers(2**31))}

    def table(fit: ni.Fit) -> pd.DataFrame:
        found = fit.summary(quantities=quantity).set_index("domain")
        return found.assign(warned="departs" in " ".join(fit.warnings))

    fit = function(rows, covariates=scenario.covariates, frame=units, **common, **SHORT_WARM_UP)
    yield "ours", (ours := table(fit))
    whole = ours.loc[["all"]].assign(warned=False)
    if is_binary:
        ends = {"lower": whole["kg_lower"], "upper": whole["kg_upper"]}
    else:
        reach = whole["hajek_se"] * special.stdtrit(whole["df"], 0.975)
        ends = {"lower": whole["hajek"] - reach, "upper": whole["hajek"] + reach}
    yield "weighted", whole.assign(mean=whole["hajek"], **ends)
    has_turn = rng.random() < 1 / 3
    if has_turn and "mrp" in scenario.peers:
        yield "mrp", table(fit.baseline())
    if has_turn and "offset" in scenario.peers:
        values = with_offset(fit.baseline(), rng)
        columns = dict(zip(("lower", "upper"), hpd(values), strict=True), mean=values.mean(axis=1))
        yield "offset", pd.DataFrame(columns, index=ours.index).assign(warned=False)
    if "pooling" in scenario.peers:
        yield "pooling", table(function(rows, population=units["area"].value_counts(), **common))


def trial(scenarios: list[Scenario], rng: np.random.Generator) -> Iterator[dict]:
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    warnings.simplefilter("ignore", ni.ConvergenceWarning)
    seed = int(rng.integers(2**63))
    for scenario in scenarios:
        # A scenario has the same samples whichever others are run.
        own = np.random.default_rng([seed, *scenario.name.encode()])
        outcome = scenario.units["y"]
        truth = outcome.groupby(scenario.units["area"].astype(str)).mean()
        truth["all"] = outcome.mean()
        for method, table in estimates(scenario, own):
            for row in table.itertuples():
                labels = {"scenario": scenario.name + " *" * scenario.tuned, "method": method}
                labels |= {"level": "overall" if row.Index == "all" else "areas"}
                # An interval of a count may end on the truth, give or take rounding.
                ends = {"lower": row.lower - 1e-9, "upper": row.upper + 1e-9}
                yield (
                    labels
                    | ends
                    | {"truth": truth[row.Index], "mean": row.mean, "warned": row.warned}
                )


def report(table: pd.DataFrame) -> None:
    keys = ["scenario", "method"]
    areas, overall = (table[table["level"] == it].set_index(keys) for it in ("areas", "overall"))
    weighted = overall["width"].xs("weighted", level="method")
    found = overall[["runs", "bias", "coverage", "warned"]].assign(
        width_ratio=overall["width"].div(weighted, level="scenario"),
        areas_rmse=areas["rmse"],
        areas_coverage=areas["coverage"],
    )
    print(found.round(4).to_string(na_rep=""))
    print("\n* The method was tuned on other samples of this scenario.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--checkpoint")
    parser.add_argument("--libraries", type=Path, metavar="FILE")
    parser.add_argument("--only", default="", help="a pattern for the scenarios' names, or 'tuned'")
    options = vars(parser.parse_args())
    path, only = options.pop("libraries"), options.pop("only")
    every = [*schools(), *simulated(), *municipalities(), *(libraries(path) if path else ())]
    chosen = [it for it in every if re.search(only, it.name) or (only == "tuned" and it.tuned)]
    report(studies.repeat(partial(trial, chosen), by=["scenario", "method", "level"], **options))

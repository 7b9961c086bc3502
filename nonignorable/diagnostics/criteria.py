"""DIC, CPO and PSIS-LOO, computed once for each distinct observation and weighted by its count."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nonignorable.diagnostics.draws import mean_ess, statistics
from nonignorable.inference.posterior import Posterior
from nonignorable.inference.prior_side import exported_draws
from nonignorable.models.draws import first_of
from nonignorable.support import compat
from nonignorable.support.errors import InputError

_BLOCK = 4_000_000
FEWEST_DRAWS = 100
UNTESTABLE = (
    "No criterion can confirm a nonignorability assumption: criteria score what was observed, and "
    "the assumption is about what was not."
)
_STILL_CALIBRATED = (
    "This fit cannot be sampled again without its calibration, which makes it score worse. "
    "To compare it, fit it again, or with calibrate=False."
)


def efficiency_of(posterior: Posterior) -> float:
    """ESS for each draw, averaged over all the exported variables, as `az.loo` takes it."""
    if posterior.settings.chains == 1:
        return 1.0
    total = posterior.settings.total
    sizes = [
        mean_ess(np.moveaxis(posterior.by_chain(values.reshape(total, -1) + 0.0), 2, 0))
        for values in exported_draws(posterior).values()
    ]
    return float(np.concatenate(sizes).mean() / total)


def pointwise(posterior: Posterior) -> pd.DataFrame:
    """One row for each cell, area or unit. Nothing is left out of an empty cell."""
    total = posterior.settings.total
    if total < FEWEST_DRAWS:
        raise InputError(f"Criteria need at least 100 draws, and this fit has {total}. Draw more.")
    if posterior.uncalibrated is not None:
        # If the model is going to refuse, let it do so before it is sampled again.
        first = first_of(posterior.draws)
        posterior.as_sampled.log_likelihood(first, np.arange(1))
    efficiency, posterior = efficiency_of(posterior), posterior.scored()
    model = posterior.as_sampled
    observations = model.observations()
    point = model.plug_in(posterior.draws)
    size = len(observations.labels)
    step = max(_BLOCK // total, 1)
    blocks = []
    for which in np.array_split(np.arange(size), -(-size // step)):
        values = np.ascontiguousarray(model.log_likelihood(posterior.draws, which).T)
        fitted = special.logsumexp(values, axis=1) - np.log(total)
        left_out = (observations.counts[which] > 0) & (np.ptp(values, axis=1) > 1e-12)
        log_cpo = fitted.copy()
        elpd = fitted.copy()
        shape = np.full(which.size, np.nan)
        if left_out.any():
            kept = values[left_out]
            weighted = (
                kept
                if observations.power is None
                else kept * observations.power[which][left_out, None]
            )
            log_cpo[left_out] = _log_cpo(kept, weighted)
            weights, shape[left_out] = compat.smoothed_weights(weighted, efficiency)
            elpd[left_out] = special.logsumexp(weights + kept, axis=1)
        columns = {"log_cpo": log_cpo, "elpd_loo": elpd, "p_loo": fitted - elpd, "pareto_k": shape}
        columns["mean_deviance"] = -2 * values.mean(axis=1)
        columns["plug_in_deviance"] = -2 * model.log_likelihood(point, which)[0]
        blocks.append(pd.DataFrame(columns))
    table = pd.concat(blocks, ignore_index=True)
    if observations.weight is not None:
        table["weight"] = observations.weight
    labels = {
        "domain": np.array(observations.domains)[observations.domain],
        "observation": observations.labels,
    }
    return pd.DataFrame(
        labels | {"count": observations.counts, "cpo": np.exp(table["log_cpo"])}
    ).join(table)


def _log_cpo(values: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """Importance sampling, which takes out of the posterior what each row put into it."""
    inverse = special.logsumexp(-weighted, axis=1)
    if weighted is values:
        return np.asarray(np.log(values.shape[1]) - inverse)
    return np.asarray(special.logsumexp(values - weighted, axis=1) - inverse)


def _weighted_error(values: np.ndarray, weight: np.ndarray, cluster: np.ndarray | None) -> float:
    """The standard error of a weighted sum over rows, which clusters can only raise."""
    terms = weight * (values - np.average(values, weights=weight))
    clustered = 0 if cluster is None else (np.bincount(cluster, terms) ** 2).sum()
    return float(np.sqrt(max(terms @ terms, clustered)))


def _error(
    posteriors: list[Posterior], domain: object, values: np.ndarray, rows: pd.DataFrame
) -> float:
    """The standard error of the sum of `values`, which go with a domain's `pointwise` rows."""
    if "weight" in rows:
        clusters = [posterior.as_sampled.observations().cluster for posterior in posteriors]
        cluster = next((codes for codes in clusters if codes is not None), None)
        return _weighted_error(values, rows["weight"].to_numpy(), cluster)
    counts = rows["count"].to_numpy()
    return _standard_error(values, counts, _covariance(posteriors, domain, counts.size))


def _standard_error(values: np.ndarray, counts: np.ndarray, covariance: np.ndarray | None) -> float:
    """The standard error of a sum over units, given the cells' `covariance` if they are clustered.

    A few clusters can understate it by chance, so it is never below that of independent units.
    """
    centred = values - np.average(values, weights=counts)
    clustered = 0 if covariance is None else centred @ covariance @ centred
    return float(np.sqrt(max((counts * centred**2).sum(), clustered)))


def _covariance(posteriors: Iterable[Posterior], domain: object, cells: int) -> np.ndarray | None:
    """The covariance of a domain's counts, if any of these fits was given clusters."""
    for posterior in posteriors:
        if (covariance := posterior.model._scorer().covariance(str(domain))) is not None:
            return covariance if len(covariance) == cells else None
    return None


def _doubts(posterior: Posterior) -> str:
    """What is wrong with the draws that were scored, beyond what the fit itself reports."""
    if posterior.uncalibrated is None or posterior.is_direct:
        return ""
    model = posterior.model
    draws = posterior.scored().draws[model._source_of(model._estimands()[0].name)]
    found = statistics(np.moveaxis(posterior.by_chain(draws.reshape(len(draws), -1)), 2, 0))
    mixed = not (found["r_hat"] > 1.05).any()
    return "" if mixed else "The uncalibrated draws that are scored have not converged. Draw more."


def caveats(posterior: Posterior) -> str:
    """What flatters or burdens a fit's criteria."""
    remarks = [posterior.as_sampled.criteria_note()]
    if posterior.uncalibrated is None and posterior.model._uncalibrated() is not None:
        remarks.append(_STILL_CALIBRATED)
    return " ".join(filter(None, remarks))


def criteria(posterior: Posterior, cells: pd.DataFrame) -> pd.DataFrame:
    """One row for each domain, from its `pointwise` rows."""
    good = min(1 - 1 / np.log10(posterior.settings.total), 0.7)
    rows: list[dict[str, Any]] = []
    remark = " ".join(filter(None, [caveats(posterior), _doubts(posterior)]))
    for domain, part in cells.groupby("domain", sort=False):
        counts = part["count"].to_numpy()
        row: dict[str, Any] = {"domain": domain, "model": posterior.model.label, "n": counts.sum()}
        if not counts.any():
            rows.append(row | {"note": "no data"})
            continue
        sums = part.select_dtypes(float).mul(part.get("weight", counts), axis=0).sum()
        p_d = sums["mean_deviance"] - sums["plug_in_deviance"]
        poor = counts[part["pareto_k"] > good].sum()
        notes = [remark]
        if poor:
            notes.append(
                f"Pareto k is above {good:.2f} for {poor:,} observations: LOO is unreliable."
            )
        if p_d < -1e-6:
            notes.append("p_d is negative: the posterior mean fits badly, so ignore DIC.")
        rows.append(
            row
            | {
                "dic": sums["mean_deviance"] + p_d,
                "p_d": p_d,
                "lcpo1": -part["log_cpo"].mean(),
                "lcpo2": -sums["log_cpo"] / counts.sum(),
                "elpd_loo": sums["elpd_loo"],
                "se_loo": _error([posterior], domain, part["elpd_loo"].to_numpy(), part),
                "p_loo": sums["p_loo"],
                "pareto_k": part["pareto_k"].max(),
                "note": " ".join(filter(None, notes)),
            }
        )
    table = pd.DataFrame(rows)
    return table[[*table.columns.drop("note"), "note"]]


def at_one_level(posteriors: list[Posterior]) -> list[Posterior]:
    """The fits, all made to score their smallest units if they do not score the same kind."""
    scorers = [posterior.as_sampled._scorer() for posterior in posteriors]
    if len({scorer.noun for scorer in scorers}) == 1:
        return posteriors
    finest = (scorer.at_finest_level() for scorer in scorers)
    return [
        posterior if additions == posterior.additions else replace(posterior, additions=additions)
        for posterior, additions in zip(posteriors, finest, strict=True)
    ]


def compare(posteriors: Mapping[str, tuple[Posterior, pd.DataFrame]]) -> pd.DataFrame:
    """Rank fits within each domain by LOO. Each comes with its `pointwise` table."""
    (first, (reference, _)), *others = posteriors.items()
    expected = reference.as_sampled.observations()
    for name, (posterior, _) in others:
        observations = posterior.as_sampled.observations()
        same = (observations.labels, observations.domains) == (expected.labels, expected.domains)
        same = same and np.array_equal(observations.counts, expected.counts)
        same = same and observations.values.shape == expected.values.shape
        if not (same and np.allclose(observations.values, expected.values, rtol=1e-9, atol=0)):
            raise InputError(
                f"{first!r} and {name!r} were fitted to different observations, so their criteria "
                "cannot be compared. Use the same rows, outcome, weights, domains and bins."
            )
    table = pd.concat(
        [criteria(*pair).assign(fit=name) for name, pair in posteriors.items()], ignore_index=True
    )
    table = table[table["n"] > 0]
    ranked = []
    for domain, rows in table.groupby("domain", sort=False):
        rows = rows.sort_values("elpd_loo", ascending=False)
        members = expected.domain == expected.domains.index(str(domain))
        scores = [posteriors[name][1]["elpd_loo"].to_numpy()[members] for name in rows["fit"]]
        fits = [posterior for posterior, _ in posteriors.values()]
        own = posteriors[first][1][members]
        errors = [_error(fits, domain, scores[0] - score, own) for score in scores]
        ranked.append(
            rows.assign(elpd_diff=rows["elpd_loo"].max() - rows["elpd_loo"], se_diff=errors)
        )
    leading = ["domain", "fit", "elpd_loo", "elpd_diff", "se_diff", "dic", "p_d", "lcpo1", "lcpo2"]
    return pd.concat(ranked, ignore_index=True)[[*leading, "pareto_k", "note"]]

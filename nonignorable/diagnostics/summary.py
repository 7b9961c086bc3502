"""The summary table: one row for each domain and quantity, and for each of any categories."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.diagnostics.draws import statistics
from nonignorable.diagnostics.quantities import added, all_draws, elements, refusals
from nonignorable.inference.posterior import APPROXIMATIONS, Posterior
from nonignorable.models import unseen
from nonignorable.support.intervals import check_level

LEADING = [
    "domain",
    "model",
    "quantity",
    "n",
    "mean",
    "sd",
    "lower",
    "upper",
    "ess",
    "r_hat",
    "mcse",
]
R_HAT, ESS, HIGHEST_K = 1.01, 400, 0.7
ONE_VALUE = "one value holds the whole interval"


class Summary(NamedTuple):
    """The table that a user sees, and whether each of its rows has failed to converge."""

    table: pd.DataFrame
    unconverged: pd.Series


def summarise(
    posterior: Posterior, level: float = 0.95, quantities: Sequence[str] | str | None = None
) -> Summary:
    """Summarise the named quantities, or the model's own and whatever was added to it."""
    level = check_level(level)
    names = [quantities] if isinstance(quantities, str) else list(quantities or ())
    overall = [f"{name}_all" for name in names if f"{name}_all" in posterior.draws]
    names = list(dict.fromkeys(names + overall))
    extras = added(posterior)
    if not names:
        refused = refusals(posterior)
        names = [name for name in posterior.model.quantities() if name not in refused] + extras
        # With nothing else to show, a model's parameters stand in for its refused quantities.
        names = names or [name for name in posterior.draws if name in posterior.model.priors]
    tables = [_rows(posterior, name, level, own=name not in extras) for name in names]
    table = pd.concat(tables, ignore_index=True)
    table = table.sort_values("_order", kind="stable", ignore_index=True)
    leading = [*LEADING[:3], *{"category"} & set(table), *LEADING[3:]]
    rest = [name for name in table if name not in (*leading, "note", "_order", "_unconverged")]
    return Summary(table[[*leading, *rest, "note"]], table["_unconverged"])


def _rows(posterior: Posterior, quantity: str, level: float, *, own: bool) -> pd.DataFrame:
    """The family's further columns and remarks go only with its `own` quantities."""
    model = posterior.as_sampled
    values = all_draws(posterior, quantity)
    labels = elements(posterior, quantity, values)
    sizes = np.asarray(model.sample_sizes())
    by_chain = posterior.by_chain(values.reshape(len(values), -1))
    columns = statistics(np.moveaxis(by_chain, 2, 0), level)
    count = len(labels.names)
    domain = labels.domain
    own = own and len(set(labels.names)) == 1
    exact = (
        {} if posterior.extended or posterior.is_approximate else model.closed_form(quantity, level)
    )
    if "mean" in exact:
        exact["mcse"] = np.zeros(count)
    doubtful = _doubtful(posterior, columns) & ("lower" not in exact)
    columns |= exact
    if posterior.is_approximate:
        columns["r_hat"] = np.full(count, np.nan)
    remarks = model.notes(quantity) if own else ""
    if (
        isinstance(remarks, str)
        or len(remarks) != count
        or (domain is None and labels.category is None)
    ):
        remarks = [remarks if isinstance(remarks, str) else ""] * count
    doubt = unseen.note(model, quantity)
    diverging = _divergences(posterior, domain, count)
    point = columns["lower"] == columns["upper"]
    # Only what a modeler has derived can be infinite, or undefined at some draws.
    blank = np.isnan(by_chain).all(axis=(0, 1)) & own
    not_finite = np.where(blank, 0, (~np.isfinite(by_chain)).sum(axis=(0, 1)))
    notes = [
        [
            remarks[row],
            doubt,
            f"{not_finite[row]:,} draws are not finite" if not_finite[row] else "",
            _of_the_draws(posterior, doubtful[row]),
            f"{diverging[row]} divergences" if diverging[row] else "",
            ONE_VALUE if point[row] and not remarks[row] else "",
        ]
        for row in range(count)
    ]
    further = {
        name: column
        for name, column in (model.columns(quantity, level) if own else {}).items()
        if np.ndim(column) == 0 or np.size(column) == count
    }
    # Domains come first, then what they share, and the estimate over all of them last.
    shared_place = len(sizes) + quantity.endswith("_all")
    estimated = model.data._estimated()
    is_estimate = quantity in posterior.model.quantities()
    table = pd.DataFrame(
        {
            "_order": shared_place if domain is None else domain,
            "_unconverged": doubtful,
            "domain": OVERALL if domain is None else [model.data.domains[at] for at in domain],
            "model": model.label,
            "quantity": labels.names,
            "n": sizes[estimated | (not is_estimate)].sum() if domain is None else sizes[domain],
            "note": ["; ".join(filter(None, parts)) for parts in notes],
        }
        | columns
        | further
    )
    if model._categories:
        places = np.full(count, -1) if labels.category is None else labels.category
        table["category"] = np.array([*model._categories, ""])[places]
    return table[estimated[domain]] if is_estimate and domain is not None else table


def _of_the_draws(posterior: Posterior, is_doubtful: bool) -> str:
    if posterior.sampler in APPROXIMATIONS:
        return "a poor approximation" if is_doubtful else "an approximation"
    return "not converged" if is_doubtful else "unchecked" * posterior.is_approximate


def _doubtful(posterior: Posterior, columns: dict[str, np.ndarray]) -> np.ndarray:
    if posterior.pareto_k is not None:
        return np.full(columns["ess"].size, posterior.pareto_k > HIGHEST_K)
    if posterior.is_approximate:
        return columns["ess"] < ESS
    if posterior.is_direct:
        # With few draws R-hat is noisy even for exact samplers, whose precision `mcse` reports.
        return columns["ess"] < min(ESS, posterior.settings.total / 4)
    return (columns["r_hat"] > R_HAT) | (columns["ess"] < ESS)


def _divergences(posterior: Posterior, domain: np.ndarray | None, count: int) -> np.ndarray:
    """How many bear on each row: its own domain's, where domains were sampled apart."""
    by_part = np.zeros(1, int) if posterior.diverging is None else posterior.diverging.sum(axis=0)
    return np.full(count, by_part.sum()) if domain is None or by_part.size == 1 else by_part[domain]

"""The summary table: one row for each domain and quantity."""

import zlib
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.diagnostics.draws import statistics
from nonignorable.errors import InputError, listing, suggestion
from nonignorable.inference.posterior import Posterior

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
R_HAT, ESS = 1.01, 400
UNCONVERGED = "not converged"


def check_level(level: object) -> float:
    """Return `level` if it can be an interval's probability."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level is {level!r}. Give a probability between 0 and 1, such as 0.95.")
    return float(level)


def stream(posterior: Posterior, purpose: str) -> np.random.Generator:
    """A generator for work done after sampling, which a loaded fit repeats."""
    return posterior.settings.rng(2, zlib.crc32(purpose.encode()))


def draws_of(posterior: Posterior, quantity: str) -> np.ndarray:
    """Draws of a scalar, or draws by domains."""
    values = posterior.draws.get(quantity)
    if values is None:
        values = posterior.model.extra(quantity, posterior.draws, stream(posterior, quantity))
    if values is None or posterior.dims.get(quantity, ()) not in ((), ("domain",)):
        known = [name for name, dims in posterior.dims.items() if dims in ((), ("domain",))]
        raise InputError(
            f"Cannot summarise {quantity!r}.{suggestion(quantity, set(known) - {quantity})} "
            f"Choose from {listing(known, 30)}, or use ArviZ on fit.idata."
        )
    return values


def summarise(
    posterior: Posterior, level: float = 0.95, quantities: Sequence[str] | str | None = None
) -> pd.DataFrame:
    """Summarise the model's own quantities, or the named ones."""
    level = check_level(level)
    names = [quantities] if isinstance(quantities, str) else list(quantities or ())
    overall = [f"{name}_all" for name in names if f"{name}_all" in posterior.draws]
    names = list(dict.fromkeys(names + overall)) or posterior.model.quantities()
    table = pd.concat([_rows(posterior, name, level) for name in names], ignore_index=True)
    table = table.sort_values("_order", kind="stable", ignore_index=True)
    rest = [name for name in table if name not in (*LEADING, "note", "_order")]
    return table[[*LEADING, *rest, "note"]]


def _rows(posterior: Posterior, quantity: str, level: float) -> pd.DataFrame:
    model, values = posterior.model, draws_of(posterior, quantity)
    by_domain, sizes = values.ndim == 2, model.sample_sizes()
    columns = statistics(
        np.moveaxis(posterior.by_chain(values.reshape(len(values), -1)), 2, 0), level
    )
    count = len(columns["mean"])
    exact = {} if posterior.extended else model.closed_form(quantity, level)
    if "mean" in exact:
        exact["mcse"] = np.zeros(count)
    diverging = np.zeros(1, int) if posterior.diverging is None else posterior.diverging.sum(axis=0)
    diverging = np.broadcast_to(diverging if by_domain else diverging.sum(), count)
    remarks = model.notes(quantity)
    if isinstance(remarks, str) or not by_domain:
        remarks = [remarks if isinstance(remarks, str) else ""] * count
    # With few draws R-hat is noisy even for exact samplers, whose precision `mcse` reports.
    doubtful = (columns["r_hat"] > R_HAT) | (columns["ess"] < ESS)
    if posterior.sampler == "exact":
        doubtful = columns["ess"] < min(ESS, posterior.settings.total / 4)
    columns |= exact
    point = columns["lower"] == columns["upper"]
    notes = [
        [
            remarks[row],
            UNCONVERGED * bool(doubtful[row] and "lower" not in exact),
            f"{diverging[row]} divergences" * bool(diverging[row]),
            "one value holds the whole interval" * bool(point[row] and not remarks[row]),
        ]
        for row in range(count)
    ]
    return pd.DataFrame(
        {
            "_order": np.arange(count) if by_domain else len(sizes),
            "domain": list(model.data.domains) if by_domain else [OVERALL],
            "model": model.label,
            "quantity": quantity if by_domain else quantity.removesuffix("_all"),
            "n": sizes if by_domain else sizes.sum(),
            "note": ["; ".join(filter(None, parts)) for parts in notes],
        }
        | columns
        | {
            name: column
            for name, column in model.columns(quantity, level).items()
            if np.size(column) in (1, count)
        }
    )


def convergence_warnings(posterior: Posterior, summary: pd.DataFrame) -> list[str]:
    """Sentences on whatever makes the draws untrustworthy."""
    warnings, doubtful = [], summary[summary["note"].str.contains(UNCONVERGED)]
    if len(doubtful):
        remedy = " or sampler 'auto'" * (posterior.sampler in ("gibbs", "nuts"))
        warnings.append(
            f"The {posterior.sampler} sampler has not converged in {len(doubtful):,} of "
            f"{len(summary):,} rows: R-hat reaches {doubtful['r_hat'].max():.3f} and ESS falls to "
            f"{doubtful['ess'].min():.0f}, where {R_HAT} and {ESS} are wanted. "
            f"Use more draws{remedy}."
        )
    if posterior.diverging is not None and posterior.diverging.any():
        warnings.append(
            f"NUTS had {posterior.diverging.sum():,} divergences, so it may have missed part of "
            "the posterior. Compare another sampler, or use a firmer prior."
        )
    return warnings

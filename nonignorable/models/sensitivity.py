"""How different nonrespondents would have to be for a conclusion to change."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.diagnostics.quantities import stream
from nonignorable.inference.posterior import Posterior
from nonignorable.models.lineage import underivable
from nonignorable.support.errors import InputError, choose
from nonignorable.support.findings import TippingPoint
from nonignorable.support.intervals import check_level, hpd

_FURTHEST = 30.0


def has_overall(posterior: Posterior) -> bool:
    """Whether the fit has a share for the whole sample."""
    overall = {"P_all", "p_all", "mu_all"} & posterior.draws.keys()
    return bool(overall) or OVERALL in posterior.model.data.domains


def tipping_point(
    posterior: Posterior,
    threshold: float | None,
    shifts: Sequence[float] | None,
    domain: str,
    level: float,
) -> TippingPoint:
    """Fix δ at each of `shifts` in turn, and find where the mean crosses `threshold`."""
    from scipy.optimize import brentq

    model = posterior.as_sampled
    level = check_level(level)
    if "shift" not in posterior.draws:
        raise InputError(
            "A tipping point needs a fit with a shift. Use model='sensitivity' for areas, or "
            "shift=(0, 0.5) for a proportion; or model='proxy'."
        )
    if posterior.additions.shift_tied:
        raise underivable(
            model,
            "a tipping point",
            "its data tie the shift to the rates, so each fixed shift needs a fit of its own. "
            "Give shift=(value, 0).",
        )
    if threshold is not None and not (isinstance(threshold, Real) and 0 < threshold < 1):
        raise InputError(f"threshold is {threshold!r}. Give a share between 0 and 1.")
    deltas = np.linspace(-2, 2, 17) if shifts is None else np.asarray(shifts, dtype=float).ravel()
    if not deltas.size or not np.isfinite(deltas).all():
        raise InputError(f"shifts is {shifts!r}. Give some finite log-odds.")
    domains = model.data.domains
    choose(
        "domain", domain, dict.fromkeys([OVERALL, *domains] if has_overall(posterior) else domains)
    )

    def share(delta: float) -> np.ndarray:
        draws = model.shifted(posterior.draws, delta, stream(posterior, "tipping"))
        if domain not in domains:
            return draws["P_all" if "P_all" in draws else "p_all"]
        values = draws.get("P", draws["p"])[:, domains.index(domain)]
        return draws["p"][:, domains.index(domain)] if np.isnan(values).any() else values

    rows = []
    for delta in deltas:
        values = share(delta)
        rows.append((domain, delta, np.exp(delta), values.mean(), *map(float, hpd(values, level))))
    table = pd.DataFrame(rows, columns=["domain", "shift", "odds_ratio", "mean", "lower", "upper"])
    least, most = share(-_FURTHEST).mean(), share(_FURTHEST).mean()
    message = f"Over all shifts, the estimate stays between {least:.3f} and {most:.3f}."
    crossing = None
    if threshold is not None and least < threshold < most:
        crossing = brentq(
            lambda delta: share(delta).mean() - threshold, -_FURTHEST, _FURTHEST, xtol=1e-3
        )
        message = (
            f"The estimate crosses {threshold:g} at a shift of {crossing:.2f}, where "
            f"nonrespondents' odds are {np.exp(crossing):.2f} times the respondents'."
        )
    elif threshold is not None:
        message += f" It never crosses {threshold:g}."
    return TippingPoint(table, message, threshold, crossing)

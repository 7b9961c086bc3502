"""The lines that say how a proxy model's answer depends on φ."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.inference.posterior import Posterior
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.proxy.defect import Defect
from nonignorable.models.proxy.mixture import fixed_phi
from nonignorable.models.proxy.tipping import Curve
from nonignorable.support.errors import UnderivableError
from nonignorable.support.text import resolving

_PHIS = (0.0, 0.5, 1.0)
_LANDMARKS: WeakKeyDictionary[Posterior, dict[float, pd.DataFrame]] = WeakKeyDictionary()
"""By fit and level. The facts, the JSON and the report all show them."""


def landmarks(posterior: Posterior, level: float = 0.95) -> pd.DataFrame | None:
    """The overall estimate at φ = 0, ½ and 1, if this is a proxy model that can give it."""
    if not isinstance(posterior.model, ProxyModel):
        return None
    tables = _LANDMARKS.setdefault(posterior, {})
    if level not in tables:
        try:
            tables[level] = Curve(posterior, OVERALL, level).table(_PHIS)
        except UnderivableError:
            return None
    return tables[level]


def findings(posterior: Posterior) -> dict[str, str]:
    """ρ, the estimate by φ, its limits and the data defect, for the whole population."""
    curve = Curve(posterior, OVERALL)
    draws = posterior.draws
    model, data = curve.model, curve.model.data
    values = draws.get(f"{curve.quantity}_all", draws[curve.quantity])
    show = resolving([values.std()])
    rho = draws.get("rho_all", draws["rho"]).mean()
    lines = {"Proxy": f"ρ = {rho:.2f}{' within domains' if data.has_overall else ''}"}
    if (fixed := fixed_phi(model)) is not None:
        lines["Proxy"] += f"; φ is fixed at {fixed:g}"
    if (table := landmarks(posterior)) is not None:
        shift = resolving([0.1 if data.binary else values.std()])
        lines["Estimate by φ"] = "; ".join(
            f"{show(mean)} at {name} (δ = {shift(delta)}{f'; {note}' if note else ''})"
            for name, mean, delta, note in zip(
                "0½1", table["mean"], table["shift"], table["note"], strict=True
            )
        )
    if data.binary:
        lower, upper = (data.patterns.domain_share @ bound for bound in data.bounds())
        lines["Logical bounds"] = f"{show(lower)} to {show(upper)}"
    lines["Direction"] = _direction(posterior, model)
    if curve.defect is not None:
        lines["Data defect"] = _defect(curve.defect, float(values.mean()))
    return lines


def _direction(posterior: Posterior, model: ProxyModel) -> str:
    patterns = model.data.patterns
    gap = posterior.draws["d"] @ (patterns.domain_share * (1 - patterns.share_seen))
    lower, upper = np.quantile(gap, [0.025, 0.975])
    if lower <= 0 <= upper:
        return (
            "the proxy does not tell the unseen units from the seen; the model cannot reach a bias "
            "that the proxy does not show, or one of the other sign"
        )
    side = "higher" if lower > 0 else "lower"
    return f"the proxy is {side} among the unseen; the model cannot reach a bias of the other sign"


def _defect(defect: Defect, estimate: float) -> str:
    correlation = defect.correlation(estimate)
    line = (
        f"a correlation of {defect.beyond_chance():.2g} between the outcome and being seen would "
        "overturn the seen units' own 95% interval"
    )
    if not np.isfinite(correlation):
        return line
    size = f"an effective sample size of {defect.effective_size(correlation):,.0f}"
    return f"{line}; this estimate implies {correlation:.2g}, and {size}"

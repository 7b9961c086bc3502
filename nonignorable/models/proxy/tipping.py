"""A proxy model's estimate at each fixed φ, and the φ at which a conclusion changes."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.diagnostics.quantities import stream
from nonignorable.inference.estimands import estimands
from nonignorable.inference.posterior import Posterior
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.proxy.defect import Defect
from nonignorable.models.proxy.mixture import shift_between, unseen_variance
from nonignorable.models.proxy.prediction import at_phi
from nonignorable.support.errors import InputError, choose
from nonignorable.support.findings import TippingPoint
from nonignorable.support.intervals import check_level, hpd

_GRID = np.linspace(0, 1, 11)
IMPOSSIBLE = "the model does not allow this φ"


class Curve:
    """One domain's estimate, or that of all, as a function of φ."""

    def __init__(self, posterior: Posterior, domain: str, level: float = 0.95) -> None:
        model = posterior.as_sampled
        assert isinstance(model, ProxyModel)
        self.posterior = posterior
        self.model = model
        self.level = check_level(level)
        self.domain = choose("domain", domain, dict.fromkeys([OVERALL, *model.data.domains]))
        self.quantity = estimands(model)[:2][-1]
        self.defect = Defect.of(model.data, domain)

    def row(self, phi: float) -> dict[str, object]:
        """The estimate, and the shift and the data defect that go with it."""
        model, data = self.model, self.model.data
        draws = at_phi(model, self.posterior.draws, phi, stream(self.posterior, "tipping"))
        if self.domain in data.domains:
            values = draws[self.quantity][:, data.domains.index(self.domain)]
            of_seen = of_unseen = (np.array(data.domains) == self.domain) + 0.0
        else:
            values, patterns = draws[f"{self.quantity}_all"], data.patterns
            of_unseen = patterns.domain_share * (1 - patterns.share_seen)
            of_seen = np.bincount(data.domain, data.weight, len(data.domains))
        seen, unseen = (
            np.average(draws[f"{model.rate}_{pattern}"], axis=1, weights=shares)
            for pattern, shares in (("seen", of_seen), ("unseen", of_unseen))
        )
        # The shift has long tails where the proxy is weak.
        shift = float(np.median(shift_between(model, seen, unseen)))
        mean = float(values.mean())
        lower, upper = map(float, hpd(values, self.level))
        row: dict[str, object] = {"domain": self.domain, "phi": phi, "shift": shift}
        row |= {"odds_ratio": np.exp(shift)} if data.binary else {}
        row |= {"mean": mean, "lower": lower, "upper": upper}
        if self.defect is not None:
            correlation = self.defect.correlation(mean)
            row["defect_correlation"] = correlation
            row["effective_n"] = self.defect.effective_size(correlation)
        impossible = (
            data.binary
            and np.average((unseen_variance(draws) <= 0).mean(axis=0), weights=of_unseen) > 0.5
        )
        return row | {"note": IMPOSSIBLE if impossible else ""}

    def table(self, phis: Sequence[float]) -> pd.DataFrame:
        """A row for each value."""
        return pd.DataFrame([self.row(float(phi)) for phi in phis])


def tipping_point(
    posterior: Posterior,
    threshold: float | None,
    phis: Sequence[float] | None,
    domain: str,
    level: float,
) -> TippingPoint:
    """Fix φ at each of `phis` in turn, and find the first at which the mean crosses `threshold`."""
    curve = Curve(posterior, domain, level)
    binary = curve.model.data.binary
    if threshold is not None:
        lowest, highest = (0, 1) if binary else (-np.inf, np.inf)
        if not (isinstance(threshold, Real) and lowest < threshold < highest):
            wanted = "a share between 0 and 1" if binary else "a number"
            raise InputError(f"threshold is {threshold!r}. Give {wanted}.")
    values = _GRID if phis is None else np.asarray(phis, dtype=float).ravel()
    if not values.size or not np.all((values >= 0) & (values <= 1)):
        raise InputError(f"phis is {phis!r}. Give some values from 0 to 1.")
    whole = curve.table(_GRID.tolist())
    table = whole if phis is None else curve.table(values.tolist())
    least, most = whole["mean"].min(), whole["mean"].max()
    places = max(2 - int(np.log10((whole["upper"] - whole["lower"]).min() or 0.01)), 0)
    message = f"Over all φ, the estimate stays between {least:,.{places}f} and {most:,.{places}f}."
    if threshold is None:
        return TippingPoint(table, message, None, None)
    crossing = _crossing(curve, whole["mean"].to_numpy(), threshold)
    shift = None
    if crossing is None:
        message += f" It never crosses {threshold:g}."
    else:
        shift = float(curve.table([crossing])["shift"][0])
        scale = f"mean is {abs(shift):,.{places}f} {'above' if shift > 0 else 'below'}"
        if binary:
            scale = f"odds are {np.exp(shift):.2f} times"
        message = (
            f"The estimate crosses {threshold:g} at φ = {crossing:.2f}, where the unseen units' "
            f"{scale} the seen units'."
        )
    return TippingPoint(
        table, message + _overturning(curve.defect, threshold), threshold, shift, crossing
    )


def _crossing(curve: Curve, means: np.ndarray, threshold: float) -> float | None:
    from scipy.optimize import brentq

    for first in np.flatnonzero(np.diff(means > threshold))[:1]:
        ends = _GRID[first], _GRID[first + 1]
        return float(
            brentq(lambda phi: curve.table([phi])["mean"][0] - threshold, *ends, xtol=1e-3)
        )
    return None


def _overturning(defect: Defect | None, threshold: float) -> str:
    if defect is None or not np.isfinite(correlation := defect.correlation(threshold)):
        return ""
    if abs(correlation) > 1:
        return " No correlation between the outcome and being seen could put the truth there."
    size = defect.effective_size(correlation)
    return (
        f" A correlation of {correlation:.2g} between the outcome and being seen would put the "
        f"truth there, and leave an effective sample size of {size:,.0f}."
    )

"""A proxy model's estimate at each fixed φ, and the φ at which a conclusion changes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.estimands import names_of
from nonignorable.data.record import OVERALL
from nonignorable.models.draws import Draws
from nonignorable.models.proxy.defect import Defect
from nonignorable.models.proxy.mixture import fixed_phi, mixture_of
from nonignorable.models.proxy.prediction import at_phi
from nonignorable.models.sensitivity import Sensitivity
from nonignorable.support.errors import InputError, UnderivableError, choose
from nonignorable.support.findings import TippingPoint
from nonignorable.support.intervals import check_level, hpd
from nonignorable.support.text import number, resolving, span

if TYPE_CHECKING:
    from nonignorable.models.proxy.base import ProxyModel


_GRID = np.linspace(0, 1, 11)
_LANDMARKS = (0.0, 0.5, 1.0)
IMPOSSIBLE = "the model does not allow this φ"


class PhiSensitivity(Sensitivity):
    """The estimate as a function of φ."""

    model: ProxyModel
    parameter = "phi"
    axis = "φ: the outcome's part in what decides being seen"
    unknown = "φ"
    caption = (
        "At φ = 0, being seen depends only on the covariates, and at 1 only on the outcome. The "
        "data cannot say which. A safe conclusion holds at every φ."
    )
    unadjusted = "Seen units alone"

    def __init__(
        self, model: ProxyModel, draws: Draws, stream: Callable[[], np.random.Generator]
    ) -> None:
        super().__init__(model, draws, stream)
        self._quantity = names_of(model.data.estimands)[:2][-1]
        self._mixture = mixture_of(model)
        self._landmarks: dict[float, pd.DataFrame] = {}

    def _table(self, phis: Iterable[float], domain: str, level: float) -> pd.DataFrame:
        defect = Defect.of(self.model.data, domain)
        return pd.DataFrame([self._row(float(phi), domain, level, defect) for phi in phis])

    def _row(self, phi: float, domain: str, level: float, defect: Defect | None) -> dict[str, Any]:
        """The estimate, and the shift and the data defect that go with it."""
        model, data = self.model, self.model.data
        draws = at_phi(model, self.draws, phi, self.stream())
        if domain in data.domains:
            values = draws[self._quantity][:, data.domains.index(domain)]
            of_seen = of_unseen = (np.array(data.domains) == domain) + 0.0
        else:
            values, patterns = draws[f"{self._quantity}_all"], data.patterns
            of_unseen = patterns.domain_share * (1 - patterns.share_seen)
            of_seen = np.bincount(data.domain, data.weight, len(data.domains))
        seen, unseen = (
            np.average(draws[f"{model.rate}_{pattern}"], axis=1, weights=shares)
            for pattern, shares in (("seen", of_seen), ("unseen", of_unseen))
        )
        # The shift has long tails where the proxy is weak.
        shift = float(np.median(self._mixture.shift(seen, unseen)))
        mean = float(values.mean())
        lower, upper = map(float, hpd(values, level))
        row: dict[str, Any] = {"domain": domain, "phi": phi, "shift": shift}
        row |= {"odds_ratio": np.exp(shift)} if data.is_share else {}
        row |= {"mean": mean, "lower": lower, "upper": upper}
        if defect is not None:
            row["defect_correlation"] = defect.correlation(mean)
            row["effective_n"] = defect.effective_size(row["defect_correlation"])
        impossible = np.average(self._mixture.is_impossible(draws).mean(axis=0), weights=of_unseen)
        return row | {"note": IMPOSSIBLE if impossible > 0.5 else ""}

    @override
    def tipping_point(
        self, threshold: float | None, values: Sequence[float] | None, domain: str, level: float
    ) -> TippingPoint:
        data = self.model.data
        level = check_level(level)
        choose("domain", domain, dict.fromkeys([OVERALL, *data.domains]))
        lowest, highest = self._mixture.limits
        if not (
            threshold is None or (isinstance(threshold, Real) and lowest < threshold < highest)
        ):
            wanted = "a share between 0 and 1" if data.is_share else "a number"
            raise InputError(f"threshold is {threshold!r}. Give {wanted}.")
        phis = _GRID if values is None else np.asarray(values, dtype=float).ravel()
        if not phis.size or not np.all((phis >= 0) & (phis <= 1)):
            raise InputError(f"phis is {values!r}. Give some values from 0 to 1.")
        whole = self._table(_GRID, domain, level)
        table = whole if values is None else self._table(phis, domain, level)
        places = max(2 - int(np.log10((whole["upper"] - whole["lower"]).min() or 0.01)), 0)
        least, most = (f"{end:,.{places}f}" for end in (whole["mean"].min(), whole["mean"].max()))
        message = f"Over all φ, the estimate stays between {least} and {most}."
        if threshold is None:
            return TippingPoint(table, message, None, None)
        crossing = self._crossing(whole["mean"].to_numpy(), threshold, domain)
        shift = None
        if crossing is None:
            message += f" It never crosses {threshold:g}."
        else:
            shift = self._row(crossing, domain, level, None)["shift"]
            scale = f"mean is {abs(shift):,.{places}f} {'above' if shift > 0 else 'below'}"
            if data.is_share:
                scale = f"odds are {np.exp(shift):.2f} times"
            message = (
                f"The estimate crosses {threshold:g} at φ = {crossing:.2f}, where the unseen "
                f"units' {scale} the seen units'."
            )
        message += _overturning(Defect.of(data, domain), threshold)
        return TippingPoint(table, message, threshold, shift, crossing)

    def _crossing(self, means: np.ndarray, threshold: float, domain: str) -> float | None:
        """The first φ at which the mean crosses the threshold, given the means on the grid."""
        from scipy.optimize import brentq

        def excess(phi: float) -> float:
            return float(self._row(phi, domain, 0.95, None)["mean"] - threshold)

        for first in np.flatnonzero(np.diff(means > threshold))[:1]:
            return float(brentq(excess, _GRID[first], _GRID[first + 1], xtol=1e-3))
        return None

    @override
    def to_plot(self, threshold: float | None, domain: str) -> TippingPoint:
        return self.tipping_point(threshold, None, domain, 0.95)

    @override
    def plausible(self) -> None:
        """Every φ is."""

    @override
    def landmarks(self, level: float) -> pd.DataFrame | None:
        """They are at φ = 0, ½ and 1. The facts, the JSON and the report share one table."""
        if level not in self._landmarks:
            try:
                self._landmarks[level] = self._table(_LANDMARKS, OVERALL, level)
            except UnderivableError:
                return None
        return self._landmarks[level]

    @override
    def landmarks_to_read(self) -> tuple[str, str, pd.DataFrame] | None:
        if (rows := self.landmarks(0.95)) is None:
            return None
        show = resolving((rows["upper"] - rows["lower"]) / 4)
        columns = {
            "φ": rows["phi"].map("{:g}".format),
            "Estimate": rows["mean"].map(show),
            "95% interval": list(map(partial(span, show), rows["lower"], rows["upper"])),
            "Shift δ": rows["shift"].map("{:.2f}".format if "odds_ratio" in rows else show),
        }
        if "effective_n" in rows:
            columns["Data defect correlation"] = rows["defect_correlation"].map("{:.2g}".format)
            columns["Effective sample size"] = rows["effective_n"].round().map(number)
        sentence = (
            "At φ = 0, being seen depends only on the covariates. At φ = 1, it depends only on the "
            f"outcome. δ is the unseen units' {self._mixture.shift_scale} less the seen units'."
        )
        table = pd.DataFrame(columns | ({"Note": rows["note"]} if rows["note"].any() else {}))
        return "How the overall estimate depends on φ", sentence, table

    @override
    def findings(self) -> dict[str, str]:
        """ρ, the estimate by φ, its limits and the data defect, for the whole population."""
        model, data, draws = self.model, self.model.data, self.draws
        values = draws.get(f"{self._quantity}_all", draws[self._quantity])
        show = resolving([values.std()])
        rho = draws.get("rho_all", draws["rho"]).mean()
        lines = {"Proxy": f"ρ = {rho:.2f}{' within domains' if data.has_overall else ''}"}
        if (fixed := fixed_phi(model)) is not None:
            lines["Proxy"] += f"; φ is fixed at {fixed:g}"
        if (table := self.landmarks(0.95)) is not None:
            shift = resolving([0.1 if data.is_share else values.std()])
            lines["Estimate by φ"] = "; ".join(
                f"{show(mean)} at {name} (δ = {shift(delta)}{f'; {note}' if note else ''})"
                for name, mean, delta, note in zip(
                    "0½1", table["mean"], table["shift"], table["note"], strict=True
                )
            )
        if data.is_share:
            lower, upper = (data.patterns.domain_share @ bound for bound in data.bounds())
            lines["Logical bounds"] = f"{show(lower)} to {show(upper)}"
        lines["Direction"] = _direction(model, draws)
        if (defect := Defect.of(data, OVERALL)) is not None:
            lines["Data defect"] = _defect(defect, float(values.mean()))
        return lines


def _direction(model: ProxyModel, draws: Draws) -> str:
    patterns = model.data.patterns
    gap = draws["d"] @ (patterns.domain_share * (1 - patterns.share_seen))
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

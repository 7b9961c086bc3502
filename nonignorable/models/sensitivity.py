"""How different the units that were not observed would have to be, for a conclusion to change."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL, domain_name
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import underivable
from nonignorable.support.errors import InputError, choose
from nonignorable.support.findings import TippingPoint
from nonignorable.support.intervals import check_level, hpd
from nonignorable.support.text import number

if TYPE_CHECKING:
    from nonignorable.models.base import Model


_FURTHEST = 30.0
_NO_SHIFT = (
    "A tipping point needs a fit with a shift. Give shift=, such as (0, 0.5) for a share; or "
    "model='sensitivity' for areas, or model='proxy'."
)


class Sensitivity:
    """The estimate as a function of what the data cannot identify: here, the shift δ."""

    parameter = "shift"
    unknown = "the nonrespondents"
    """What the plot's title says that the estimate depends on."""
    unadjusted = ""
    """The plot's label for the estimate that uses no model, if it shows that."""
    shifted_group, unshifted_group = "nonrespondents'", "respondents'"
    unit = 1.0
    """A shift of moderate size."""

    def __init__(
        self, model: Model[Any], draws: Draws, stream: Callable[[], np.random.Generator]
    ) -> None:
        """`stream` gives the same generator at each call, so that the curve is smooth."""
        self.model, self.draws, self.stream = model, draws, stream
        self.category: int | None = None

    @property
    def _is_share(self) -> bool:
        return self.model._estimands()[0].is_share

    @property
    def axis(self) -> str:
        scale = "log-odds" if self._is_share else "mean"
        return f"Shift δ: {self.shifted_group} {scale} less {self.unshifted_group}"

    @property
    def caption(self) -> str:
        odds = ", and at 0.69 their odds are twice as high" * self._is_share
        return (
            f"The data cannot say how {self.shifted_group[:-1]} differ. At a shift of 0 they are "
            f"like {self.unshifted_group[:-1]}{odds}. A safe conclusion holds at every plausible "
            "shift."
        )

    @property
    def has_overall(self) -> bool:
        """Whether the fit has an estimate for the whole sample."""
        overall = {"P_all", "p_all", "mu_all"} & self.draws.keys()
        return bool(overall) or OVERALL in self.model.data.domains

    def of_category(self, label: object) -> Self:
        """The same for one category's shift against all the others. By default it is the first."""
        categories, found = self.model._categories, copy(self)
        if label is not None and not categories:
            raise InputError("This fit has no categories. Leave out category= (--category).")
        if categories:
            name = categories[0] if label is None else domain_name(label)
            found.category = categories.index(choose("category", name, categories))
        return found

    def _refuse_unless_free(self) -> None:
        if "shift" not in self.draws or "shift" not in self.model.priors:
            raise InputError(_NO_SHIFT)
        if self.model._additions.shift_tied:
            raise underivable(
                self.model,
                "a tipping point",
                "its data tie the shift to the rates, so each fixed shift needs a fit of its own. "
                "Give shift=(value, 0).",
            )

    def _estimate(self, delta: float, domain: str) -> np.ndarray:
        """Draws of the finite share or mean at a fixed shift; or without an N, of the rate."""
        model, domains = self.model, self.model.data.domains
        shift: Any = delta
        if self.category is not None:
            shift = delta * np.eye(len(model._categories))[self.category]
        draws = model.shifted(self.draws, shift, self.stream())
        for name in ("P", "p") if self._is_share else ("finite_mean", "mu"):
            values = draws.get(name if domain in domains else f"{name}_all", np.full(1, np.nan))
            values = values if self.category is None else values[..., self.category]
            values = values if values.ndim == 1 else values[:, domains.index(domain)]
            if not np.isnan(values).any():
                break
        return values

    def tipping_point(
        self, threshold: float | None, values: Sequence[float] | None, domain: str, level: float
    ) -> TippingPoint:
        """Fix the parameter at each of `values`, and find where the mean crosses `threshold`."""
        level = check_level(level)
        self._refuse_unless_free()
        lowest, highest = (0, 1) if self._is_share else (-np.inf, np.inf)
        if threshold is not None and not (
            isinstance(threshold, Real) and lowest < threshold < highest
        ):
            wanted = "a share between 0 and 1" if self._is_share else "a number"
            raise InputError(f"threshold is {threshold!r}. Give {wanted}.")
        deltas = float(f"{self.unit:.1g}") * np.linspace(-2, 2, 17)
        deltas = deltas if values is None else np.asarray(values, dtype=float).ravel()
        if not deltas.size or not np.isfinite(deltas).all():
            wanted = "log-odds" if self._is_share else "amounts"
            raise InputError(f"shifts is {values!r}. Give some finite {wanted}.")
        domains = self.model.data._estimated_domains()
        choose("domain", domain, dict.fromkeys([OVERALL] * self.has_overall + list(domains)))
        table = pd.DataFrame({"domain": domain, "shift": deltas})
        if self.category is not None:
            table.insert(1, "category", self.model._categories[self.category])
        if self._is_share:
            table["odds_ratio"] = np.exp(deltas)
        draws = (self._estimate(delta, domain) for delta in deltas)
        table[["mean", "lower", "upper"]] = np.array(
            [(own.mean(), *hpd(own, level)) for own in draws]
        )
        crossing = self._of_a_share if self._is_share else self._of_a_mean
        message, shift = crossing(threshold, lambda delta: self._estimate(delta, domain).mean())
        return TippingPoint(table, message, threshold, shift)

    def _of_a_share(
        self, threshold: float | None, mean_at: Callable[[float], float]
    ) -> tuple[str, float | None]:
        from scipy.optimize import brentq

        subject = "estimate"
        if self.category is not None:
            subject = f"share of {self.model._categories[self.category]!r}"
        least, most = mean_at(-_FURTHEST), mean_at(_FURTHEST)
        if threshold is None or not least < threshold < most:
            never = "" if threshold is None else f" It never crosses {threshold:g}."
            return (
                f"Over all shifts, the {subject} stays between {least:.3f} and {most:.3f}.{never}",
                None,
            )
        crossing = brentq(
            lambda delta: mean_at(delta) - threshold, -_FURTHEST, _FURTHEST, xtol=1e-3
        )
        return (
            f"The {subject} crosses {threshold:g} at a shift of {crossing:.2f}, where "
            f"{self.shifted_group} odds are {np.exp(crossing):.2f} times the "
            f"{self.unshifted_group}."
        ), crossing

    def _of_a_mean(
        self, threshold: float | None, mean_at: Callable[[float], float]
    ) -> tuple[str, float | None]:
        """A mean is a straight line in the shift."""
        start = mean_at(0)
        slope = (mean_at(self.unit) - start) / self.unit
        if threshold is None or slope < 1e-9:
            return f"The estimate moves by {slope:.3f} for each unit of shift.", None
        crossing = float((threshold - start) / slope)
        if abs(crossing) > _FURTHEST * self.unit:
            return f"It never crosses {threshold:g} at any shift of a credible size.", None
        return (
            f"The estimate crosses {threshold:g} at a shift of {number(crossing)}, which is the "
            f"{self.shifted_group} mean less the {self.unshifted_group}."
        ), crossing

    def to_plot(self, threshold: float | None, domain: str) -> TippingPoint:
        """The tipping point, over a range that is wide enough to show the crossing."""
        found = self.tipping_point(threshold, None, domain, 0.95)
        if found.shift is None or abs(found.shift) <= 0.9 * found.table["shift"].max():
            return found
        shifts = np.linspace(-1.25, 1.25, 25) * abs(found.shift)
        return self.tipping_point(threshold, shifts.tolist(), domain, 0.95)

    def plausible(self) -> np.ndarray | None:
        """The central 95% of the parameter's draws, if the plot should mark them."""
        draws = self.draws[self.parameter]
        if self.category is not None:
            draws = draws[:, self.category] - np.delete(draws, self.category, axis=1).mean(axis=1)
        ends = np.quantile(draws, [0.025, 0.975])
        return ends if ends[0] < ends[1] else None

    def landmarks(self, level: float) -> pd.DataFrame | None:
        """The overall estimate at a few values, if every full output of the fit shows them."""
        return None

    def landmarks_to_read(self) -> tuple[str, str, pd.DataFrame] | None:
        """The `landmarks` for the report: a heading, a sentence, and the table formatted."""
        return None

    def findings(self) -> dict[str, str]:
        """Labelled lines on how the answer depends on the parameter."""
        return {}

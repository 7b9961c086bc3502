"""How different the units that were not observed would have to be, for a conclusion to change."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import underivable
from nonignorable.support.errors import InputError, choose
from nonignorable.support.findings import TippingPoint
from nonignorable.support.intervals import check_level, hpd

if TYPE_CHECKING:
    from nonignorable.models.base import Model


_FURTHEST = 30.0


class Sensitivity:
    """The estimate as a function of what the data cannot identify: here, the shift δ."""

    parameter = "shift"
    axis = "Shift δ: nonrespondents' log-odds less respondents'"
    unknown = "the nonrespondents"
    """What the plot's title says that the estimate depends on."""
    caption = (
        "The data cannot say how nonrespondents differ. At a shift of 0 they are like respondents, "
        "and at 0.69 their odds are twice as high. A safe conclusion holds at every plausible "
        "shift."
    )
    unadjusted = ""
    """The plot's label for the estimate that uses no model, if it shows that."""

    def __init__(
        self, model: Model[Any], draws: Draws, stream: Callable[[], np.random.Generator]
    ) -> None:
        """`stream` gives the same generator at each call, so that the curve is smooth."""
        self.model, self.draws, self.stream = model, draws, stream

    @property
    def has_overall(self) -> bool:
        """Whether the fit has an estimate for the whole sample."""
        overall = {"P_all", "p_all", "mu_all"} & self.draws.keys()
        return bool(overall) or OVERALL in self.model.data.domains

    def tipping_point(
        self, threshold: float | None, values: Sequence[float] | None, domain: str, level: float
    ) -> TippingPoint:
        """Fix the parameter at each of `values`, and find where the mean crosses `threshold`."""
        from scipy.optimize import brentq

        model = self.model
        level = check_level(level)
        if "shift" not in self.draws or not model._estimands()[0].is_share:
            raise InputError(
                "A tipping point needs a fit with a shift. Use model='sensitivity' for areas, or "
                "shift=(0, 0.5) for a proportion; or model='proxy'."
            )
        if model._additions.shift_tied:
            raise underivable(
                model,
                "a tipping point",
                "its data tie the shift to the rates, so each fixed shift needs a fit of its own. "
                "Give shift=(value, 0).",
            )
        if threshold is not None and not (isinstance(threshold, Real) and 0 < threshold < 1):
            raise InputError(f"threshold is {threshold!r}. Give a share between 0 and 1.")
        deltas = (
            np.linspace(-2, 2, 17) if values is None else np.asarray(values, dtype=float).ravel()
        )
        if not deltas.size or not np.isfinite(deltas).all():
            raise InputError(f"shifts is {values!r}. Give some finite log-odds.")
        domains = model.data.domains
        choose(
            "domain", domain, dict.fromkeys([OVERALL, *domains] if self.has_overall else domains)
        )

        def share(delta: float) -> np.ndarray:
            draws = model.shifted(self.draws, delta, self.stream())
            if domain not in domains:
                return draws["P_all" if "P_all" in draws else "p_all"]
            shares = draws.get("P", draws["p"])[:, domains.index(domain)]
            return draws["p"][:, domains.index(domain)] if np.isnan(shares).any() else shares

        rows = []
        for delta in deltas:
            shares = share(delta)
            rows.append(
                (domain, delta, np.exp(delta), shares.mean(), *map(float, hpd(shares, level)))
            )
        table = pd.DataFrame(
            rows, columns=["domain", "shift", "odds_ratio", "mean", "lower", "upper"]
        )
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

    def to_plot(self, threshold: float | None, domain: str) -> TippingPoint:
        """The tipping point, over a range that is wide enough to show the crossing."""
        found = self.tipping_point(threshold, None, domain, 0.95)
        if found.shift is None or abs(found.shift) <= 0.9 * found.table["shift"].max():
            return found
        shifts = np.linspace(-1.25, 1.25, 25) * abs(found.shift)
        return self.tipping_point(threshold, shifts.tolist(), domain, 0.95)

    def plausible(self) -> np.ndarray | None:
        """The central 95% of the parameter's draws, if the plot should mark them."""
        ends = np.quantile(self.draws[self.parameter], [0.025, 0.975])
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

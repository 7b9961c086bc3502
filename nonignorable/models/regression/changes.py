"""What a subclass has changed in a regression, found by reading and trying its methods.

An override that only repeats its parent changes nothing, so no method is judged by its name.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.data.covariates.variables import Predictors
from nonignorable.models import statement
from nonignorable.models.lineage import overrides, stock_parent

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

_METHODS = (
    "linear_predictor",
    "expected",
    "outcome_distribution",
    "true_distribution",
    "potential",
)
_ROWS, _SIMULATIONS, _BEYOND_CHANCE = 200, 200, 6
_REACH = 10.0 ** np.linspace(-8, 12, 161)


@dataclass(frozen=True)
class Changes:
    """The defaults describe a stock regression."""

    is_stock: bool = True
    """Whether the sample's distribution is the one that the calibration was worked out for."""
    link_scale: float | None = 1.0
    """The step in η that moves the mean as far as 1 does in the stock η. None if no step does."""
    has_stock_link: bool = True
    is_stated: bool = True
    """Whether the likelihood is made from `outcome_distribution`."""
    records_truth: bool = True
    """Whether the recorded outcomes are the true ones."""
    means_agree: bool = True
    """Whether `expected` is the mean of the `true_distribution` that a subclass defines."""


def changes_of(model: RegressionModel) -> Changes:
    """What `find_changes` found when the model was built."""
    if not overrides(model, *_METHODS):
        return Changes()
    return changes_in(statement.built(model, {}))


def changes_in(built: Any) -> Changes:
    """What `find_changes` has left in a `pm.Model`."""
    found: Changes = vars(built).get("regression_changes", Changes())
    return found


def with_predictor(
    model: RegressionModel, change: Callable[[Any, Predictors], Any]
) -> RegressionModel:
    """A copy of the model, all of whose methods see `change(η, rows)` in place of η."""
    changed = copy(model)
    vars(changed)["linear_predictor"] = lambda built, rows: change(
        model.linear_predictor(built, rows), rows
    )
    return changed


def stated_part(likelihood: Any) -> Any:
    """The term of a subclass's likelihood that the stock `potential` made, if it has one."""
    from pytensor.graph.traversal import ancestors

    terms = ancestors([likelihood]) if hasattr(likelihood, "owner") else ()
    return next((term for term in terms if getattr(term.tag, "of_outcomes", False)), None)


def find_changes(model: RegressionModel, built: Any) -> None:
    """Try the methods on `built`, which has its parameters, and leave the findings in it."""
    if overrides(model, *_METHODS):
        vars(built)["regression_changes"] = _Trial(model, built).changes()


class _Trial:
    """The methods at some of the sample's rows, and at one point near the priors' centre."""

    def __init__(self, model: RegressionModel, built: Any) -> None:
        import pytensor.tensor as pt

        self.model, self.built = model, built
        n = len(model.data.sample)
        self.rows = model.data.sample.take(np.unique(np.linspace(0, n - 1, _ROWS).astype(int)))
        self.level = pt.dscalar("level")
        self.levelled = with_predictor(model, lambda _, rows: self.level + pt.zeros(len(rows)))

    def call(self, model: RegressionModel, method: str, *rows: Predictors) -> Any:
        """Any variable that a method makes as it goes is kept out of the real `pm.Model`."""
        import pymc as pm

        with pm.Model(coords=self.built.coords, model=None):
            return getattr(model, method)(self.built, *rows)

    def are_alike(self, method: str, other: RegressionModel, other_method: str) -> bool:
        from nonignorable.models.parts import graph

        try:
            theirs = self.call(other, other_method, self.rows)
        except KeyError:  # The stock method reads a variable that the subclass has dropped.
            return False
        ours = self.call(self.model, method, self.rows)
        return theirs is not None and graph.are_alike(ours, theirs)

    def changes(self) -> Changes:
        model = self.model
        is_stated = stated_part(self.call(model, "potential")) is not None
        parent = stock_parent(model)
        is_stock = is_stated and all(
            self.are_alike(method, parent, method)
            for method in ("expected", "outcome_distribution")
        )
        has_own_truth = overrides(model, "true_distribution") and not self.are_alike(
            "true_distribution", model, "outcome_distribution"
        )
        if is_stock and not has_own_truth:
            return Changes()
        level, scale = self._link()
        levels = level + (scale or 0) * model.data.outcome_sd * np.array([0.0, -2, 2])
        stated = "true_distribution" if has_own_truth else "outcome_distribution"
        agree = (has_own_truth or is_stated) and self._means_agree(stated, levels)
        distribution = model.data.distribution
        return Changes(
            is_stock=is_stock,
            link_scale=scale,
            has_stock_link=bool(np.allclose(self._expected(levels), distribution.mean(levels))),
            is_stated=is_stated,
            records_truth=agree and not has_own_truth,
            means_agree=agree or not has_own_truth,
        )

    @cached_property
    def _point(self) -> dict[Any, np.ndarray]:
        from nonignorable.models.parts import graph

        return graph.near_the_priors(self.built, max(2 * _REACH.size, _SIMULATIONS))

    def _known(self, levels: np.ndarray) -> dict[Any, np.ndarray]:
        return self._point | {self.level: levels}

    def _expected(self, levels: np.ndarray) -> np.ndarray:
        """The rows' mean outcome, if every η were at each of these levels."""
        from nonignorable.models.parts import graph

        mean = self.call(self.levelled, "expected", self.rows).mean()
        return graph.evaluate([mean], self._known(levels), levels.size)[0]

    def _link(self) -> tuple[float, float | None]:
        """The η that gives the sample's weighted mean, and the `link_scale` there."""
        data = self.model.data
        wanted = data.distribution.inside(data.overall.estimate[:1])
        levels = np.concatenate([-_REACH[::-1], _REACH])
        for _ in range(3):
            with np.errstate(invalid="ignore"):
                gaps = self._expected(levels) - wanted
                crossings = np.flatnonzero(np.sign(gaps[:-1]) * np.sign(gaps[1:]) <= 0)
                crossings = crossings[gaps[crossings] != gaps[crossings + 1]]
            if not crossings.size:
                return 0.0, None
            # A pole of the link crosses too, but from far away.
            best = crossings[np.argmin(np.abs(gaps[crossings] - gaps[crossings + 1]))]
            low, high = levels[best : best + 2]
            slope = abs((gaps[best + 1] - gaps[best]) / (high - low))
            levels = np.linspace(low, high, 11)
        return float(low), float(data.distribution.slope(wanted)[0] / slope)

    def _means_agree(self, method: str, levels: np.ndarray) -> bool:
        """Whether `expected` is the mean of that method's distribution, where both are finite."""
        from nonignorable.models.parts import graph

        expected = self.call(self.levelled, "expected", self.rows)
        outcomes = statement.for_each(self.call(self.levelled, method, self.rows), len(self.rows))
        if (mean := statement.mean_of(outcomes)) is not None:
            ours, theirs = graph.evaluate([expected, mean], self._known(levels), levels.size)
            is_off = np.abs(ours - theirs) > 1e-5 * (np.abs(ours) + self.model.data.outcome_sd)
            return not is_off.any()
        rng = np.random.default_rng(0)
        for level in levels:
            known = self._known(np.full(_SIMULATIONS, level))
            with suppress(ValueError, NotImplementedError), np.errstate(all="ignore"):
                (gaps,) = graph.simulate([outcomes - expected], known, _SIMULATIONS, rng)
                error = gaps.std() / np.sqrt(gaps.size) + 1e-4 * self.model.data.outcome_sd
                if abs(gaps.mean()) > _BEYOND_CHANCE * error:
                    return False
        return True

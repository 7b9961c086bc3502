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
from nonignorable.models.lineage import overrides, stock_parent, underivable

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

_METHODS = (
    "linear_predictor",
    "expected",
    "outcome_distribution",
    "true_distribution",
    "potential",
)
_ROWS, _SIMULATED, _BEYOND_CHANCE = 200, 40_000, 6
_REACH = 10.0 ** np.linspace(-8, 12, 161)


@dataclass(frozen=True)
class Changes:
    """The defaults describe a stock regression."""

    is_stock: bool = True
    """Whether the sample's distribution is the one that the calibration was worked out for."""
    link_scale: float | None = 1.0
    """The step in η that moves the mean as far as 1 does in the stock η. None if no step does."""
    link_bend: float = 0.0
    """For an amount, the mean's second derivative in η over its first. A log link has 1."""
    has_stock_link: bool = True
    is_stated: bool = True
    """Whether the likelihood is made from `outcome_distribution`."""
    records_truth: bool = True
    """Whether the recorded outcomes are the true ones."""
    may_be_a_slip: bool = False
    """Whether it was only inferred that they are not, where another link would look the same."""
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
    """The methods at the sample's rows, and at one point near the priors' centre."""

    def __init__(self, model: RegressionModel, built: Any) -> None:
        import pytensor.tensor as pt

        self.model, self.built = model, built
        self.rows = model.data.sample
        self.few = np.unique(np.linspace(0, len(self.rows) - 1, _ROWS).astype(int))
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
        if not model._additions.lacks_design_error:
            self._refuse_dependent_rows()
        level, scale = self._link()
        step = (scale or 0) * model.data.outcome_sd
        levels = level + step * np.array([0.0, -2, 2])
        stated = "true_distribution" if has_own_truth else "outcome_distribution"
        agree = (has_own_truth or is_stated) and self._means_agree(stated, levels)
        distribution = model.data.distribution
        is_inferred = is_stated and not (agree or has_own_truth)
        return Changes(
            is_stock=is_stock,
            link_scale=scale,
            link_bend=0.0 if model.data.is_share else self._bend(level, step),
            has_stock_link=bool(np.allclose(self._expected(levels), distribution.mean(levels))),
            is_stated=is_stated,
            records_truth=agree and not has_own_truth,
            may_be_a_slip=is_inferred and (not model.data.is_share or self._reaches_both_ends()),
            means_agree=agree or not has_own_truth,
        )

    @cached_property
    def _point(self) -> dict[Any, np.ndarray]:
        from nonignorable.models.parts import graph

        return graph.near_the_priors(self.built, _SIMULATED)

    def _known(self, levels: np.ndarray) -> dict[Any, np.ndarray]:
        return self._point | {self.level: levels}

    def _expected(self, levels: np.ndarray) -> np.ndarray:
        """The rows' mean outcome, if every η were at each of these levels."""
        from nonignorable.models.parts import graph

        mean = self.call(self.levelled, "expected", self.rows.take(self.few)).mean()
        return graph.evaluate([mean], self._known(levels), levels.size)[0]

    def _link(self) -> tuple[float, float | None]:
        """The η that gives the sample's weighted mean, and the `link_scale` there."""
        data = self.model.data
        weight = data.weight * data.in_frame[data.sample.domain]
        wanted = data.distribution.inside(
            np.average(data.modelled(), weights=weight, keepdims=True)
        )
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

    def _bend(self, level: float, step: float) -> float:
        low, middle, high = self._expected(level + step * np.array([-0.01, 0, 0.01]))
        curve = (high - 2 * middle + low) / ((high - low) / 2) if step else 0.0
        return float(curve / (0.01 * step)) if abs(curve) > 1e-5 else 0.0

    def _reaches_both_ends(self) -> bool:
        """Whether a recorded event's chance runs from 0 to 1, as it does under any link."""
        import pytensor.tensor as pt

        from nonignorable.models.parts import graph

        outcomes = self.call(self.levelled, "outcome_distribution", self.rows)
        events = np.ones(len(self.rows), dtype=int)
        chance = pt.exp(graph.log_density_in(self.built, outcomes, events)).mean()
        ends = graph.evaluate([chance], self._known(np.array([-25.0, 25.0])), 2)[0]
        return bool(np.allclose(ends, [0, 1], atol=2e-3))

    def _refuse_dependent_rows(self) -> None:
        """A row's mean must be its own, since the frame is predicted a block of rows at a time."""
        from nonignorable.models.parts import graph

        half = np.argsort(self.rows.columns.sum(axis=1))[: (len(self.rows) + 1) // 2]
        among_all = self.call(self.model, "expected", self.rows)[half]
        alone = self.call(self.model, "expected", self.rows.take(half))
        first, second = graph.evaluate([among_all, alone], self._point, 1)
        if first.shape != second.shape or not np.allclose(first, second, equal_nan=True):
            why = (
                "a row's expected outcome depends on which other rows come with it. Take any mean "
                "or quantile of a column once, from self.data.sample, and not from rows."
            )
            raise underivable(self.model, "predictions", why)

    def _means_agree(self, method: str, levels: np.ndarray) -> bool:
        """Whether `expected` is the mean of that method's distribution, where both are finite."""
        from nonignorable.models.parts import graph

        expected = self.call(self.levelled, "expected", self.rows)
        outcomes = statement.for_each(self.call(self.levelled, method, self.rows), len(self.rows))
        if (mean := statement.mean_of(outcomes)) is not None:
            ours, theirs = graph.evaluate([expected, mean], self._known(levels), levels.size)
            is_off = np.abs(ours - theirs) > 1e-5 * (np.abs(ours) + self.model.data.outcome_sd)
            return not is_off.any()
        rng, size = np.random.default_rng(0), int(np.clip(_SIMULATED // len(self.rows), 1, 1000))
        for level in levels:
            known = self._known(np.full(size, level))
            with suppress(ValueError, NotImplementedError), np.errstate(all="ignore"):
                (gaps,) = graph.simulate([outcomes - expected], known, size, rng)
                error = gaps.std() / np.sqrt(gaps.size) + 1e-4 * self.model.data.outcome_sd
                if abs(gaps.mean()) > _BEYOND_CHANCE * error:
                    return False
        return True

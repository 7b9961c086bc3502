"""The expected outcome, added up over many rows at every draw, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable.data.covariates.variables import Predictors
from nonignorable.glm.outcomes import OutcomeDistribution
from nonignorable.models import statement
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import overrides
from nonignorable.support import interrupts, parallel

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel


_ROWS_IN_A_TASK = 2_000
_VALUES_AT_ONCE = 2**17
_STATED_VALUES_AT_ONCE = 2**23


@dataclass(frozen=True, eq=False)
class Formulated:
    """A shortcut: the stock linear predictor of some rows, with just the draws that it needs."""

    columns: np.ndarray
    slopes: np.ndarray
    """Columns by draws."""
    effects: list[tuple[np.ndarray, np.ndarray]]
    """For each grouping, the rows' levels, and those levels by draws."""
    distribution: OutcomeDistribution

    @classmethod
    def of(cls, model: RegressionModel, draws: Draws, rows: Predictors) -> Formulated:
        columns = {
            "intercept": np.ones(len(rows)),
            "b": rows.columns,
            "b_thinness": model.thinness()[rows.domain],
        }
        names = [name for name in columns if name in model.priors]
        effects = []
        for name, levels in zip(model.effects, rows.levels.T, strict=True):
            used, position = np.unique(levels, return_inverse=True)
            effects.append((position, np.ascontiguousarray(draws[name][:, used].T)))
        slopes = np.ascontiguousarray(np.column_stack([draws[name] for name in names]).T)
        return cls(
            np.column_stack([columns[name] for name in names]),
            slopes,
            effects,
            model.data.distribution,
        )

    def predictor(self, rows: slice = slice(None)) -> np.ndarray:
        """The linear predictor, as rows by draws."""
        predictor = self.columns[rows] @ self.slopes
        for levels, by_level in self.effects:
            predictor += by_level[levels[rows]]
        return np.asarray(predictor)

    def expected(self, rows: slice = slice(None)) -> np.ndarray:
        """The outcome's mean, as rows by draws."""
        return self.distribution.fast_mean(self.predictor(rows))


@dataclass(frozen=True, eq=False)
class _Stated:
    """Rows' expected outcomes by the model's own statement, for a subclass that changes it."""

    model: RegressionModel
    draws: Draws
    rows: Predictors

    def expected(self, rows: slice) -> np.ndarray:
        model = self.model
        block = self.rows.take(rows)
        found = statement.expressions(
            model, self.draws, "predictions", lambda built: [model.expected(built, block)]
        )
        return np.ascontiguousarray(found[0].T)


def has_stock_predictor(model: RegressionModel) -> bool:
    """Whether `Formulated` holds for it."""
    return not overrides(model, "linear_predictor", "expected")


@dataclass(frozen=True, eq=False)
class Sums:
    """Domains by draws: the units, their expected outcomes, and the squares of those.

    The squares are needed only where the variance follows from the mean.
    """

    units: np.ndarray
    expected: np.ndarray
    squares: np.ndarray

    @classmethod
    def zeros(cls, domains: int, draws: int, *, squared: bool, resampled: bool) -> Sums:
        """What does not vary or is not needed takes one column."""
        widths = (draws if resampled else 1, draws, draws if squared else 1)
        return cls(*(np.zeros((domains, width)) for width in widths))


@dataclass(frozen=True, eq=False)
class _Task:
    source: Formulated | _Stated
    domain: np.ndarray
    count: np.ndarray
    draws: int
    squared: bool
    seed: int | None


def sums_over(
    model: RegressionModel,
    draws: Draws,
    rows: Predictors,
    count: np.ndarray,
    rng: np.random.Generator | None = None,
) -> Sums:
    """Add up within each domain. The rows are in order of domain.

    With `rng` they are a survey, and Rubin's (1981) Bayesian bootstrap gives its sampling error.
    """
    size = size_of(draws)
    squared = not model.data.distribution.sds
    is_stock = has_stock_predictor(model)
    sums = Sums.zeros(len(model.data.domains), size, squared=squared, resampled=rng is not None)
    client = parallel.shared_client() if is_stock else None

    def task(start: int) -> _Task:
        block = slice(start, start + _ROWS_IN_A_TASK)
        own = rows.take(block)
        source = Formulated.of(model, draws, own) if is_stock else _Stated(model, draws, own)
        seed = None if rng is None else int(rng.integers(2**63))
        return _Task(source, own.domain, count[block], size, squared, seed)

    # A few tasks at a time, since each holds its own copy of some effects.
    starts = range(0, len(rows), _ROWS_IN_A_TASK)
    at_once = (
        4 * parallel.cores() if client is None else 4 * max(sum(client.nthreads().values()), 1)
    )
    with threadpool_limits(1, user_api="blas"):
        for first in range(0, len(starts), at_once):
            tasks = [task(start) for start in starts[first : first + at_once]]
            workers = None if is_stock else 1
            done = dict(parallel.completed(_add_up, tasks, client=client, workers=workers))
            for number, own in enumerate(tasks):
                for total, part in zip(
                    vars(sums).values(), vars(done[number]).values(), strict=True
                ):
                    total[np.unique(own.domain)] += part
    if rng is None:
        return sums
    scale = count.sum() / sums.units.sum(axis=0)
    squares = sums.squares * scale if squared else sums.squares
    return replace(sums, units=sums.units * scale, expected=sums.expected * scale, squares=squares)


def _add_up(task: _Task) -> Sums:
    """The sums in the task's own domains."""
    domain = np.unique(task.domain, return_inverse=True)[1]
    rng = None if task.seed is None else np.random.default_rng(task.seed)
    sums = Sums.zeros(domain[-1] + 1, task.draws, squared=task.squared, resampled=rng is not None)
    for block in _blocks(task):
        interrupts.check()
        expected = task.source.expected(block)
        own = domain[block]
        places = slice(own[0], own[-1] + 1)
        members = (own == np.arange(own[0], own[-1] + 1)[:, None]) * task.count[block]
        if rng is None:
            sums.units[places] += members.sum(axis=1, keepdims=True)
            members = members.astype(expected.dtype)
            weighted = expected
        else:
            resampled = rng.standard_exponential(expected.shape)
            sums.units[places] += members @ resampled
            weighted = expected * resampled
        sums.expected[places] += members @ weighted
        if task.squared:
            sums.squares[places] += members @ (weighted * expected)
    return sums


def _blocks(task: _Task) -> Iterator[slice]:
    values = _VALUES_AT_ONCE if isinstance(task.source, Formulated) else _STATED_VALUES_AT_ONCE
    step = int(np.clip(values // task.draws, 1, 2048))
    return (slice(start, start + step) for start in range(0, task.count.size, step))

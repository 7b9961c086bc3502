"""The expected outcome, added up over many rows at every draw, a block of rows at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits
from typing_extensions import override

from nonignorable.data.covariates.variables import Predictors
from nonignorable.glm.equations import sums_by
from nonignorable.glm.outcomes import LOGIT, OutcomeDistribution
from nonignorable.models import statement
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import overrides
from nonignorable.models.overall import DESIGN_ERROR, UNSAMPLED_SHIFT
from nonignorable.models.regression.design_error import SLOPE_ERROR, is_unsampled
from nonignorable.models.regression.population import Population
from nonignorable.models.regression.transform import Transform
from nonignorable.support import interrupts, parallel

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel


_ROWS_IN_A_TASK = 2_000
_VALUES_AT_ONCE = 2**17
_STATED_VALUES_AT_ONCE = 2**23
_RESOLVED = 0.01
"""The relative sd of an outcome, above which single precision is enough for its variance."""
_WORTH_COMPILING = 300_000_000
"""The rows times the draws from which a compiled loop repays the start of Numba."""


@dataclass(frozen=True, eq=False)
class Formulated:
    """A shortcut: the stock linear predictor of some rows, with just the draws that it needs."""

    columns: np.ndarray
    slopes: np.ndarray
    """Columns by draws."""
    effects: list[tuple[np.ndarray, np.ndarray, np.ndarray | None]]
    """For each grouping: the rows' levels, those levels by draws, and any slope's column."""
    distribution: OutcomeDistribution

    @classmethod
    def of(
        cls, model: RegressionModel, draws: Draws, rows: Predictors, with_error: bool = False
    ) -> Formulated:
        """The population's η; or `with_error`, the one that the sample's likelihood sees."""
        columns = {
            "intercept": np.ones(len(rows)),
            "b": rows.columns,
            # A domain that only another frame has was not sampled, and those all have 0.
            "b_thinness": np.append(model.thinness(), 0).take(rows.domain, mode="clip"),
        }
        names = [name for name in columns if name in model.priors]
        if with_error and DESIGN_ERROR in draws:
            columns[DESIGN_ERROR] = columns["intercept"]
            names.append(DESIGN_ERROR)
        if with_error and SLOPE_ERROR in draws:
            columns[SLOPE_ERROR] = rows.columns
            names.append(SLOPE_ERROR)
        if UNSAMPLED_SHIFT in draws:
            columns[UNSAMPLED_SHIFT] = is_unsampled(model, rows)
            names.append(UNSAMPLED_SHIFT)
        effects = []
        for group, name in enumerate(model.effects):
            times = model.data.varying.multiplier(group, rows)
            effects.append((*_as_effect(rows.levels[:, group], draws[name].T), times))
        slopes = np.ascontiguousarray(np.column_stack([draws[name] for name in names]).T)
        return cls(
            np.column_stack([columns[name] for name in names]),
            slopes,
            effects,
            model.data.distribution,
        )

    def in_single_precision(self) -> Formulated:
        """A quicker copy. Its columns are orthogonal, since collinear ones would lose digits."""
        columns, triangle = np.linalg.qr(self.columns)
        effects = [
            (
                levels,
                by_level.astype(np.float32),
                None if times is None else times.astype(np.float32),
            )
            for levels, by_level, times in self.effects
        ]
        slopes = (triangle @ self.slopes).astype(np.float32)
        return Formulated(columns.astype(np.float32), slopes, effects, self.distribution)

    def at(self, draws: slice) -> Formulated:
        """The same rows at some of the draws."""
        effects = [(levels, by_level[:, draws], times) for levels, by_level, times in self.effects]
        return Formulated(self.columns, self.slopes[:, draws], effects, self.distribution)

    def predictor(self, rows: slice = slice(None)) -> np.ndarray:
        """The linear predictor, as rows by draws."""
        predictor = self.columns[rows] @ self.slopes
        for levels, by_level, times in self.effects:
            effect = _by_row(by_level, levels[rows])
            predictor += effect if times is None else effect * times[rows, None]
        return np.asarray(predictor)

    def expected(self, rows: slice) -> np.ndarray:
        """The outcome's mean, as rows by draws."""
        return self.distribution.fast_mean(self.predictor(rows))


def _as_effect(levels: np.ndarray, by_level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows' places among the levels that they use, and just those levels by draws."""
    used, position = np.unique(levels, return_inverse=True)
    return position, np.ascontiguousarray(by_level[used])


def _by_row(by_level: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each row's draws. Rows of one level share theirs, which saves a copy."""
    return by_level[levels[:1] if (levels == levels[0]).all() else levels]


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


class Curve(ABC):
    """Rows whose mean is a curve in η, other than the logistic one."""

    width: int
    """How many means each draw has."""

    @abstractmethod
    def moments(self, rows: slice, shift: np.ndarray | None) -> tuple[np.ndarray, ...]:
        """Rows by draws: the mean, the mean at η + `shift`, and a second moment there."""


@dataclass(frozen=True, eq=False)
class _BackTransformed(Curve):
    """The second moment is the variance."""

    source: Formulated | _Stated
    transform: Transform
    sigma: np.ndarray
    power: np.ndarray
    width: int = 1

    @override
    def moments(self, rows: slice, shift: np.ndarray | None) -> tuple[np.ndarray, ...]:
        # In units of the outcome's scale, no square can overflow.
        own, scale = self.transform, self.transform.scale
        unit = replace(own, scale=1.0, shift=own.shift / scale, least=own.least / scale)
        kind = np.float32 if self.sigma.min() > _RESOLVED else np.float64
        sigma, power = self.sigma.astype(kind), self.power.astype(kind)
        predictor = (self.source.expected(rows) - np.log(scale)).astype(kind)
        mean, variance = unit.moments(predictor, sigma, power)
        moved = mean
        if shift is not None:
            moved, variance = unit.moments(predictor + shift.astype(kind), sigma, power)
        factors = np.array([scale, scale, scale**2])
        return tuple(map(np.multiply, (mean, moved, variance), factors[:, None, None]))


def has_stock_predictor(model: RegressionModel) -> bool:
    """Whether `Formulated` holds for it."""
    return not overrides(model, "linear_predictor", "expected")


def why_not_linear(model: Any) -> str:
    """Why a regression's mean is not that at its covariates' means, if it is not."""
    if model.data.is_share:
        return "A logistic regression is a curve"
    if model.data.transform is not None:
        return "A transformed regression is a curve"
    return "" if has_stock_predictor(model) else f"The {model.label} model may be a curve"


@dataclass(frozen=True, eq=False)
class Sums:
    """Domains by draws. What does not vary, or is not wanted, takes one column."""

    units: np.ndarray
    expected: np.ndarray
    """These two are over the whole population."""
    nonsampled: np.ndarray
    squares: np.ndarray
    """The nonsampled units' expected outcomes, and the squares of those or a `Curve`'s moment."""

    @classmethod
    def zeros(cls, domains: int, draws: int, wanted: _Wanted) -> Sums:
        varies = (wanted.resampled, True, wanted.nonsampled, wanted.squares)
        return cls(*(np.zeros((domains, draws if own else 1)) for own in varies))


@dataclass(frozen=True)
class _Wanted:
    resampled: bool
    nonsampled: bool
    squares: bool


@dataclass(frozen=True, eq=False)
class _Task:
    source: Formulated | _Stated | Curve
    domain: np.ndarray
    count: np.ndarray
    """A sampled row has minus its units, and is left out of the whole population's sums."""
    shift: tuple[np.ndarray, np.ndarray] | None
    """The rows' places among some domains, and those domains' δ by draws."""
    draws: int
    wanted: _Wanted
    seed: int | None
    is_compiled: bool


def sums_over(
    model: RegressionModel,
    draws: Draws,
    population: Population,
    rng: np.random.Generator,
    *,
    nonsampled: bool = False,
    shift: np.ndarray | None = None,
    curve: Callable[[Predictors], Curve] | None = None,
    width: int = 1,
) -> Sums:
    """Add up within each domain; and if asked, over the `nonsampled` units too, at η + `shift`.

    If the rows are a survey, Rubin's (1981) Bayesian bootstrap gives its sampling error. A `curve`
    takes the place of the model's own mean, and gives `width` means for each draw.
    """
    data, is_stock = model.data, has_stock_predictor(model)
    squares = nonsampled and bool(data.transform or not data.distribution.sds)
    wanted = _Wanted(population.from_survey, nonsampled, squares)
    size = size_of(draws) * width
    sums = Sums.zeros(population.size.size, size, wanted)
    is_compiled = is_stock and data.distribution is LOGIT and not wanted.resampled
    is_compiled = is_compiled and len(population.rows) * size >= _WORTH_COMPILING
    client = parallel.shared_client() if is_stock else None

    def task(rows: Predictors, domain: np.ndarray, count: np.ndarray) -> _Task:
        source = _source(model, draws, rows) if curve is None else curve(rows)
        seed = int(rng.integers(2**63)) if wanted.resampled else None
        own_shift = None if shift is None else _as_effect(rows.domain, shift)
        return _Task(source, domain, count, own_shift, size, wanted, seed, is_compiled)

    # A few tasks at a time, since each holds its own copy of some effects.
    threads = parallel.cores() if client is None else max(sum(client.nthreads().values()), 1)
    blocks = _rows_in_blocks(model, population, less_the_sample=nonsampled)
    with threadpool_limits(1, user_api="blas"):
        while tasks := [task(*block) for block in islice(blocks, 4 * threads)]:
            workers = None if is_stock else 1
            done = dict(parallel.completed(_add_up, tasks, client=client, workers=workers))
            for number, own in enumerate(tasks):
                parts = vars(done[number]).values()
                for total, part in zip(vars(sums).values(), parts, strict=True):
                    total[np.unique(own.domain)] += part
    return sums


def _source(model: RegressionModel, draws: Draws, rows: Predictors) -> Formulated | _Stated | Curve:
    if not has_stock_predictor(model):
        source: Formulated | _Stated = _Stated(model, draws, rows)
    elif model.data.distribution is LOGIT:
        source = Formulated.of(model, draws, rows).in_single_precision()
    else:
        source = Formulated.of(model, draws, rows)
    if (transform := model.data.transform) is None:
        return source
    return _BackTransformed(source, transform, draws["sigma"], draws.get("power", np.zeros(1)))


def _rows_in_blocks(
    model: RegressionModel, population: Population, *, less_the_sample: bool
) -> Iterator[tuple[Predictors, np.ndarray, np.ndarray]]:
    """Rows in order of domain, with their domains and their counts."""
    sides = [(population.rows, population.domain, population.count)]
    if less_the_sample and population.sample_domain is not None:
        order = np.argsort(population.sample_domain, kind="stable")
        sample = model.data.sample.take(order)
        sides.append((sample, population.sample_domain[order], -model.data.units[order]))
    for rows, domain, count in sides:
        for start in range(0, len(rows), _ROWS_IN_A_TASK):
            block = slice(start, start + _ROWS_IN_A_TASK)
            yield rows.take(block), domain[block], count[block]


def _add_up(task: _Task) -> Sums:
    """The sums in the task's own domains."""
    domain, source = np.unique(task.domain, return_inverse=True)[1], task.source
    rng = None if task.seed is None else np.random.default_rng(task.seed)
    sums = Sums.zeros(domain[-1] + 1, task.draws, task.wanted)
    is_frame = task.count[0] > 0
    if isinstance(source, Formulated) and source.distribution.is_quadratic and rng is None:
        return _add_up_a_line(task, source, sums, sums_by(domain, task.count, domain[-1] + 1))
    if isinstance(source, Formulated) and task.is_compiled:
        return _add_up_chances(task, source, sums, domain)
    shifts = None if task.shift is None else task.shift[1]
    if shifts is not None and not isinstance(source, Curve):  # It is a logistic regression.
        shifts = LOGIT.divisor(shifts)
    for block in _blocks(task):
        interrupts.check()
        own = domain[block]
        places = slice(own[0], own[-1] + 1)
        members = (own == np.arange(own[0], own[-1] + 1)[:, None]) * task.count[block]
        shift, second = None, None
        if task.shift is not None and shifts is not None:
            shift = _by_row(shifts, task.shift[0][block])
        if isinstance(source, Curve):
            expected, moved, second = source.moments(block, shift)
        elif shift is None:
            expected = moved = source.expected(block)
        else:
            assert isinstance(source, Formulated)
            expected, moved = LOGIT.fast_chances(source.predictor(block), shift)
        weighted = moved
        if rng is not None:  # A survey's rows have no shift.
            width = source.width if isinstance(source, Curve) else 1
            resampled = np.tile(rng.standard_exponential((own.size, task.draws // width)), width)
            sums.units[places] += members @ resampled
            expected = weighted = expected * resampled
            second = None if second is None else second * resampled
        elif is_frame:
            sums.units[places] += members.sum(axis=1, keepdims=True)
        members = members.astype(expected.dtype)
        total = members @ expected
        if is_frame:
            sums.expected[places] += total
        if task.wanted.nonsampled:
            sums.nonsampled[places] += total if weighted is expected else members @ weighted
        if task.wanted.squares:
            second = np.multiply(weighted, moved, out=moved) if second is None else second
            sums.squares[places] += members @ second
    return sums


def _add_up_a_line(task: _Task, source: Formulated, sums: Sums, members: sparse.csr_array) -> Sums:
    """A linear mean is summed by summing its columns, so no row meets a draw."""

    def of_effect(levels: np.ndarray, by_level: np.ndarray, times: Any = None) -> np.ndarray:
        values = np.ones(levels.size) if times is None else times
        indicators = sums_by(levels, values, len(by_level)).T
        return np.asarray(members @ indicators @ by_level)

    total = members @ source.columns @ source.slopes
    total += sum(of_effect(*effect) for effect in source.effects)
    if task.count[0] > 0:
        sums.units[:, 0], sums.expected[:] = members.sum(axis=1), total
    if task.wanted.nonsampled:
        sums.nonsampled[:] = total if task.shift is None else total + of_effect(*task.shift)
    return sums


def _add_up_chances(task: _Task, source: Formulated, sums: Sums, domain: np.ndarray) -> Sums:
    """A logistic regression's sums, in one compiled pass over the rows."""
    from nonignorable.glm import fused

    size, width = source.columns.shape
    slopes, places = [source.slopes], [np.tile(np.arange(width), (size, 1))]
    values = [source.columns]
    for levels, by_level, times in source.effects:
        places.append(levels + sum(map(len, slopes)))
        values.append(np.ones(size) if times is None else times)
        slopes.append(by_level)
    if (width + len(source.effects)) % 2:
        places, values = [*places, np.zeros(size, int)], [*values, np.zeros(size)]
    position, shifts = task.shift or (np.zeros_like(domain), np.zeros((1, task.draws)))
    found = np.zeros((3, domain[-1] + 1, task.draws), np.float32)
    fused.chances(
        np.ascontiguousarray(np.column_stack(places), np.int64),
        np.ascontiguousarray(np.column_stack(values), np.float32),
        np.vstack(slopes, dtype=np.float32),
        LOGIT.divisor(shifts),
        np.column_stack([domain, position]).astype(np.int64),
        task.count.astype(np.float32),
        found,
    )
    if task.count[0] > 0:
        sums.units[:, 0], sums.expected[:] = np.bincount(domain, task.count), found[0]
    if task.wanted.nonsampled:
        sums.nonsampled[:], sums.squares[:] = found[1:]
    return sums


def _blocks(task: _Task) -> Iterator[slice]:
    is_stated = isinstance(getattr(task.source, "source", task.source), _Stated)
    values = _STATED_VALUES_AT_ONCE if is_stated else _VALUES_AT_ONCE
    step = int(np.clip(values // task.draws, 1, 2048))
    return (slice(start, start + step) for start in range(0, task.count.size, step))

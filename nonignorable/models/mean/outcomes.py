"""A unit's outcome given its size, at a fit's draws: its moments, its density and new values.

The stock models' normal distributions are copied here in NumPy, as a shortcut. Any other comes from
the model's `outcome_distribution`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from nonignorable.models import statement
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import in_step, overrides, proved, underivable
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.mean.pfeffermann import PfeffermannMean
from nonignorable.models.mean.predictive import PARAMETERS, PredictiveMean
from nonignorable.models.mean.spline import SplineMean

Array = np.ndarray
PROVED_FOR = (PfeffermannMean, PredictiveMean, SplineMean)


def is_normal(model: MeanModel) -> bool:
    """Whether `conditional` is the whole distribution: a stock model's, or a subclass's own."""
    own = overrides(model, "conditional") and in_step(model, "conditional")
    return own or proved(model, PROVED_FOR)


def conditional(
    model: MeanModel, draws: Draws, size: Array, probability: Array
) -> tuple[Array, Array]:
    """Draws by units: the outcome's mean and sd."""
    if proved(model, PROVED_FOR):
        return _stock_moments(model, draws, size, probability)
    import pymc as pm

    def moments(outcomes: Any) -> list[Any]:
        if not isinstance(outcomes.owner.op, pm.Normal):
            raise underivable(model, "a conditional mean and sd", "its outcome is not normal.")
        return list(outcomes.owner.op.dist_params(outcomes.owner))

    # A subclass that writes its own copy may start from its parent's, whatever its potential.
    what = "a conditional mean and sd"
    mean, sd = _stated(model, draws, size, probability, what, moments, strict=not is_normal(model))
    return mean, sd


def _stock_moments(
    model: MeanModel, draws: Draws, size: Array, probability: Array
) -> tuple[Array, Array]:
    sigma = draws["sigma"][:, None]
    if isinstance(model, PfeffermannMean):
        return draws["mu"][:, None], sigma * np.sqrt(probability)
    if isinstance(model, SplineMean):
        sd = sigma * size ** (draws["power"][:, None] / 2)
        return draws["coefficients"] @ model.basis(size).T, sd
    mu, _, intercept, slope, error = (draws[name][:, None] for name in PARAMETERS)
    total = (slope * sigma) ** 2 + error**2
    gradient = slope * sigma**2 / total
    return mu + gradient * (size - intercept - slope * mu), sigma * error / np.sqrt(total)


def expected(model: MeanModel, draws: Draws, size: Array, probability: Array) -> Array:
    """Draws by units: the outcome's mean."""
    if is_normal(model):
        return model.conditional(draws, size, probability)[0]
    from pymc.distributions.moments.means import mean
    from pymc.exceptions import UndefinedMomentException

    what = "the fitted curve"
    try:
        return _stated(model, draws, size, probability, what, lambda outcomes: [mean(outcomes)])[0]
    except (NotImplementedError, UndefinedMomentException) as error:
        raise underivable(model, what, "PyMC knows no mean of its distribution.") from error


def log_density(
    model: MeanModel, draws: Draws, size: Array, probability: Array, outcome: Array
) -> Array:
    """Draws by units: the log density of these outcomes."""
    if is_normal(model):
        mean, sd = model.conditional(draws, size, probability)
        return -0.5 * ((outcome - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
    import pymc as pm

    def density(outcomes: Any) -> list[Any]:
        return [pm.logp(outcomes, outcome)]

    return _stated(model, draws, size, probability, "criteria", density)[0]


def simulate(
    model: MeanModel,
    draws: Draws,
    units: tuple[Array, Array],
    what: str,
    rng: np.random.Generator,
) -> Array:
    """Draws by units: new outcomes for `units`, which are their sizes and probabilities."""
    if is_normal(model):
        mean, sd = model.conditional(draws, *units)
        return rng.normal(mean, sd, (size_of(draws), units[0].size))
    return _stated(model, draws, *units, what, lambda outcomes: [outcomes], rng=rng)[0]


def _stated(
    model: MeanModel,
    draws: Draws,
    size: Array,
    probability: Array,
    what: str,
    ask: Callable[[Any], list[Any]],
    *,
    rng: np.random.Generator | None = None,
    strict: bool = True,
) -> list[Array]:
    from pymc.distributions.shape_utils import change_dist_size

    if strict and not _is_stated(model):
        raise underivable(model, what, statement.OPAQUE.format("outcome_distribution"))

    def write(built: Any) -> list[Any]:
        outcomes = model.outcome_distribution(built, size, probability)
        return ask(change_dist_size(outcomes, size.shape))

    return statement.expressions(model, draws, what, write, rng)


def _is_stated(model: MeanModel) -> bool:
    """Whether the likelihood is the one that `outcome_distribution` gives."""
    own_moments = overrides(model, "moments") and not overrides(model, "outcome_distribution")
    return in_step(model, "outcome_distribution") and not own_moments

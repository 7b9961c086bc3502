"""A shortcut: an area's Beta rates, and z, summed out of a stock likelihood and drawn afterwards.

`shapes` hold each rate's two Beta parameters in turn, on the last axis. They are draws by
parameters, or draws by areas by parameters when the hyperparameters vary by area.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_stock, overrides, restated, underivable
from nonignorable.support.parallel import in_blocks

if TYPE_CHECKING:
    from nonignorable.models.nonresponse.base import AreaModel


ALL = slice(None)


def _nonignorable(model: AreaModel) -> bool:
    if model._rates_depend_on_latent is None:
        raise underivable(model, "a sum over the rates", "it has no stock likelihood.")
    return model._rates_depend_on_latent


def applies(model: AreaModel, built: Any) -> bool:
    """Whether the rates in this `pm.Model` are Betas that only a stock likelihood depends on."""
    import pymc as pm

    stock_likelihood = model._rates_depend_on_latent is not None
    if not stock_likelihood or restated(model) or overrides(model, "rates"):
        return False
    from nonignorable.models.parts.graph import factors

    rates = [built.named_vars.get(name) for name in model._rate_variables()]
    if not all(rate in built.free_RVs and isinstance(rate.owner.op, pm.Beta) for rate in rates):
        return False
    if any(built.named_vars_to_dims.get(rate.name) != ("domain",) for rate in rates):
        return False
    others = [parents for term, parents in factors(built).items() if term.name != "likelihood"]
    return not any(set(parents) & set(rates) for parents in others)


def applied(model: AreaModel) -> bool:
    """Whether the rates could be summed out of the `pm.Model` that was sampled."""
    if restated(model) or set(model._additions.informed) & set(model._rate_variables()):
        return False
    return is_stock(model) or applies(model, statement.built(model, {}))


def symbolic_shapes(model: AreaModel, built: Any) -> list[Any]:
    """The parameters of the rates' Beta distributions in a `pm.Model`."""
    nodes = [built[name].owner for name in model._rate_variables()]
    return [shape for node in nodes for shape in node.op.dist_params(node)]


def stacked(parameters: list[np.ndarray]) -> np.ndarray:
    """`shapes`, from each parameter's draws, or draws by areas."""
    arrays = [np.atleast_1d(parameter) for parameter in parameters]
    columns = np.broadcast_arrays(*(array.reshape(len(array), -1) for array in arrays))
    shapes = np.maximum(np.stack(columns, axis=-1), 1e-12)
    return shapes[:, 0] if shapes.shape[1] == 1 else shapes


def shapes(model: AreaModel, draws: Draws) -> np.ndarray:
    """The Beta parameters at these draws."""
    if not (is_stock(model) or model._summed_by_hand()):
        what = "the rates' distributions"
        return stacked(
            statement.expressions(model, draws, what, lambda built: symbolic_shapes(model, built))
        )
    hyperparameters = [name for name in draws if name.startswith(("mu_", "tau_"))]
    if model.data.covariates or any(draws[name].ndim > 1 for name in hyperparameters):
        draws = draws | {
            name: draws[name].reshape(len(draws[name]), -1) for name in hyperparameters
        }
    return stacked(model.beta_parameters(draws))


def by_area(shapes: np.ndarray) -> list[np.ndarray]:
    """Each parameter as draws by areas, where one column may serve every area."""
    return list(np.moveaxis(shapes[:, None] if shapes.ndim == 2 else shapes, -1, 0))


def counts(model: AreaModel, which: Any = ALL) -> np.ndarray:
    """The rows n, r and y, as the compiled sums take them. A follow-up is not among the n."""
    data = model.data
    followed = 0 if data.follow_up is None else data.follow_up.worth
    rows = [data.sampled - followed, data.respondents, data.successes]
    return np.array([row[which] for row in rows], dtype=float)


def _of_the_follow_up(model: AreaModel) -> np.ndarray | None:
    """What it adds to each Beta parameter, as areas by parameters.

    A success among nonrespondents has the chance p(1 − π₁), and a failure (1 − p)(1 − π₀).
    """
    if (later := model.data.follow_up) is None:
        return None
    successes, failures = later.worth_of_successes, later.worth - later.worth_of_successes
    return np.column_stack([successes, failures, 0 * failures, failures, 0 * failures, successes])


def _follow_up_evidence(shapes: list[Any], added: np.ndarray, log_beta: Any) -> Any:
    pairs = zip(shapes[::2], shapes[1::2], added.T[::2], added.T[1::2], strict=True)
    return sum(log_beta(a + more, b + fewer) - log_beta(a, b) for a, b, more, fewer in pairs)


def _given_the_follow_up(shapes: np.ndarray, added: np.ndarray | None) -> np.ndarray:
    return shapes if added is None else (shapes[:, None] if shapes.ndim == 2 else shapes) + added


def updates(model: AreaModel, latent: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    """The successes and failures that each rate has seen, given z."""
    data = model.data
    failures = data.respondents - data.successes
    if not _nonignorable(model):
        return [(data.successes, failures), (data.respondents, data.nonrespondents)]
    return [
        (data.successes + latent, data.sampled - data.successes - latent),
        (failures, data.nonrespondents - latent),
        (data.successes, latent),
    ]


def _beta_binomials(model: AreaModel, shapes: list[Any], log_beta: Any, which: Any) -> Any:
    return sum(
        log_beta(a + successes[which], b + failures[which]) - log_beta(a, b)
        for a, b, (successes, failures) in zip(
            shapes[::2], shapes[1::2], model.updates(None), strict=True
        )
    )


def evidence(model: Any, shapes: np.ndarray, which: Any = ALL) -> np.ndarray:
    """Draws by the areas at `which`: the log-likelihood given the Beta parameters alone."""
    shapes = shapes if shapes.ndim == 2 else shapes[:, which]
    if not _nonignorable(model):
        return np.asarray(_beta_binomials(model, by_area(shapes), special.betaln, which))
    from nonignorable.models.nonresponse import latent_sum

    added, counts = _of_the_follow_up(model), model.counts(which)
    sums = np.empty((len(shapes), counts.shape[1]))

    def fill(block: slice) -> None:
        def add_up(shapes: np.ndarray, counts: np.ndarray) -> np.ndarray:
            found = np.empty((len(shapes), counts.shape[1]))
            latent_sum.log_sums(shapes, counts, found)
            latent_sum.add_first_terms(shapes, counts, found)
            return found

        own = None if added is None else added[which]
        sums[block] = _area_by_area(add_up, _given_the_follow_up(shapes[block], own), counts)
        if own is not None:
            sums[block] += _follow_up_evidence(by_area(shapes[block]), own, special.betaln)

    in_blocks(fill, len(shapes))
    return sums


def draw_latent(model: Any, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """z given the Beta parameters alone, if the rates depend on it."""
    if not model._rates_depend_on_latent:
        return None
    from nonignorable.models.nonresponse import latent_sum

    def draw(shapes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        uniform = rng.random((len(shapes), counts.shape[1]))
        sums = np.empty(uniform.shape)
        drawn = np.empty(uniform.shape, dtype=np.int64)

        def fill(block: slice) -> None:
            latent_sum.log_sums(shapes[block], counts, sums[block])
            latent_sum.draw_latent(shapes[block], counts, sums[block], uniform[block], drawn[block])

        in_blocks(fill, len(shapes))
        return drawn

    added = _of_the_follow_up(model)
    latent = _area_by_area(draw, _given_the_follow_up(shapes, added), model.counts())
    return latent if added is None else latent + added[:, 0]


def _area_by_area(kernel: Any, shapes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Call a kernel that takes one set of shapes for all its areas."""
    if shapes.ndim == 2:
        return kernel(shapes, counts)
    areas = range(counts.shape[1])
    return np.hstack([kernel(shapes[:, area].copy(), counts[:, [area]].copy()) for area in areas])


def draw_rates(
    model: AreaModel, shapes: np.ndarray, latent: Any, rng: np.random.Generator
) -> Draws:
    """The rates of every area, given their Beta parameters and z."""
    parameters = by_area(shapes)
    return {
        rate: rng.beta(a + successes, b + failures)
        for rate, a, b, (successes, failures) in zip(
            model.rates, parameters[::2], parameters[1::2], model.updates(latent), strict=True
        )
    }


def log_likelihood(model: Any, shapes: list[Any]) -> Any:
    """The sum of `evidence` over the areas, in PyTensor."""
    from pymc.distributions.dist_math import betaln

    if not _nonignorable(model):
        return _beta_binomials(model, shapes, betaln, ALL).sum()
    from nonignorable.models.nonresponse.latent_op import summed_over_latent

    if (added := _of_the_follow_up(model)) is None:
        return summed_over_latent(shapes, model.counts())
    updated = [shape + own for shape, own in zip(shapes, added.T, strict=True)]
    rest = summed_over_latent(updated, model.counts())
    return rest + _follow_up_evidence(shapes, added, betaln).sum()


def potential(model: AreaModel, built: Any) -> Any:
    """The likelihood of a subclass that works with the rates summed out."""
    return log_likelihood(model, model.beta_parameters(built))


def means(model: AreaModel, free: list[Any], math: Any) -> tuple[list[Any], Any]:
    """Every μ from unbounded coordinates, and the log Jacobian.

    In the nonignorable model the data fix two combinations of the means and barely touch a third,
    along a curve. The coordinates straighten it: they are the logits of the response rate, and of
    the share of successes among respondents and among nonrespondents.
    """
    shares = [1 / (1 + math.exp(-value)) for value in free]
    jacobian = sum(math.log(share * (1 - share)) for share in shares)
    if not model._rates_depend_on_latent:
        return shares, jacobian
    response, seen, hidden = shares
    p = response * seen + (1 - response) * hidden
    rest = response * (1 - seen) + (1 - response) * (1 - hidden)
    jacobian = jacobian + math.log(response * (1 - response) / (p * rest))
    return [p, response * (1 - seen) / rest, response * seen / p], jacobian

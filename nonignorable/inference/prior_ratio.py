"""The ratio of a model's prior to one that a stock sampler handles. Nothing is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from nonignorable.inference.sampler import Shortcuts, Unsuited
from nonignorable.models import statement
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.priors import (
    ByDomain,
    describe,
    half_normal_sd,
    is_common,
    is_one_distribution,
)
from nonignorable.models.refusals import first_unhandled, unrecognised
from nonignorable.support import compat
from nonignorable.support.errors import InputError

LogDensity = Callable[[np.ndarray], np.ndarray]
"""From draws of a variable to their log density, up to a constant: by domain, if it factors so."""


def refusal(model: Model[Any], shortcuts: Shortcuts) -> str | None:
    """Name a prior that plainly does more than give one of the stock variables a new density."""

    def simple(name: str, prior: Any) -> bool:
        if model._is_built_in(name, prior):
            return True
        if not shortcuts.can_reweight(model, name):
            return False
        if isinstance(prior, ByDomain):
            groups = _groups(model, prior)
            return name in model.dims and all(is_one_distribution(part) for _, part in groups)
        return is_one_distribution(prior)

    return first_unhandled(model, simple)


def _groups(model: Model[Any], prior: ByDomain) -> list[tuple[list[int], Any]]:
    return [group[:2] for group in prior.groups(model.data.domains, shared=False, merge=True)]


class PriorRatio:
    """The ratio of the model's priors in `names` to those of its `stock` model."""

    def __init__(self, model: Model[Any], shortcuts: Shortcuts) -> None:
        self.model, self._shortcuts = model, shortcuts
        self.stock = shortcuts.stock_model(model)
        self.names = unrecognised(model)
        self.new = {name: log_density(model, name, model.priors[name]) for name in self.names}
        defaults = self.stock.priors
        self._old = {name: log_density(self.stock, name, defaults[name]) for name in self.names}

    def __call__(self, draws: Draws, *, by_domain: bool = False) -> np.ndarray:
        """The log ratio: draws by one column, or by domains if that is asked and it factors so."""
        size = size_of(draws)
        terms = []
        with np.errstate(all="ignore"):
            for name in self.names:
                for term in (self._new_density(name, draws[name]), -self._old[name](draws[name])):
                    terms.append(term.reshape(size, *term.shape[1:2], -1).sum(axis=-1))
            if not (by_domain and all(term.ndim == 2 for term in terms)):
                terms = [term.reshape(size, -1).sum(axis=1, keepdims=True) for term in terms]
            total = sum(terms, np.zeros((size, 1)))
        return np.where(np.isnan(total), -np.inf, total)

    def _new_density(self, name: str, values: np.ndarray) -> np.ndarray:
        try:
            return self.new[name](values)
        except ValueError as error:  # PyMC's, for a parameter outside its range.
            prior = describe(self.model.priors[name])
            fault = str(error).splitlines()[0]
            raise InputError(
                f"Cannot use {prior} as the prior for {name}: {fault}. Correct its parameters."
            ) from error

    def working(self, draws: Draws) -> Draws:
        """The free variables of the `pm.Model` from which these priors' variables are made."""
        working = {}
        for name in self.names:
            prior, alias = self.model.priors[name], self._shortcuts.variable_name(self.model, name)
            if alias.endswith("_raw"):
                working[alias] = draws[name]
            if isinstance(prior, ByDomain):
                working |= prior.parts(alias, self.model.data.domains, draws[name])
        return working


def with_functions_called(model: Model[Any]) -> Model[Any]:
    """The model with a function's present distribution in its place, wherever that is all it does.

    A function may read variables of the user's, which can change before it is called again.
    """
    distributions = {}
    for name, prior in model.priors.items():
        if callable(prior):
            with suppress(Unsuited):
                distributions[name] = _alone(model, name, prior, model.data.domains)
    return model.with_priors(**distributions) if distributions else model


def log_density(model: Model[Any], name: str, prior: Any) -> LogDensity:
    """One prior's density. It raises `Unsuited` if the prior is more than that."""
    if isinstance(prior, ByDomain):
        return _by_domain(model, name, prior)
    if isinstance(prior, str) and prior in ("flat", "uniform"):
        return lambda values: np.zeros(values.shape[:2])
    if isinstance(prior, str):
        return _interpreted(statement.built(model, {})[name])
    common = None if len(model.dims.get(name, ())) > 1 else common_density(prior)
    return common or _interpreted(_alone(model, name, prior, model.data.domains))


def _by_domain(model: Model[Any], name: str, prior: ByDomain) -> LogDensity:
    densities = []
    for positions, part in _groups(model, prior):
        labels = tuple(model.data.domains[position] for position in positions)
        density = common_density(part) or _interpreted(_alone(model, name, part, labels))
        densities.append((positions, density))

    def joined(values: np.ndarray) -> np.ndarray:
        result = np.empty(values.shape)
        for positions, density in densities:
            result[:, positions] = density(values[:, positions]).reshape(len(values), -1)
        return result

    return joined


def common_density(prior: Any) -> LogDensity | None:
    """A shortcut that spares the commonest priors the import of PyMC."""
    if (bounds := is_common(prior, "Uniform")) is not None:
        return lambda x: np.where((x >= bounds[0]) & (x <= bounds[1]), 0.0, -np.inf)
    if (beta := is_common(prior, "Beta")) is not None:
        return lambda x: (
            special.xlogy(beta[0] - 1, x) + special.xlog1py(beta[1] - 1, -x) + _in(x, 1)
        )
    if (gamma := is_common(prior, "Gamma")) is not None:
        return lambda x: special.xlogy(gamma[0] - 1, x) - gamma[1] * x + _in(x, np.inf)
    if (normal := is_common(prior, "Normal")) is not None:
        return lambda x: -0.5 * ((x - normal[0]) / normal[1]) ** 2
    if is_common(prior, "Shrinkage") is not None:
        return lambda x: -2 * np.log1p(x) + _in(x, np.inf)
    if sd := half_normal_sd(prior):
        return lambda x: -0.5 * (x / sd) ** 2 + _in(x, np.inf)
    return None


def _in(values: np.ndarray, upper: float) -> np.ndarray:
    return np.where((values >= 0) & (values <= upper), 0.0, -np.inf)


def _alone(model: Model[Any], name: str, prior: Any, domains: tuple[str, ...]) -> Any:
    """The prior's variable, in a `pm.Model` of its own. Truncating it would change a constant."""
    compat.pymc()
    import pymc as pm

    from nonignorable.models.parts import ranges
    from nonignorable.models.parts.variables import create

    dims = model.dims.get(name, ())
    coords = model.coords() | {"domain": list(domains)}
    more = Unsuited(f"the prior on {name} is more than a density for {name} itself")
    with compat.interpreted(), pm.Model(coords=coords, model=None) as alone:
        try:
            variable = create(name, prior, None, dims)
        except (KeyError, AttributeError) as error:  # It reads the model's other variables.
            raise more from error
    if alone.free_RVs != [variable] or len(alone.named_vars) > 1 or variable.ndim != len(dims):
        raise more
    # A transform such as `ordered` is a constraint.
    transform = alone.rvs_to_transforms[variable]
    is_usual = type(transform) is type(ranges.default_transform(variable)) or not callable(prior)
    if not is_usual or variable.dtype != "float64" or ranges.point_masses(variable):
        raise more
    return variable


def _interpreted(variable: Any) -> LogDensity:
    import pytensor.tensor as pt

    from nonignorable.models.parts import graph

    op, node = variable.owner.op, variable.owner
    if graph.is_logit_normal(node):
        # PyMC derives this density afresh each time, which takes longer than the sampling.
        mu, sigma = graph.values_now(op.dist_params(node))
        if np.all(sigma > 0):
            return lambda x: -0.5 * ((special.logit(x) - mu) / sigma) ** 2 - np.log(x * (1 - x))
    if type(op).__module__ == "pymc.distributions.continuous":
        # These densities broadcast over draws as they are.
        value = pt.tensor(shape=(None, *variable.type.shape), dtype=variable.dtype)
        function = graph.function([value], [graph.log_density(variable, value)])
        return lambda values: np.broadcast_to(function(values)[0], values.shape)
    value = variable.type()
    evaluator = graph.Evaluator([graph.log_density(variable, value)], [value])
    return lambda values: evaluator({value: values}, len(values))[0]


def log_prior_of_sds(model: Model[Any], names: list[str]) -> Callable[[np.ndarray], np.ndarray]:
    """The density of the logarithms of the named sds, for each row of them."""
    densities = [log_density(model, name, model.priors[name]) for name in names]

    def log_prior(log_sds: np.ndarray) -> np.ndarray:
        total = log_sds.sum(axis=1)
        with np.errstate(all="ignore"):
            for density, values in zip(densities, np.exp(log_sds.T), strict=True):
                total = total + density(values)
        return np.where(np.isnan(total), -np.inf, total)

    return log_prior

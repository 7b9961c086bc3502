"""Priors as other libraries write them: PyMC, SciPy, PreliZ and pymc-extras.

Each becomes a `Prior` where one says the same, so that it is saved, and is sampled as quickly. None
of those libraries is imported to find out whether a prior is theirs.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.record import domain_name
from nonignorable.models.labelled_priors import check_labels
from nonignorable.models.priors import Prior
from nonignorable.support import compat
from nonignorable.support.errors import InputError, listing

Shape = tuple[int, ...]
Dims = tuple[str, ...]

# SciPy's families as PyMC's, from their shapes, location and scale.
_FROM_SCIPY: dict[str, Callable[..., Prior]] = {
    "norm": lambda loc, scale: Prior("Normal", loc, scale),
    "uniform": lambda loc, scale: Prior("Uniform", loc, loc + scale),
    "t": lambda df, loc, scale: Prior("StudentT", df, mu=loc, sigma=scale),
    "cauchy": lambda loc, scale: Prior("Cauchy", loc, scale),
    "laplace": lambda loc, scale: Prior("Laplace", loc, scale),
    "logistic": lambda loc, scale: Prior("Logistic", loc, scale),
    "triang": lambda c, loc, scale: Prior("Triangular", loc, loc + scale, loc + c * scale),
    "truncnorm": lambda a, b, loc, scale: Prior(
        "TruncatedNormal", loc, scale, lower=loc + a * scale, upper=loc + b * scale
    ),
}
# Those that PyMC has only with their lower end at 0.
_FROM_SCIPY_AT_ZERO: dict[str, Callable[..., Prior]] = {
    "gamma": lambda a, scale: Prior("Gamma", a, 1 / scale),
    "chi2": lambda df, scale: Prior("Gamma", df / 2, 0.5 / scale),
    "expon": lambda scale: Prior("Exponential", 1 / scale),
    "halfnorm": lambda scale: Prior("HalfNormal", scale),
    "halfcauchy": lambda scale: Prior("HalfCauchy", scale),
    "invgamma": lambda a, scale: Prior("InverseGamma", a, scale),
    "lognorm": lambda s, scale: Prior("LogNormal", np.log(scale), s),
    "weibull_min": lambda c, scale: Prior("Weibull", c, scale),
}
# The PyMC distributions that have fast samplers, from the parameters of PyTensor's operations.
_FROM_PYTENSOR: dict[str, Callable[..., Prior | None]] = {
    "beta": lambda alpha, beta: Prior("Beta", alpha, beta),
    "uniform": lambda lower, upper: Prior("Uniform", lower, upper),
    "normal": lambda mu, sigma: Prior("Normal", mu, sigma) if np.all(sigma) else None,
    "halfnormal": lambda loc, sigma: None if np.any(loc) else Prior("HalfNormal", sigma),
    "gamma": lambda alpha, scale: Prior("Gamma", alpha, _rate(scale)),
    "exponential": lambda scale: Prior("Exponential", _rate(scale)),
}


def translated(name: str, prior: Any, shape: Shape = (), dims: Dims = ()) -> Any:
    """Another library's prior in one of our forms, for a parameter of that `shape` and `dims`."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(prior).__mro__}
    if "preliz" in libraries:
        return _of_preliz(name, prior)
    if "scipy" in libraries:
        return _of_scipy(name, prior)
    if hasattr(prior, "create_variable"):
        return _of_pymc_extras(prior, dims) or VariableFactory(deepcopy(prior))
    if "pytensor" in libraries and getattr(prior, "owner", None):
        return _of_pymc(prior, shape) or prior
    return prior


def _rate(scale: np.ndarray) -> np.ndarray:
    """The rate as it was typed, before PyMC took its reciprocal."""
    return np.vectorize(lambda own: float(f"{1 / own:.15g}"))(scale)


def _of_pymc(dist: Any, shape: Shape) -> Prior | None:
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import graph_inputs

    from nonignorable.models.parts import graph

    op, found = dist.owner.op, dist.type.shape
    is_stock = type(op).__module__ in (
        "pytensor.tensor.random.basic",
        "pymc.distributions.continuous",
    )
    if not is_stock or op.name not in _FROM_PYTENSOR or None in found or len(found) > 1:
        return None
    parameters = op.dist_params(dist.owner)
    if not all(isinstance(leaf, Constant) for leaf in graph_inputs(parameters)):
        return None
    # A vector where one value would do asks for a value in each domain.
    values = [
        np.broadcast_to(value, found) if found != shape else value.squeeze()
        for value in graph.values_now(parameters)
    ]
    return _FROM_PYTENSOR[op.name](*values)


def _of_scipy(name: str, prior: Any) -> Any:
    from scipy import stats

    if isinstance(prior, stats.rv_continuous) and not prior.numargs:
        prior = prior()
    if isinstance(prior, stats.gaussian_kde) and prior.d == 1:
        sd = np.sqrt(prior.covariance.item())
        return compat.pymc().NormalMixture.dist(prior.weights, prior.dataset[0], sd)
    kind = type(prior).__name__
    if kind == "dirichlet_frozen":
        return Prior("Dirichlet", prior.alpha)
    if kind == "Normal":
        return Prior("Normal", prior.mu, prior.sigma)
    if kind == "Uniform":
        return Prior("Uniform", prior.a, prior.b)
    if isinstance(getattr(prior, "dist", None), stats.rv_continuous):
        return _of_frozen(name, prior)
    is_discrete = any(own.__name__ == "DiscreteDistribution" for own in type(prior).__mro__)
    if is_discrete or not all(hasattr(prior, method) for method in ("icdf", "logpdf", "support")):
        raise _not_continuous(name, f"SciPy's {kind}", "scipy.stats.beta(2, 8)")
    return _by_density(name, str(prior), prior.logpdf, prior.icdf, prior.support())


def _of_frozen(name: str, prior: Any) -> Any:
    from scipy import stats

    family = prior.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, prior.args, strict=False)) | prior.kwds
    given = {
        key: np.array(own) if isinstance(own, list | tuple) else own for key, own in given.items()
    }
    given = {key: pd.Series(own) if isinstance(own, Mapping) else own for key, own in given.items()}
    if len({hasattr(own, "index") for own in given.values() if np.ndim(own)}) > 1:
        raise InputError(
            f"The prior for {name} has one parameter by label and another as a list. "
            "Give both by label."
        )
    *shapes, loc, scale = (given[key] for key in names)
    if type(family).__module__ == stats.norm.__module__ and hasattr(stats, family.name):
        if family.name in _FROM_SCIPY:
            return _FROM_SCIPY[family.name](*shapes, loc, scale)
        if family.name in _FROM_SCIPY_AT_ZERO and not np.any(loc):
            return _FROM_SCIPY_AT_ZERO[family.name](*shapes, scale)
        if family.name == "beta" and not np.any(loc) and np.all(scale == 1):
            return Prior("Beta", *shapes)
    text = f"scipy.stats.{family.name}({', '.join(f'{key}={given[key]}' for key in names)})"
    return _by_density(name, text, prior.logpdf, prior.ppf, prior.support())


def _of_preliz(name: str, prior: Any) -> Any:
    kind = type(prior).__name__
    if not getattr(prior, "is_frozen", False) or prior.kind != "continuous":
        raise _not_continuous(name, f"PreliZ's {kind}", "preliz.Beta(2, 8)")
    if kind in ("Truncated", "Censored"):
        inner = _of_preliz(name, prior.dist)
        if kind == "Censored" or isinstance(inner, Prior):
            return Prior(kind, inner, lower=prior.lower, upper=prior.upper)
    elif kind == "Mixture":
        return Prior(kind, prior.weights, [_of_preliz(name, part) for part in prior.dist])
    elif kind == "Hurdle":
        kind += type(prior.dist).__name__
        return Prior(kind, psi=prior.psi, **prior.dist.params_dict)
    elif kind == "Dirichlet":
        return Prior(kind, prior.alpha)
    elif kind in ("Beta", "Gamma", "Normal", "Uniform") or _pymc_agrees(prior):
        return Prior(kind, **prior.params_dict)
    given = ", ".join(f"{key}={value}" for key, value in prior.params_dict.items())
    return _by_density(name, f"preliz.{kind}({given})", prior.logpdf, prior.ppf, prior.support)


def _pymc_agrees(prior: Any) -> bool:
    """Whether PyMC's distribution of that name is PreliZ's. A parameter's meaning may differ."""
    family: Any = getattr(compat.pymc(), type(prior).__name__, None)
    from nonignorable.models.parts import graph

    try:
        dist, points = family.dist(**prior.params_dict), [prior.ppf(0.2), prior.ppf(0.9)]
    except (AttributeError, TypeError, ValueError):
        return False
    theirs = graph.values_now([graph.log_density(dist, np.float64(point)) for point in points])
    return bool(
        np.allclose(np.exp(theirs), [prior.pdf(point) for point in points], rtol=1e-6, atol=0)
    )


def _not_continuous(name: str, what: str, example: str) -> InputError:
    return InputError(
        f"The prior for {name} is {what}, which is not one continuous distribution with all its "
        f"parameters given. Give one like {example}."
    )


def _by_density(name: str, text: str, log_density: Any, quantile: Any, ends: Any) -> Any:
    compat.pymc()
    from nonignorable.models.parts.black_box import by_density

    if np.ndim(median := quantile(0.5)) or not np.isfinite(median):
        raise InputError(
            f"The prior for {name}, {text}, needs one valid number for each of its parameters. "
            "For several domains, give a mapping from their labels to distributions."
        )
    return by_density(text, log_density, quantile, (float(ends[0]), float(ends[1])))


def _of_pymc_extras(prior: Any, dims: Dims = ()) -> Prior | None:
    """A `Prior`, unless it is transformed or not centred, or has dimensions that ours cannot."""
    if not type(prior).__module__.startswith("pymc_extras") or (prior.dims or dims) != dims:
        return None
    if type(prior).__name__ == "Censored":
        inner = _of_pymc_extras(prior.distribution, dims)
        return inner and Prior("Censored", inner, lower=prior.lower, upper=prior.upper)
    if type(prior).__name__ != "Prior" or prior.transform or not prior.centered:
        return None
    parameters = dict(prior.parameters)
    for key, value in parameters.items():
        if hasattr(value, "create_variable"):
            parameters[key] = _of_pymc_extras(value)
    if any(value is None or hasattr(value, "owner") for value in parameters.values()):
        return None
    return Prior(prior.distribution, **parameters)


@dataclass(frozen=True, eq=False)
class VariableFactory:
    """A prior of pymc-extras's that makes its own variables, as a function of `(name, dims)`."""

    factory: Any

    @property
    def description(self) -> str:
        return str(self.factory)

    def __call__(self, name: str, dims: Dims) -> Any:
        coords, factory = compat.pymc().modelcontext(None).coords, deepcopy(self.factory)
        innermost = getattr(factory, "dist", factory)
        if dims and not innermost.dims:
            innermost.dims = dims  # Otherwise all the domains would have one value.
        if unknown := [dim for dim in innermost.dims or () if dim not in coords]:
            raise InputError(
                f"The prior for {name} has the dimension {unknown[0]!r}, which the model lacks. "
                f"Choose from {listing(coords)}."
            )
        _align(name, innermost, coords)
        return factory.create_variable(name)


def _align(name: str, factory: Any, coords: dict[str, Any]) -> None:
    """Put labelled arrays in the model's order, since pymc-extras reads them by position."""
    for key, value in getattr(factory, "parameters", {}).items():
        for dim in set(getattr(value, "coords", ())) & set(coords):
            value = value.assign_coords({dim: [domain_name(label) for label in value[dim].values]})
            labels = [domain_name(label) for label in coords[dim]]
            check_labels(name, value[dim].values.tolist(), labels, dim, every=True)
            factory.parameters[key] = value = value.sel({dim: labels})
        if hasattr(value, "coords"):
            factory.parameters[key] = value.transpose(*factory.dims, missing_dims="ignore").values
        _align(name, value, coords)

"""How a prior, in any of its forms, becomes a variable of the current PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from nonignorable.models.parts import distributions
from nonignorable.models.priors import (
    POSITIVE,
    REAL,
    UNIT,
    ByDomain,
    Prior,
    Range,
    Unsaved,
    check_labels,
    describe,
    is_common,
    varies_by_domain,
)
from nonignorable.support.errors import InputError, listing, suggestion

Dims = tuple[str, ...]


def create(name: str, prior: Any, support: Range | None, dims: Dims = ()) -> Any:
    """Add the variable, truncated to its `support`.

    A hyperparameter or the shift has no `dims`, and takes one value for each domain if its prior
    gives that many.
    """
    if isinstance(prior, Unsaved):
        raise InputError(
            f"The prior for {name} ({prior.description}) was code, which is not saved. "
            f"Give it again with with_priors({name}=...)."
        )
    if isinstance(prior, ByDomain):
        return _by_domain(name, prior, support, dims)
    if callable(prior):
        return _from_function(name, prior, dims)
    return _from_distribution(name, prior, support, _shape(dims), dims)


def _shape(dims: Dims) -> tuple[int, ...]:
    coords = pm.modelcontext(None).coords
    return tuple(len(coords[dim]) for dim in dims)


def _lengths(variable: Any) -> tuple[int, ...]:
    known = variable.type.shape
    return known if None not in known else tuple(variable.shape.eval().tolist())


def _misshapen(name: str, prior: Any, found: tuple[int, ...], dims: Dims) -> InputError:
    wanted = f"the shape {_shape(dims)}, by {' and '.join(dims)}" if dims else "one value"
    if varies_by_domain(name):
        wanted = f"one value, or one for each of the {_shape(('domain',))[0]:,} domains"
    return InputError(
        f"The prior for {name} ({describe(prior)}) has the shape {found}. Give it {wanted}."
    )


def _from_function(name: str, prior: Any, dims: Dims) -> Any:
    model = pm.modelcontext(None)
    returned = prior(name, dims)
    if returned is None and name not in model:
        raise InputError(f"The prior for {name} ({describe(prior)}) must return its variable.")
    variable = model[name] if returned is None else pt.as_tensor(returned)
    found = _lengths(variable)
    if varies_by_domain(name) and found:
        dims = ("domain",)
    if name in model:
        if found != _shape(dims):
            raise _misshapen(name, prior, found, dims)
        if dims:
            model.named_vars_to_dims[name] = dims
        return variable
    if found != _shape(dims):
        # One value may serve every domain, and one row both outcomes.
        try:
            np.broadcast_to(np.empty(found), _shape(dims))
        except ValueError:
            raise _misshapen(name, prior, found, dims) from None
        variable = pt.broadcast_to(variable.reshape(found), _shape(dims))
    return pm.Deterministic(name, variable.astype("float64"), dims=dims or None)


def _from_distribution(
    name: str, prior: Any, support: Range | None, shape: tuple[int, ...], dims: Dims
) -> Any:
    """`dims` name the axes of `shape`, unless the variable is part of a prior by domain."""
    if is_common(prior, "Shrinkage") is not None:
        return distributions.shrinkage(name, shape=shape, dims=dims or None)
    if (normal := is_common(prior, "Normal")) and normal[1] == 0:
        return pm.Deterministic(name, pt.full(shape, normal[0], "float64"), dims=dims or None)
    try:
        dist = _distribution(name, prior) if isinstance(prior, Prior) else prior
        found = _lengths(dist)
        joint_axes = dist.owner.op.ndim_supp
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"Cannot use {describe(prior)} as the prior for {name}: {error}"
        ) from error
    if varies_by_domain(name) and found and not shape:
        shape = _shape(("domain",))
        dims = ("domain",)
    if name.startswith("theta") and len(shape) == 3 and not (joint_axes and found[-1] == shape[-1]):
        raise InputError(
            f"{describe(prior)} does not give shares that sum to 1 over {shape[-1]} bins. "
            "Use a Dirichlet of that length, or a function."
        )
    pairs = zip(found[::-1], shape[::-1], strict=False)
    if len(found) > len(shape) or any(given not in (1, wanted) for given, wanted in pairs):
        raise _misshapen(name, prior, found, dims)
    if not dist.dtype.startswith("float"):
        raise InputError(f"{name} is continuous, but {describe(prior)} is not. Choose another.")
    return _register(name, change_dist_size(dist, shape[: len(shape) - joint_axes]), support, dims)


def _distribution(name: str, prior: Prior) -> Any:
    family: Any = getattr(pm, prior.distribution, None)
    if not hasattr(family, "dist"):
        known = [word for word in dir(pm) if hasattr(getattr(pm, word), "dist")]
        raise ValueError(f"PyMC has no such distribution.{suggestion(prior.distribution, known)}")

    univariate = family.__module__ == "pymc.distributions.continuous"

    def value(key: object, given: Any) -> Any:
        if isinstance(given, Prior):
            return _nested(f"{name}_{key}", given)
        if isinstance(given, dict):
            return _in_domain_order(name, given)
        if isinstance(given, int | float | list) and univariate and key not in ("shape", "size"):
            # With one type, NUTS sees one graph whatever the numbers.
            return np.asarray(given, dtype=float)
        return np.asarray(given) if isinstance(given, list) else given

    return family.dist(
        *(value(index, given) for index, given in enumerate(prior.arguments)),
        **{key: value(key, given) for key, given in prior.parameters.items()},
    )


def _nested(name: str, prior: Prior) -> Any:
    """A prior's parameter that has a prior of its own, which all domains share."""
    return _from_distribution(name, prior, None, (), ())


def _in_domain_order(name: str, values: dict[str, Any]) -> np.ndarray:
    domains = pm.modelcontext(None).coords.get("domain", ())
    check_labels(name, values, domains)
    if absent := [label for label in domains if label not in values]:
        raise InputError(f"The prior for {name} has no value for {listing(absent)}. List them all.")
    return np.array([values[label] for label in domains], dtype=float)


def _register(name: str, dist: Any, support: Range | None, dims: Dims) -> Any:
    """Name a distribution, keeping it inside the range that its parameter can take."""
    model = pm.modelcontext(None)
    lower, upper = own_range(dist)
    options = {}
    if support is not None and (lower < support[0] or upper > support[1]):
        lower, upper = max(lower, support[0]), min(upper, support[1])
        if lower >= upper:
            raise InputError(f"The prior for {name} has no mass in {support}. Choose one that has.")
        top = upper if upper < np.inf else None
        if _can_truncate(dist):
            dist = pm.Truncated.dist(dist, lower, top, shape=_lengths(dist))
        else:
            start = lower + 1 if top is None else (lower + top) / 2
            options["default_transform"] = transforms.Interval(lower, top)
            options["initval"] = np.full(_lengths(dist), start)
    return model.register_rv(dist, name, dims=dims or None, **options)


def own_range(dist: Any) -> Range:
    """The values that a distribution can take, as its default transform gives them."""
    own = transforms._default_transform(dist.owner.op, dist)
    lower, upper = {"log": POSITIVE, "logodds": UNIT}.get(getattr(own, "name", ""), REAL)
    if hasattr(own, "args_fn"):
        low, high = own.args_fn(*dist.owner.inputs)
        lower = lower if low is None else float(np.min(low.eval()))
        upper = upper if high is None else float(np.max(high.eval()))
    return lower, upper


def _can_truncate(dist: Any) -> bool:
    """Whether PyMC can, with no change to the density but a constant."""
    if not isinstance(dist.owner.op, RandomVariable):
        return False  # It is built from others, and may not know its own range.
    if set(ancestors(dist.owner.inputs)) & set(pm.modelcontext(None).free_RVs):
        return False
    try:
        halves = np.full(_lengths(dist), 0.5)
        pm.icdf(dist, halves), pm.logcdf(dist, halves)
    except NotImplementedError:
        return False
    return True


def _by_domain(name: str, prior: ByDomain, support: Range | None, dims: Dims) -> Any:
    """One variable for each kind of distribution among the domains' priors, joined in order."""
    domains = pm.modelcontext(None).coords["domain"]
    shared = not dims
    dims = dims or ("domain",)
    groups = prior.groups(domains, shared=shared, merge=len(dims) == 1)
    if len(groups) == 1 and len(dims) == 1:
        return _from_distribution(name, groups[0][1], support, _shape(dims), dims)
    joined = pt.zeros(_shape(dims))
    for number, (positions, part, alike) in enumerate(groups, 1):
        shape = () if alike else (len(positions), *_shape(dims[1:]))
        values = _from_distribution(f"{name}_{number}_raw", part, support, shape, ())
        joined = joined[np.array(positions)].set(values)
    return pm.Deterministic(name, joined, dims=dims)

"""How a prior, in any of its forms, becomes a variable of the current PyMC model."""

import itertools
import warnings
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor.random.op import RandomVariable

from nonignorable.data.record import domain_name
from nonignorable.models.labelled_priors import in_order
from nonignorable.models.parts import distributions, graph, ranges
from nonignorable.models.priors import (
    REAL,
    ByDomain,
    Prior,
    Range,
    Unsaved,
    describe,
    holds_components,
    is_common,
    varies_by_domain,
)
from nonignorable.models.spellings import translated
from nonignorable.support.errors import InputError, suggestion

Dims = tuple[str, ...]
_JUST_INSIDE = 1e-12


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


def _labels(dim: str) -> list[str]:
    return [domain_name(label) for label in pm.modelcontext(None).coords.get(dim) or ()]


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
        dist = prior
        if isinstance(prior, Prior):
            dim = dims[0] if dims else "domain"
            dist = _distribution(name, in_order(name, prior, _labels(dim), dim))
        if not ranges.is_random(dist):
            raise ValueError("it is a formula, and not one distribution. Write it as a function.")
        dist = _with_hyperpriors(name, dist)
        found = _lengths(dist)
        joint_axes = dist.owner.op.ndim_supp
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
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
    dist = change_dist_size(dist, shape[: len(shape) - joint_axes])
    return (_censored if ranges.is_censored(dist) else _register)(name, dist, support, dims)


def _distribution(name: str, prior: Prior) -> Any:
    family: Any = getattr(pm, prior.distribution, None)
    if not hasattr(family, "dist"):
        known = [word for word in dir(pm) if hasattr(getattr(pm, word), "dist")]
        raise ValueError(f"PyMC has no such distribution.{suggestion(prior.distribution, known)}")

    univariate = family.__module__ == "pymc.distributions.continuous"

    def value(key: int | str, given: Any, suffix: str = "") -> Any:
        if isinstance(given, list) and not all(isinstance(it, Real | list) for it in given):
            return [value(key, part, f"_{place}") for place, part in enumerate(given)]
        given = translated(name, given)
        if isinstance(given, Prior) and holds_components(prior, key):
            return _distribution(f"{name}{suffix}", given)
        if isinstance(given, Prior):  # A hyperparameter, which all domains share.
            return _from_distribution(f"{name}_{key}{suffix}", given, None, (), ())
        if isinstance(given, int | float | list) and univariate and key not in ("shape", "size"):
            # With one type, NUTS sees one graph whatever the numbers.
            return np.asarray(given, dtype=float)
        return np.asarray(given) if isinstance(given, list) else given

    with warnings.catch_warnings():
        # Such as that a Wald's shift or a mixture's range will trouble PyMC's own transform.
        warnings.simplefilter("ignore", UserWarning)
        return family.dist(
            *(value(index, given) for index, given in enumerate(prior.arguments)),
            **{key: value(key, given) for key, given in prior.parameters.items()},
        )


def _with_hyperpriors(name: str, dist: Any) -> Any:
    """The distribution, with a variable of the model for each `.dist()` among its parameters."""
    model = pm.modelcontext(None)
    hyperpriors = {}
    for inner in _hyperparameters(dist):
        made = [own for own in model.named_vars.values() if getattr(own.tag, "of", None) is inner]
        if not made:
            stem = inner.name or f"{name}_hyper"
            names = (stem if count == 1 else f"{stem}_{count}" for count in itertools.count(1))
            unused = next(own for own in names if own not in model)
            made = [_from_distribution(unused, inner, None, _lengths(inner), ())]
            made[0].tag.of = inner  # Two priors that hold one distribution share its variable.
        hyperpriors[inner] = made[0]
    return graph.substitute([dist], hyperpriors)[0]


def _hyperparameters(dist: Any) -> list[Any]:
    """The unnamed draws that its density is given. Those that it mixes or censors are not."""
    found, named = [], pm.modelcontext(None).basic_RVs
    for inner in ranges.random_parents(dist.owner.inputs):
        if inner not in named:
            found += _hyperparameters(inner) if _is_a_component(inner, dist) else [inner]
    return list(dict.fromkeys(found))


def _is_a_component(inner: Any, dist: Any) -> bool:
    """Whether PyMC needs to know its distribution, and not just its value, to give the density."""
    if isinstance(dist.owner.op, RandomVariable) or inner not in dist.owner.inputs:
        return False
    stand_in = inner.type()
    try:
        density = graph.log_density(graph.substitute([dist], {inner: stand_in})[0], dist.type())
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return True
    return not graph.nearest([density], [stand_in])


def _censored(name: str, dist: Any, support: Range | None, dims: Dims) -> Any:
    """A censored prior as its uncensored variable, clipped, so that NUTS can rest on its limits.

    A limit at an end of the `support` is moved just inside, where a likelihood is finite.
    """
    uncensored, *limits = dist.owner.inputs
    ends, kept = support or REAL, list(support or REAL)
    for side, inward in enumerate([1, -1]):
        if ranges.is_fixed(limits[side]) and np.isfinite(ends[side]):
            room = inward * (graph.values_now([limits[side]])[0] - ends[side])
            if np.all(room >= 0):
                kept[side] = REAL[side]
                limits[side] = limits[side] + inward * _JUST_INSIDE * (room == 0)
    raw = _from_distribution(
        f"{name}_uncensored_raw", uncensored, (kept[0], kept[1]), _lengths(dist), dims
    )
    return pm.Deterministic(name, pt.clip(raw, *limits), dims=dims or None)


def _register(name: str, dist: Any, support: Range | None, dims: Dims) -> Any:
    """Name a distribution, keeping it inside the range that its parameter can take."""
    model = pm.modelcontext(None)
    support, (lower, upper) = support or REAL, ranges.own_range(dist)
    is_wider = lower < support[0] or upper > support[1]
    is_bounded = np.isfinite([lower, upper]).any() and not dist.owner.op.ndim_supp
    lower, upper = max(lower, support[0]), min(upper, support[1])
    if lower >= upper:
        raise InputError(f"The prior for {name} has no mass in {support}. Choose one that has.")
    options: dict[str, Any] = {}
    if is_wider and _can_truncate(dist):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of its own steps.
            dist = pm.Truncated.dist(
                dist, lower, upper if upper < np.inf else None, shape=_lengths(dist)
            )
    elif is_wider or (is_bounded and not ranges.has_a_fitting_transform(dist)):
        options = _kept_inside(dist, support, (lower, upper))
    elif ranges.default_transform(dist) is None:
        options = {"default_transform": None}  # PyMC would warn that a mixture has none.
    return model.register_rv(dist, name, dims=dims or None, **options)


def _kept_inside(dist: Any, support: Range, furthest: Range) -> dict[str, Any]:
    """A transform onto what the distribution's range shares with `support`, and a start there."""
    model = pm.modelcontext(None)

    def ends_of(own: Any) -> list[Any]:
        lower, upper = ranges.ends_of(own)
        return [pt.maximum(lower, support[0]), pt.minimum(upper, support[1])]

    def finite(ends: list[Any]) -> list[Any]:
        return [end if np.isfinite(far) else None for end, far in zip(ends, furthest, strict=True)]

    ends = ends_of(dist)
    if is_fixed := not ranges.random_parents(ends):
        at_first = graph.values_now(ends)
    else:
        point = model.initial_point(random_seed=0)
        by_values = graph.function(model.value_vars, model.replace_rvs_by_values(ends))
        at_first = by_values(*(point[own.name] for own in model.value_vars))

    def bounds(*inputs: Any) -> list[Any]:
        return finite(
            at_first if is_fixed else ends_of(dist.owner.op.make_node(*inputs).default_output())
        )

    lower, upper = at_first
    start = np.where(np.isinf(upper), lower + 1, upper - 1)
    if np.isfinite(furthest).all():
        start = (lower + upper) / 2
    return {
        "default_transform": transforms.Interval(bounds_fn=bounds),
        "initval": np.full(_lengths(dist), start),
    }


def _can_truncate(dist: Any) -> bool:
    """Whether PyMC can, with no change to the density but a constant."""
    if not isinstance(dist.owner.op, RandomVariable):
        return False  # It is built from others, and may not know its own range.
    if ranges.random_parents(dist.owner.inputs):
        return False
    try:
        halves = np.full(_lengths(dist), 0.5)
        pm.icdf(dist, halves), pm.logcdf(dist, halves)
    except NotImplementedError:
        return False
    return True


def _by_domain(name: str, prior: ByDomain, support: Range | None, dims: Dims) -> Any:
    """One variable for each kind of distribution among the labels' priors, joined in order."""
    whole = dims or ("domain",)
    groups = prior.groups(_labels(whole[0]), shared=not dims, merge=len(whole) == 1)
    if len(groups) == 1 and len(whole) == 1:
        return _from_distribution(name, groups[0][1], support, _shape(whole), whole)
    joined = with_listed(pt.zeros(_shape(whole)), name, prior, support, dims)
    return pm.Deterministic(name, joined, dims=whole)


def with_listed(values: Any, name: str, prior: ByDomain, support: Range | None, dims: Dims) -> Any:
    """`values`, with new variables in the places to which `prior` gives a distribution."""
    whole = dims or ("domain",)
    groups = prior.groups(_labels(whole[0]), shared=not dims, merge=len(whole) == 1)
    for number, (positions, part, alike) in enumerate(groups, 1):
        shape = () if alike else (len(positions), *_shape(whole[1:]))
        own = _from_distribution(f"{name}_{number}_raw", part, support, shape, ())
        values = values[np.array(positions)].set(own)
    return values

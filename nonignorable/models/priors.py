"""Priors as named data, and how each becomes a PyMC variable."""

import ast
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nonignorable.errors import InputError, suggestion

Range = tuple[float, float]
UNIT: Range = (0.0, 1.0)
POSITIVE: Range = (0.0, np.inf)
REAL: Range = (-np.inf, np.inf)

# Families that are understood without importing PyMC, with their parameters' defaults.
_COMMON: dict[str, dict[str, float | None]] = {
    "Uniform": {"lower": 0, "upper": 1},
    "Beta": {"alpha": None, "beta": None},
    "Gamma": {"alpha": None, "beta": None},
    "Normal": {"mu": 0, "sigma": 1},
    "Shrinkage": {},
}


class Prior:
    """A PyMC distribution by name, which can be printed, compared and saved.

    Parameters may be numbers, lists or other priors. One name is ours: "Shrinkage" has the density
    1/(1+τ)² on τ > 0.

    >>> Prior("Beta", 2, 8)
    Beta(alpha=2, beta=8)
    """

    def __init__(self, distribution: str, *arguments: Any, **parameters: Any) -> None:
        defaults = _COMMON.get(distribution, {})
        named = dict(zip(defaults, arguments, strict=False))
        if len(named) == len(arguments) and not named.keys() & parameters.keys():
            arguments, parameters = (), named | parameters
            if parameters.keys() <= defaults.keys():
                parameters = {key: parameters.get(key, value) for key, value in defaults.items()}
        self.distribution = distribution
        self.arguments = tuple(_plain(value) for value in arguments)
        self.parameters = {key: _plain(value) for key, value in parameters.items()}
        values = self.common(distribution)
        if None in self.parameters.values() or (values and not _valid(distribution, *values)):
            raise InputError(
                f"The prior {self} has missing or impossible parameters. Correct them."
            )

    def common(self, distribution: str) -> tuple[float, ...] | None:
        """The scalar parameters, if this is that common family. Uniform(0, 1) is a Beta too."""
        if distribution == "Beta" and self.common("Uniform") == (0, 1):
            return (1.0, 1.0)
        usual = distribution in _COMMON and list(self.parameters) == list(_COMMON[distribution])
        values = self.parameters.values()
        if self.distribution == distribution and usual and all(isinstance(v, Real) for v in values):
            return tuple(float(value) for value in values)
        return None

    @classmethod
    def parse(cls, text: str) -> "Prior":
        """Read a prior as it prints, such as "Beta(2, 8)". Nothing is evaluated."""

        def read(node: ast.expr) -> Any:
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                named = {str(item.arg): read(item.value) for item in node.keywords}
                return cls(node.func.id, *map(read, node.args), **named)
            return ast.literal_eval(node)

        try:
            prior = read(ast.parse(text.strip(), mode="eval").body)
        except InputError:
            raise
        except (SyntaxError, ValueError, TypeError):
            prior = None
        if not isinstance(prior, Prior):
            raise InputError(f"Cannot read the prior {text!r}. Write it like Beta(2, 8).")
        return prior

    def __repr__(self) -> str:
        if bounds := self.common("Uniform"):
            return f"Uniform({', '.join(str(bound).removesuffix('.0') for bound in bounds)})"
        named = (f"{key}={value!r}" for key, value in self.parameters.items())
        return f"{self.distribution}({', '.join([*map(repr, self.arguments), *named])})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


@dataclass(frozen=True)
class Unsaved:
    """Stands in a loaded fit for a prior that was code, of which only the description is saved."""

    description: str


def is_common(prior: Any, distribution: str) -> tuple[float, ...] | None:
    """`Prior.common`, for a prior of any kind."""
    return prior.common(distribution) if isinstance(prior, Prior) else None


def normalise(name: str, prior: Any, keywords: tuple[str, ...]) -> Any:
    """Check a user's prior: a keyword, a `Prior` or its text, a PyMC `.dist()`, or a function."""
    if isinstance(prior, str) and prior not in keywords:
        if not re.search(r"\w\(", prior):
            known = "".join(f"{word!r}, " for word in keywords)
            raise InputError(
                f"Unknown prior {prior!r} for {name}.{suggestion(prior, keywords)} "
                f"Give {known}a distribution such as Beta(2, 8)."
            )
        return Prior.parse(prior)
    if isinstance(prior, str | Prior | Unsaved) or callable(prior) or hasattr(prior, "owner"):
        return prior
    raise InputError(
        f"The prior for {name} is {prior!r}. Give a Prior, a PyMC distribution's .dist(), "
        "or a function of (name, dims)."
    )


def describe(prior: Any) -> str:
    """A prior in a few words."""
    if isinstance(prior, Unsaved):
        return prior.description
    if isinstance(prior, str | Prior):
        return str(prior)
    if hasattr(prior, "owner"):
        from pymc.printing import str_for_dist

        return str(str_for_dist(prior))
    return f"function {getattr(prior, '__name__', type(prior).__name__)}"


def create(name: str, prior: Any, support: Range | None, dims: tuple[str, ...] = ()) -> Any:
    """Add the variable to the current PyMC model, truncated to its `support`."""
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size

    if isinstance(prior, Unsaved):
        raise InputError(
            f"The prior for {name} ({prior.description}) was code, which is not saved. "
            f"Give it again with with_priors({name}=...)."
        )
    model = pm.modelcontext(None)
    if callable(prior):
        variable = prior(name, dims)
        return variable if name in model else pm.Deterministic(name, variable, dims=dims or None)
    shape = tuple(len(model.coords[dim]) for dim in dims)
    if is_common(prior, "Shrinkage") is not None:
        # Under this density, log τ is standard logistic.
        logarithm = pm.Logistic(f"{name}_raw", 0, 1, dims=dims or None)
        return pm.Deterministic(name, pm.math.exp(logarithm), dims=dims or None)
    try:
        dist = _distribution(name, prior) if isinstance(prior, Prior) else prior
        variable = change_dist_size(dist, shape[: len(shape) - dist.owner.op.ndim_supp])
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"Cannot use {describe(prior)} as the prior for {name}: {error}"
        ) from error
    if dims[-1:] == ("bin",) and not (
        variable.owner.op.ndim_supp and variable.shape.eval()[-1] == shape[-1]
    ):
        raise InputError(
            f"{describe(prior)} does not give shares that sum to 1 over {shape[-1]} bins. "
            "Use a Dirichlet of that length, or a function."
        )
    if not variable.dtype.startswith("float"):
        raise InputError(f"{name} is continuous, but {describe(prior)} is not. Choose another.")
    return model.register_rv(variable, name, dims=dims or None, **_cut(name, variable, support))


def _distribution(name: str, prior: Prior) -> Any:
    import pymc as pm

    family = getattr(pm, prior.distribution, None)
    if not hasattr(family, "dist"):
        known = [word for word in dir(pm) if hasattr(getattr(pm, word), "dist")]
        raise ValueError(f"PyMC has no such distribution.{suggestion(prior.distribution, known)}")

    def value(key: object, given: Any) -> Any:
        if isinstance(given, Prior):
            return create(f"{name}_{key}", given, None)
        return np.asarray(given) if isinstance(given, list) else given

    return getattr(family, "dist")(  # noqa: B009
        *(value(index, given) for index, given in enumerate(prior.arguments)),
        **{key: value(key, given) for key, given in prior.parameters.items()},
    )


def _cut(name: str, variable: Any, support: Range | None) -> dict[str, Any]:
    """Arguments that keep a distribution inside the range that its parameter can take."""
    from pymc.distributions import transforms

    if support is None:
        return {}
    own = transforms._default_transform(variable.owner.op, variable)
    lower, upper = {"log": POSITIVE, "logodds": UNIT}.get(getattr(own, "name", ""), REAL)
    if hasattr(own, "args_fn"):
        low, high = own.args_fn(*variable.owner.inputs)
        lower = lower if low is None else float(np.min(low.eval()))
        upper = upper if high is None else float(np.max(high.eval()))
    if lower >= support[0] and upper <= support[1]:
        return {}
    lower, upper = max(lower, support[0]), min(upper, support[1])
    if lower >= upper:
        raise InputError(f"The prior for {name} has no mass in {support}. Choose one that has.")
    bounded = upper < np.inf
    start = (lower + upper) / 2 if bounded else lower + 1
    return {
        "default_transform": transforms.Interval(lower, upper if bounded else None),
        "initval": np.full(variable.shape.eval(), start),
    }


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _valid(distribution: str, first: float, second: float) -> bool:
    if not np.isfinite([first, second]).all():
        return False
    if distribution == "Uniform":
        return first < second
    return second >= 0 if distribution == "Normal" else min(first, second) > 0

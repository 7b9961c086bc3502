"""Priors as named data, which can be printed, compared and saved without PyMC."""

import ast
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.record import domain_name
from nonignorable.support.errors import InputError, suggestion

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
# The parameter that holds the distributions from which one is made, by position and by name.
_COMPONENTS = {"Truncated": (0, "dist"), "Censored": (0, "dist"), "Mixture": (1, "comp_dists")}
_INFINITIES = {"inf": np.inf, "-inf": -np.inf}


class Prior:
    """A PyMC distribution by name, which can be printed, compared and saved.

    Parameters may be numbers, lists, mappings by label or other priors. One name is ours:
    "Shrinkage" has the density 1/(1+τ)² on τ > 0.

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
        is_incomplete = defaults and None in self.parameters.values()
        if is_incomplete or (values and not _valid(distribution, *values)):
            raise InputError(
                f"The prior {self} has missing or impossible parameters. Correct them."
            )

    def common(self, distribution: str) -> tuple[float, ...] | None:
        """The scalar parameters, if this is that common family. Uniform(0, 1) is a Beta too."""
        if distribution == "Beta" and self.common("Uniform") == (0, 1):
            return (1.0, 1.0)
        family, parameters = _in_usual_terms(self)
        usual = distribution in _COMMON and list(parameters) == list(_COMMON[distribution])
        values = parameters.values()
        if family == distribution and usual and all(isinstance(v, Real) for v in values):
            return tuple(float(value) for value in values)
        return None

    @classmethod
    def parse(cls, text: str) -> "Prior":
        """Read a prior as it prints, such as "Beta(2, 8)". Nothing is evaluated."""

        def read(node: ast.expr) -> Any:
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                named = {str(item.arg): read(item.value) for item in node.keywords}
                return cls(node.func.id, *map(read, node.args), **named)
            if isinstance(node, ast.List):
                return list(map(read, node.elts))
            return _INFINITIES.get(ast.unparse(node)) or ast.literal_eval(node)

        try:
            prior = read(ast.parse(text.strip(), mode="eval").body)
        except InputError:
            raise
        except (SyntaxError, ValueError, TypeError):
            prior = None
        if not isinstance(prior, Prior):
            raise InputError(f"Cannot read the prior {text!r}. Write it like Beta(2, 8).")
        return prior

    @override
    def __repr__(self) -> str:
        if bounds := self.common("Uniform"):
            return f"Uniform({', '.join(str(bound).removesuffix('.0') for bound in bounds)})"
        named = (f"{key}={value!r}" for key, value in self.parameters.items())
        return f"{self.distribution}({', '.join([*map(repr, self.arguments), *named])})"

    @override
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and repr(self) == repr(other)

    @override
    def __hash__(self) -> int:
        return hash(repr(self))


def _in_usual_terms(prior: Prior) -> tuple[str, dict[str, Any]]:
    """The family and the parameters, as `_COMMON` has them if this is another way to give one."""
    family, given = prior.distribution, prior.parameters
    first = {"Exponential": "lam", "ChiSquared": "nu", "HalfNormal": "sigma"}.get(family)
    if first and len(prior.arguments) == 1 and first not in given:
        given = {first: prior.arguments[0], **given}
    elif prior.arguments:
        return family, given
    positive = [value for key, value in given.items() if (family, key) != ("Normal", "mu")]
    if not all(isinstance(value, Real) and float(value) > 0 for value in positive):
        return family, given
    match family, sorted(given):
        case "Normal", ["mu", "tau"] | ["tau"]:
            return family, {"mu": given.get("mu", 0), "sigma": given["tau"] ** -0.5}
        case "HalfNormal", ["tau"] | []:
            return family, {"sigma": given.get("tau", 1) ** -0.5}
        case "Beta", ["mu", "nu"] | ["mu", "sigma"]:
            mu = given["mu"]
            size = given.get("nu") or mu * (1 - mu) / given["sigma"] ** 2 - 1
            return family, {"alpha": mu * size, "beta": (1 - mu) * size}
        case "Gamma", ["mu", "sigma"]:
            rate = given["mu"] / given["sigma"] ** 2
            return family, {"alpha": given["mu"] * rate, "beta": rate}
        case "Exponential", ["lam"] | ["scale"] | []:
            return "Gamma", {"alpha": 1, "beta": given.get("lam", 1 / given.get("scale", 1))}
        case "ChiSquared", ["nu"]:
            return "Gamma", {"alpha": given["nu"] / 2, "beta": 0.5}
    return family, given


def parameters_of(prior: Prior) -> dict[int | str, Any]:
    """All that a prior was given, by position or by name."""
    return {**dict(enumerate(prior.arguments)), **prior.parameters}  # type: ignore[dict-item]


def holds_components(prior: Prior, key: int | str) -> bool:
    """Whether that parameter is what is truncated, censored or mixed, and not a hyperparameter."""
    return key in _COMPONENTS.get(prior.distribution, ())


@dataclass(frozen=True)
class Unsaved:
    """Stands in a loaded fit for a prior that was code, of which only the description is saved."""

    description: str
    is_scalar: bool = True


@dataclass(frozen=True, repr=False)
class ByDomain:
    """Priors by the labels of domains, or of terms. The others keep the prior `otherwise`."""

    listed: dict[str, Any]
    otherwise: Any

    @override
    def __repr__(self) -> str:
        entries = [f"{describe(prior)} in {label!r}" for label, prior in self.listed.items()]
        if self.otherwise is not None:
            entries.append(f"{describe(self.otherwise)} elsewhere")
        return f"[{'; '.join(entries)}]"

    def groups(
        self, domains: Sequence[str], *, shared: bool, merge: bool
    ) -> list[tuple[list[int], Any, bool]]:
        """Positions of domains, one prior for them all, and whether they share its one value.

        The unlisted domains share a value if the parameter is `shared`, as they did before. With
        `merge`, priors that differ only in their numbers become one with lists of them. Those that
        keep a built-in prior are left out.
        """
        kinds: dict[object, dict[int, Any]] = {}
        for position, label in enumerate(domains):
            prior = self.listed.get(label, self.otherwise)
            if isinstance(prior, str):
                continue
            if merge and (beta := is_common(prior, "Beta")):
                prior = Prior("Beta", *beta)
            if label not in self.listed and (shared or not has_plain_numbers(prior)):
                kind: object = "unlisted"
            elif merge and has_plain_numbers(prior):
                kind = (prior.distribution, len(prior.arguments), *prior.parameters)
            else:
                kind = position
            kinds.setdefault(kind, {})[position] = prior
        return [
            (list(members), _merged(list(members.values())), shared and kind == "unlisted")
            for kind, members in kinds.items()
        ]

    def parts(self, name: str, labels: Sequence[str], values: np.ndarray) -> dict[str, np.ndarray]:
        """Draws of the free variables from which those `values`, draws by labels, are joined."""
        groups = self.groups(labels, shared=False, merge=True)
        if len(groups) == 1 and not keyword_of(self):
            return {}
        return {f"{name}_{i}_raw": values[:, group[0]] for i, group in enumerate(groups, 1)}


def has_plain_numbers(prior: Any) -> bool:
    """Whether this is a distribution with a spread, whose parameters are plain numbers."""
    if not isinstance(prior, Prior) or (prior.common("Normal") or (0, 1))[1] == 0:
        return False
    return all(isinstance(value, Real) for value in (*prior.arguments, *prior.parameters.values()))


def _merged(priors: list[Any]) -> Any:
    first = priors[0]
    if not has_plain_numbers(first) or all(prior == first for prior in priors):
        return first
    arguments = map(list, zip(*(prior.arguments for prior in priors), strict=True))
    parameters = {key: [prior.parameters[key] for prior in priors] for key in first.parameters}
    return Prior(first.distribution, *arguments, **parameters)


def is_common(prior: Any, distribution: str) -> tuple[float, ...] | None:
    """`Prior.common`, for a prior of any kind."""
    return prior.common(distribution) if isinstance(prior, Prior) else None


def keyword_of(prior: Any) -> str | None:
    """The built-in prior that goes by a word, if it is in force for any of a parameter's values."""
    prior = prior.otherwise if isinstance(prior, ByDomain) else prior
    return prior if isinstance(prior, str) else None


def is_code(prior: Any) -> bool:
    """Whether a prior is, or was, a function, which may hold data or tie variables together."""
    return callable(prior) or isinstance(prior, Unsaved)


def varies_by_domain(name: str) -> bool:
    """Whether a parameter that all domains share by default may instead have a value in each."""
    return name in ("shift", "phi") or bool(re.fullmatch(r"(mu|tau)_(p|response(_\d)?)", name))


def normalise(name: str, prior: Any, keywords: tuple[str, ...]) -> Any:
    """Check a user's prior: a keyword, a `Prior` or its text, a PyMC `.dist()`, or a function."""
    if name == "shift" and isinstance(prior, Real | tuple | list):
        return shift_prior(prior)
    if name == "phi":
        prior = _phi_prior(prior)
    if isinstance(prior, str) and prior not in keywords:
        if not re.search(r"\w\(", prior):
            known = "".join(f"{word!r}, " for word in keywords)
            raise InputError(
                f"Unknown prior {prior!r} for {name}.{suggestion(prior, keywords)} "
                f"Give {known}a distribution such as Beta(2, 8)."
            )
        return Prior.parse(prior)
    if isinstance(prior, str | Prior | ByDomain) or is_code(prior) or hasattr(prior, "owner"):
        return prior
    raise InputError(
        f"The prior for {name} is {prior!r}. Give a Prior, a PyMC distribution's .dist(), "
        "a distribution from SciPy, PreliZ or pymc-extras, or a function of (name, dims)."
    )


def shift_prior(pair: Any) -> Prior:
    """The normal prior that a mean and an sd describe."""
    values = list(pair) if isinstance(pair, tuple | list) else []
    is_pair = len(values) == 2 and all(isinstance(value, Real) for value in values)
    if not (is_pair and values[1] >= 0):
        raise InputError(f"shift is {pair!r}. Give a mean and an sd, such as (0, 0.5).")
    return Prior("Normal", *values)


def _phi_prior(given: Any) -> Any:
    """A number, or its text, fixes φ."""
    if isinstance(given, str):
        with suppress(ValueError):
            given = float(given)
    if isinstance(given, Real):
        value = float(given)
    elif (normal := is_common(given, "Normal")) and normal[1] == 0:
        value = normal[0]
    else:
        return given
    if isinstance(given, bool) or not 0 <= value <= 1:
        raise InputError(
            f"phi is {given!r}. Give a number from 0 to 1, or a prior such as Beta(2, 2)."
        )
    return Prior("Normal", value, 0)


def describe(prior: Any) -> str:
    """A prior in a few words."""
    if isinstance(prior, Unsaved):
        return prior.description
    if isinstance(prior, str | Prior | ByDomain):
        return str(prior)
    if hasattr(prior, "owner"):
        from pymc.printing import str_for_dist

        return str(getattr(prior.tag, "description", None) or str_for_dist(prior))
    name = getattr(prior, "__name__", type(prior).__name__)
    return str(getattr(prior, "description", f"function {name}"))


class Unlabelled(list[Any]):
    """The values of a Series whose index is pandas's default."""


def _plain(value: Any) -> Any:
    if hasattr(value, "to_pandas") and hasattr(value, "coords"):  # An array of xarray's.
        is_labelled = value.ndim == 1 and value.dims[0] in value.coords
        value = value.to_pandas() if is_labelled else value.values
    if isinstance(value, pd.Series) and _has_no_labels(value):
        return Unlabelled(value.tolist())
    if isinstance(value, pd.DataFrame):
        raise InputError("A prior's parameter is a whole data frame. Give one of its columns.")
    if isinstance(value, Mapping | pd.Series):
        labelled = {domain_name(label): _plain(item) for label, item in value.items()}
        if len(labelled) < len(value):
            raise InputError("A prior's parameter has a label twice. Give one value for each.")
        return labelled
    if isinstance(value, list | tuple) and any(
        isinstance(it, np.generic | np.ndarray) for it in value
    ):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _has_no_labels(values: pd.Series) -> bool:
    """Whether a Series has the index that pandas gives by default, which counts from 0."""
    index = values.index
    is_range = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return is_range and index.name is None


def _valid(distribution: str, first: float, second: float) -> bool:
    if not np.isfinite([first, second]).all():
        return False
    if distribution == "Uniform":
        return first < second
    return second >= 0 if distribution == "Normal" else min(first, second) > 0


def plain_normal(prior: Any, labels: Sequence[str] = ("",)) -> np.ndarray | None:
    """Rows of means and sds with a column for each label, if the priors are all plain normals."""
    if isinstance(prior, ByDomain):
        each = [plain_normal(prior.listed.get(label, prior.otherwise)) for label in labels]
        found = [normal for normal in each if normal is not None]
        return np.hstack(found) if len(found) == len(each) else None
    if not isinstance(prior, Prior):
        return None
    family, parameters = _in_usual_terms(prior)
    in_order = {
        key: [value.get(label) for label in labels] if isinstance(value, dict) else value
        for key, value in parameters.items()
    }
    if family != "Normal" or (values := means_and_sds(in_order, len(labels))) is None:
        return None
    return values if np.isfinite(values).all() and (values[1] > 0).all() else None


def means_and_sds(parameters: Mapping[str, Any], count: int) -> np.ndarray | None:
    """A normal's `mu` and `sigma` as two rows, if each is one number or a list of `count`."""
    rows = [own if isinstance(own, list) else [own] * count for own in parameters.values()]
    is_plain = list(parameters) == ["mu", "sigma"] and all(
        len(row) == count and all(isinstance(own, Real) for own in row) for row in rows
    )
    return np.array(rows, dtype=float) if is_plain else None


def dirichlet_parameters(prior: Any) -> np.ndarray | None:
    """The parameters, if this is one Dirichlet distribution with a list of positive numbers."""
    if not isinstance(prior, Prior) or prior.distribution != "Dirichlet":
        return None
    match list(parameters_of(prior).items()):
        case [(0 | "a", list() as given)] if all(isinstance(own, Real) for own in given):
            return np.array(given, dtype=float) if min(given, default=0) > 0 else None
    return None


def half_normal_sd(prior: Any) -> float | None:
    """The scale, if this is one half-normal distribution."""
    if not isinstance(prior, Prior):
        return None
    family, parameters = _in_usual_terms(prior)
    sd = parameters.get("sigma") if family == "HalfNormal" and len(parameters) == 1 else None
    return float(sd) if isinstance(sd, Real) and float(sd) > 0 else None


def conjugate_family(name: str, prior: Any) -> bool:
    """A Beta prior on a mean μ, or a Gamma or shrinkage prior on a concentration τ."""
    families = ("Beta",) if name.startswith("mu_") else ("Gamma", "Shrinkage")
    return any(is_common(prior, family) is not None for family in families)


def is_one_distribution(prior: Any) -> bool:
    """Whether a prior may be a plain density. A function shows what it is only when called."""
    if not isinstance(prior, Prior):
        return not isinstance(prior, ByDomain | Unsaved)
    for key, value in parameters_of(prior).items():
        inner = [it for it in (value if isinstance(value, list) else [value]) if type(it) is Prior]
        if inner and not (holds_components(prior, key) and all(map(is_one_distribution, inner))):
            return False
    return (prior.common("Normal") or (0, 1))[1] > 0

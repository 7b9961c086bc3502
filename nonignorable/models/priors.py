"""Priors as named data, which can be printed, compared and saved without PyMC."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.record import domain_name
from nonignorable.support.errors import InputError, listing, suggestion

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

    Parameters may be numbers, lists, mappings by domain label or other priors. One name is ours:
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


@dataclass(frozen=True)
class Unsaved:
    """Stands in a loaded fit for a prior that was code, of which only the description is saved."""

    description: str
    is_scalar: bool = True


@dataclass(frozen=True, repr=False)
class ByDomain:
    """Priors by domain label. The other domains keep the prior that was in force, `otherwise`."""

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
        `merge`, priors that differ only in their numbers become one with lists of them.
        """
        kinds: dict[object, dict[int, Any]] = {}
        for position, label in enumerate(domains):
            prior = self.listed.get(label, self.otherwise)
            if merge and (beta := is_common(prior, "Beta")):
                prior = Prior("Beta", *beta)
            if label not in self.listed and (shared or not _numeric(prior)):
                kind: object = "unlisted"
            elif merge and _numeric(prior):
                kind = (prior.distribution, len(prior.arguments), *prior.parameters)
            else:
                kind = position
            kinds.setdefault(kind, {})[position] = prior
        return [
            (list(members), _merged(list(members.values())), shared and kind == "unlisted")
            for kind, members in kinds.items()
        ]


def _numeric(prior: Any) -> bool:
    """Whether this is a distribution with a spread, whose parameters are plain numbers."""
    if not isinstance(prior, Prior) or (prior.common("Normal") or (0, 1))[1] == 0:
        return False
    return all(isinstance(value, Real) for value in (*prior.arguments, *prior.parameters.values()))


def _merged(priors: list[Any]) -> Any:
    first = priors[0]
    if not _numeric(first) or all(prior == first for prior in priors):
        return first
    arguments = map(list, zip(*(prior.arguments for prior in priors), strict=True))
    parameters = {key: [prior.parameters[key] for prior in priors] for key in first.parameters}
    return Prior(first.distribution, *arguments, **parameters)


def is_common(prior: Any, distribution: str) -> tuple[float, ...] | None:
    """`Prior.common`, for a prior of any kind."""
    return prior.common(distribution) if isinstance(prior, Prior) else None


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
        "or a function of (name, dims)."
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


def by_domain(name: str, given: Any, in_force: Any, domains: Sequence[str]) -> ByDomain:
    """Check a mapping from domain labels to priors, which amends the prior `in_force`."""
    listed = {domain_name(label): normalise(name, prior, ()) for label, prior in given.items()}
    check_labels(name, listed, domains)
    if len(listed) < len(given):
        raise InputError(f"The prior for {name} lists a domain twice. Give one prior for each.")
    if any(map(is_code, listed.values())):
        raise InputError(
            f"The prior for {name} has a function for one domain. Give each domain a "
            "distribution, or write one function for them all."
        )
    if isinstance(in_force, ByDomain):
        listed, in_force = in_force.listed | listed, in_force.otherwise
    absent = [label for label in domains if label not in listed]
    if absent and not (_numeric(in_force) or is_common(in_force, "Normal") or _joint(in_force)):
        raise InputError(
            f"The prior for {name} leaves out {listing(absent)}, where {describe(in_force)} "
            "cannot be kept. List every domain."
        )
    ordered = {label: listed[label] for label in domains if label in listed}
    return ByDomain(ordered, in_force if absent else None)


def _joint(prior: Any) -> bool:
    """Whether this is one Dirichlet, which suits any number of domains."""
    return isinstance(prior, Prior) and prior.distribution == "Dirichlet"


def check_labels(name: str, labels: Iterable[str], domains: Sequence[str]) -> None:
    """Refuse a label that is no domain's."""
    for label in set(labels) - set(domains):
        raise InputError(
            f"The prior for {name} names {label!r}, which is not a domain."
            f"{suggestion(label, domains)} Choose from {listing(domains)}."
        )


def describe(prior: Any) -> str:
    """A prior in a few words."""
    if isinstance(prior, Unsaved):
        return prior.description
    if isinstance(prior, str | Prior | ByDomain):
        return str(prior)
    if hasattr(prior, "owner"):
        from pymc.printing import str_for_dist

        return str(str_for_dist(prior))
    return f"function {getattr(prior, '__name__', type(prior).__name__)}"


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Series) and isinstance(value.index, pd.RangeIndex):
        return value.tolist()
    if isinstance(value, Mapping | pd.Series):
        return {domain_name(label): _plain(item) for label, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _valid(distribution: str, first: float, second: float) -> bool:
    if not np.isfinite([first, second]).all():
        return False
    if distribution == "Uniform":
        return first < second
    return second >= 0 if distribution == "Normal" else min(first, second) > 0


def plain_normal(prior: Any, size: int) -> np.ndarray | None:
    """The rows of means and sds, if this is a normal prior with plain numbers."""
    if not isinstance(prior, Prior) or prior.distribution != "Normal":
        return None
    given = [
        value if isinstance(value, list) else [value] * size for value in prior.parameters.values()
    ]
    is_plain = all(
        len(row) == size and all(isinstance(value, Real) for value in row) for row in given
    )
    if list(prior.parameters) != ["mu", "sigma"] or not is_plain:
        return None
    values = np.array(given, dtype=float)
    return values if np.isfinite(values).all() and values[1].min() > 0 else None


def conjugate_family(name: str, prior: Any) -> bool:
    """A Beta prior on a mean μ, or a Gamma or shrinkage prior on a concentration τ."""
    families = ("Beta",) if name.startswith("mu_") else ("Gamma", "Shrinkage")
    return any(is_common(prior, family) is not None for family in families)


def is_one_distribution(prior: Any) -> bool:
    """Whether a prior may be a plain density. A function shows what it is only when called."""
    if not isinstance(prior, Prior):
        return not isinstance(prior, ByDomain | Unsaved)
    nested = any(
        isinstance(value, Prior) for value in (*prior.arguments, *prior.parameters.values())
    )
    return not nested and (prior.common("Normal") or (0, 1))[1] > 0

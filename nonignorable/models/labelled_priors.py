"""Match a prior's labels to those of the domains, terms or levels, and refuse any that stray."""

from collections.abc import Collection, Sequence
from typing import Any

from nonignorable.data.record import domain_name
from nonignorable.models.priors import (
    ByDomain,
    Prior,
    Unlabelled,
    describe,
    has_plain_numbers,
    is_code,
    is_common,
    keyword_of,
    normalise,
)
from nonignorable.support.errors import InputError, listing, suggestion


def by_label(
    name: str, given: list[tuple[Any, Any]], in_force: Any, labels: Sequence[str], dim: str
) -> ByDomain:
    """Check priors for some of the `labels` along `dim`, which amend the one `in_force`."""
    listed = {domain_name(label): normalise(name, prior, ()) for label, prior in given}
    check_labels(name, listed, labels, dim)
    noun = _noun(dim)
    if len(listed) < len(given):
        raise InputError(f"The prior for {name} lists a {noun} twice. Give one prior for each.")
    if any(map(is_code, listed.values())):
        raise InputError(
            f"The prior for {name} has a function for one {noun}. Give each {noun} a "
            "distribution, or write one function for them all."
        )
    if isinstance(in_force, ByDomain):
        listed, in_force = in_force.listed | listed, in_force.otherwise
    absent = [label for label in labels if label not in listed]
    can_be_kept = has_plain_numbers(in_force) or is_common(in_force, "Normal") or _joint(in_force)
    if absent and not (can_be_kept or (dim == "term" and keyword_of(in_force))):
        raise InputError(
            f"The prior for {name} leaves out {listing(absent)}, where the prior "
            f"{describe(in_force)} cannot be kept. List every {noun}."
        )
    ordered = {label: listed[label] for label in labels if label in listed}
    return ByDomain(ordered, in_force if absent else None)


def _joint(prior: Any) -> bool:
    """Whether this is one Dirichlet, which suits any number of domains."""
    return isinstance(prior, Prior) and prior.distribution == "Dirichlet"


def check_labels(
    name: str, given: Collection[str], labels: Sequence[str], dim: str, *, every: bool = False
) -> None:
    """Refuse a label that is not among the `labels` along `dim`, or the lack of `every` one."""
    for label in sorted(set(given) - set(labels)):
        raise InputError(
            f"The prior for {name} names {label!r}, which is not a {_noun(dim)}."
            f"{suggestion(label, labels)} Choose from {listing(labels)}."
        )
    if every and (absent := [label for label in labels if label not in given]):
        raise InputError(f"The prior for {name} has no value for {listing(absent)}. List them all.")


def _noun(dim: str) -> str:
    return dim if dim in ("domain", "term") else "level"


def checked_labels(name: str, prior: Any, labels: Sequence[str], dim: str) -> Any:
    """The prior, if its labels are right. Where they count from 0, so does a default index."""
    ordered = in_order(name, prior, labels, dim)
    is_shuffled = _count_from_zero(labels) and list(labels) != sorted(labels, key=int)
    return ordered if is_shuffled else prior


def _count_from_zero(labels: Sequence[str]) -> bool:
    return set(labels) == set(map(str, range(len(labels))))


def in_order(name: str, prior: Any, labels: Sequence[str], dim: str) -> Any:
    """The prior with a list, in the order of the `labels`, for each parameter given by label."""

    def listed(value: Any) -> Any:
        if isinstance(value, list) and any(isinstance(part, Prior) for part in value):
            return list(map(listed, value))
        if isinstance(value, Unlabelled) and _count_from_zero(labels):
            value = {str(place): own for place, own in enumerate(value)}
        if not isinstance(value, dict):
            return in_order(name, value, labels, dim)
        check_labels(name, value, labels, dim, every=True)
        return [value[label] for label in labels]

    if not isinstance(prior, Prior):
        return prior
    parameters = {key: listed(value) for key, value in prior.parameters.items()}
    return Prior(prior.distribution, *map(listed, prior.arguments), **parameters)

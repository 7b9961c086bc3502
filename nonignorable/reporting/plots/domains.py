"""Which domains a plot shows, and the sentence that says so."""

from collections.abc import Iterable, Sequence

import numpy as np

from nonignorable.data.record import OVERALL, domain_name
from nonignorable.reporting.results import Results
from nonignorable.support.errors import InputError, choose

MOST_PANELS = 24


def pick(
    results: Results, known: Sequence[str], wanted: object, panels: int | None = None
) -> tuple[list[str], str]:
    """The `wanted` domains, or all; but if each takes a panel, only that many of the largest."""
    model = results.posterior.model
    known = list(known)
    which = ""
    if wanted is not None:
        names = _named(known, wanted, results.noun)
        if panels and len(names) > MOST_PANELS:
            raise InputError(
                f"This plot has room for {MOST_PANELS} {results.noun}s, not {len(names):,}. "
                "Name fewer in domains=."
            )
    elif panels and len(known) > panels:
        sizes = dict(zip(model.data.domains, model.sample_sizes(), strict=True))
        largest = set(sorted(known, key=lambda name: -sizes.get(name, np.inf))[:panels])
        names = [name for name in known if name in largest]
        which = ", those with the largest samples"
    else:
        names = known
    shown, total = (sum(name != OVERALL for name in listed) for listed in (names, known))
    note = f"Showing {shown:,} of {total:,} {results.noun}s{which}."
    return names, note if 0 < shown < total else ""


def _named(known: list[str], wanted: object, noun: str) -> list[str]:
    present = set(known)
    one = isinstance(wanted, str) or domain_name(wanted) in present
    given = wanted if isinstance(wanted, Iterable) and not one else [wanted]
    names = list(dict.fromkeys(map(domain_name, given)))
    if not names:
        raise InputError("domains is empty. Name at least one, or leave it out.")
    return [name if name in present else choose(noun, name, known) for name in names]


def titles(names: list[str]) -> list[str]:
    """Panel titles, of which a whole sample needs none."""
    return [""] if names == [OVERALL] else names

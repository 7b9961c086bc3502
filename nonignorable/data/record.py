"""What every checked table has in common."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.readers.labels import encodable
from nonignorable.support.errors import InputError, listing
from nonignorable.support.frozen import Frozen

OVERALL = "all"
"""The domain label of a whole sample."""
NOTHING_TO_POOL = "Pooling needs two domains or more. Give by= (--by), or do not pool."


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(Frozen):
    """A checked table, with the account of how it was made from the user's rows.

    A table of one's own is a frozen dataclass that adds any arrays to `domains`.
    """

    domains: tuple[str, ...] = (OVERALL,)
    facts: dict[str, str] = field(default_factory=dict)
    rows_used: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @override
    def __post_init__(self) -> None:
        """Labels become text, and columns arrays, in whatever form a user gave them."""
        domains = [self.domains] if isinstance(self.domains, str) else self.domains
        labels = tuple(map(domain_name, domains))
        if not labels or len(set(labels)) < len(labels):
            repeated = [label for label, count in Counter(labels).items() if count > 1]
            fault = f"repeats {listing(repeated, 5)}" if labels else "is empty"
            raise InputError(f"domains {fault}. Give each domain's label once.")
        object.__setattr__(self, "domains", labels)
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, np.ma.MaskedArray) and value.mask.any():
                raise InputError(
                    f"{item.name} has masked values. Leave those observations out of the table."
                )
            is_array = item.type in (np.ndarray, "np.ndarray") and value is not None
            if isinstance(value, pd.Series | pd.Index) or is_array:
                object.__setattr__(self, item.name, np.asarray(value))
        super().__post_init__()

    @override
    def __repr__(self) -> str:
        domains = f"{len(self.domains):,} domain{'s' if len(self.domains) > 1 else ''}"
        rows = f", {self.rows_used:,} rows" if self.rows_used else ""
        return f"{type(self).__name__}({domains}{rows})"

    def describe(self) -> pd.DataFrame:
        """The arrays that have a value for each domain."""
        shape = (len(self.domains),)
        columns = {item.name: getattr(self, item.name) for item in fields(self)}
        arrays = {name: own for name, own in columns.items() if getattr(own, "shape", ()) == shape}
        return pd.DataFrame({"domain": self.domains} | arrays)

    def _sample_sizes(self) -> np.ndarray:
        """n in each domain, or NaN if only a model can say."""
        return np.asarray(getattr(self, "n", np.full(len(self.domains), np.nan)))

    def _estimated(self) -> np.ndarray:
        """Which domains have estimates. The others only help to fit the model."""
        return np.ones(len(self.domains), dtype=bool)

    def _estimated_domains(self) -> tuple[str, ...]:
        return tuple(compress(self.domains, self._estimated()))

    def _with(self, *, facts: Mapping[str, str] | None = None, notes: Iterable[str] = ()) -> Self:
        """A copy of the record, with more facts and notes."""
        notes = tuple(dict.fromkeys([*self.notes, *notes]))
        return replace(self, facts=self.facts | dict(facts or {}), notes=notes)


def domain_name(given: object) -> str:
    """The label of a domain given as a value, or as a tuple with one for each `by` column."""
    return encodable(" / ".join(map(str, given)) if isinstance(given, tuple) else str(given))


def reserve_overall(domains: tuple[str, ...], column: str) -> None:
    """Refuse a domain that would be confused with the row for all domains together."""
    if OVERALL in domains:
        raise InputError(
            f"{column} has the value {OVERALL!r}, which names the overall estimate. "
            "Rename it, or remove that row if it is a total."
        )


def panel_titles(names: list[str]) -> list[str]:
    """Panel titles, of which a whole sample needs none."""
    return [""] if names == [OVERALL] else names

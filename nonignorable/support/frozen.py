"""The base of every immutable table."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Frozen:
    """A record whose arrays cannot be changed either. A saved fit holds it by its fields' names."""

    _dims: ClassVar[dict[str, tuple[str, ...]] | None] = None
    """For checking a saved one: its arrays, by their dimensions. Any other is by domain."""
    _former_name: ClassVar[str] = ""
    _former_fields: ClassVar[dict[str, str]] = {}
    """What earlier releases called the class, and what has become of their fields."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, np.ndarray):
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, item.name, view)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            return object.__getattribute__(self, self._former_fields.get(name, name))

    @classmethod
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        """The fields that an earlier format lacks, given those that were `saved` in it."""
        return {}

    def _outcomes(self) -> int:
        """The length of a saved one's dimension "outcome"."""
        return 2

    def _check(self) -> None:
        """See that a saved one's parts agree with each other, and its codes point to labels."""


def require(holds: bool | np.bool_, part: str) -> None:
    """Refuse a saved record of which this does not hold."""
    if not holds:
        raise ValueError(f"{part} is malformed")

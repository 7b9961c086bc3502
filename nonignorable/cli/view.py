"""What a command was asked to print and write."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class View:
    """The values of the options in `options.showing`."""

    output_format: str = "table"
    details: bool = False
    level: float = 0.95
    quantity: Sequence[str] | None = None
    describe: bool = False
    criteria: bool = False
    check: bool = False
    contrast: tuple[str, str] | None = None
    threshold: float | None = None
    report: str | None = None
    export: str | None = None
    notes: Sequence[str] = ()
    """Warnings about the command line itself."""

    @property
    def has_every_row(self) -> bool:
        """Whether some output holds the whole summary, and not just the answer."""
        return bool(self.details or self.export or self.output_format == "json")

"""The form in which every check and comparison answers."""

from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd
from typing_extensions import override


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """A table, and a sentence that says what it shows."""

    table: pd.DataFrame
    message: str

    @override
    def __repr__(self) -> str:
        return f"{self.table.to_string(index=False, max_rows=60)}\n\n{self.message}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(
            index=False, max_rows=60, float_format="{:.4g}".format, na_rep=""
        )
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{table}<p>{escape(self.message)}</p></div>'
        )


@dataclass(frozen=True, eq=False, repr=False)
class Check(Finding):
    """A finding with a verdict. A predictive check keeps its `replicates`, draws by table rows."""

    passed: bool
    replicates: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(frozen=True, eq=False, repr=False)
class TippingPoint(Finding):
    """The estimate across shifts δ, and the `shift` at which its mean equals `threshold`.

    A proxy model's runs across φ, and `phi` is where it does.
    """

    threshold: float | None
    shift: float | None
    phi: float | None = None

"""The columns that say how a sample was drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nonignorable.data.fractions import implied_weights, weight_scale
from nonignorable.data.groups import Columns, column_names, crossed, groups
from nonignorable.data.replicates import Replication
from nonignorable.data.stages import DesignRows, Fpc, fpc_stages, is_column, staged_plan
from nonignorable.data.tally import RowTally
from nonignorable.design.layout import Layout
from nonignorable.design.plan import Plan
from nonignorable.readers.filters import filter_name
from nonignorable.support.errors import InputError, listing

INDEPENDENT = "units are taken as independent, since no strata, clusters or replicates were given"
_RANGE = 1e100


@dataclass(frozen=True, eq=False)
class DesignInFile:
    """A design as it was found in a file."""

    plan: Plan
    phrase: str
    weight_scale: float | None = None
    """What the weights must be multiplied by, to count the population, if `fpc` describes one.

    It is 1 unless they are only relative.
    """


@dataclass(frozen=True)
class Design:
    """What a user says of the design. Clusters and `fpc` go from the first stage on."""

    weight: str | None
    probability: str | None
    strata: Columns = None
    cluster: Columns = None
    fpc: Fpc = None
    replication: Replication | None = None

    def __post_init__(self) -> None:
        if self.replication is not None and self._has_stages:
            raise InputError(
                "Replicate weights take the place of strata, clusters and fpc. Give replicates= "
                "(--replicates) or those, but not both."
            )

    @property
    def _has_stages(self) -> bool:
        return bool(column_names(self.strata) or column_names(self.cluster) or fpc_stages(self.fpc))

    @property
    def _names_weights(self) -> bool:
        return any(named is not None for named in (self.weight, self.probability, self.replication))

    @property
    def is_weighted_by_fpc(self) -> bool:
        """Whether no weights were named, and `fpc` gives every stage's chances."""
        stages = max(len(column_names(self.cluster)), 1)
        return not self._names_weights and len(fpc_stages(self.fpc)) >= stages

    @property
    def is_weighted(self) -> bool:
        """Whether there are weights. Only a model with covariates can do without."""
        return self._names_weights or self.is_weighted_by_fpc

    @property
    def weighting(self) -> str:
        """The one column of weights or probabilities."""
        given = [name for name in (self.weight, self.probability) if name is not None]
        if len(given) != 1:
            raise InputError(
                "Give exactly one of weight= (--weight) and probability= (--probability). "
                "Without them, give fpc= (--fpc) for every stage, or for an unweighted sample a "
                "column of ones."
            )
        return given[0]

    @property
    def numbers(self) -> list[str]:
        """The columns to read as numbers."""
        replicates = self.replication.named if self.replication else []
        weighting = [self.weighting] if self._names_weights else []
        return [*weighting, *filter(is_column, fpc_stages(self.fpc)), *replicates]

    @property
    def patterns(self) -> Sequence[str]:
        """The patterns that name columns of replicate weights."""
        return self.replication.patterns if self.replication else ()

    @property
    def labels(self) -> list[str]:
        """The columns to read as labels."""
        return [*column_names(self.strata), *column_names(self.cluster)]

    def weights(self, tally: RowTally) -> tuple[np.ndarray, dict[str, str]]:
        """Every row's weight, which is 1 if none were named, and a line that says whence."""
        if not self.is_weighted:
            return np.ones(tally.table.rows), {"Weight": "none"}
        if self.is_weighted_by_fpc:
            placed = self._placed(tally, np.ones(tally.table.rows))
            return implied_weights(tally, placed, fpc_stages(self.fpc)), {"Weight": "from fpc"}
        is_probability = self.weight is None
        weight = checked_weights(tally, self.weighting, is_probability=is_probability)
        return weight, {"Probability" if is_probability else "Weight": str(self.weighting)}

    def read(self, tally: RowTally, weight: np.ndarray) -> DesignInFile:
        """The design of the whole file, seen from the kept rows."""
        if self.replication is not None:
            replicates, phrase = self.replication.read(tally, weight)
            return DesignInFile(
                Plan(Layout.of(None, None, replicates.rows.size), replicates=replicates), phrase
            )
        placed = self._placed(tally, weight)
        fpc = fpc_stages(self.fpc)
        if fpc:
            plan, chance = staged_plan(tally, placed, fpc)
            scale: float | None = 1.0
            notes: list[str] = []
            if self._names_weights:
                scale, notes = weight_scale(
                    self.weighting,
                    weight[placed.rows],
                    chance,
                    plan,
                    is_probability=self.weight is None,
                )
            tally.notes += notes
        else:
            cluster = placed.clusters[0] if placed.clusters else None
            plan = Plan(Layout.of(placed.stratum, cluster, placed.drawn.size))
            scale = None
        return DesignInFile(plan.take(tally.kept[placed.rows]), self._phrase(plan), scale)

    def _placed(self, tally: RowTally, weight: np.ndarray) -> DesignRows:
        """Without `fpc`, the first stage's variance takes in that of the later ones."""
        strata = column_names(self.strata)
        stages = column_names(self.cluster)[: len(fpc_stages(self.fpc)) + 1]
        columns = {name: groups(tally, name) for name in [*stages, *strata]}
        rows = np.ones(tally.table.rows, dtype=bool)
        for name, labels in columns.items():
            tally.refuse_blanks(labels, name, "Fill it in, or set the row's weight to 0.")
            rows &= labels.codes >= 0
        stratifying = {name: columns[name] for name in strata}
        return DesignRows(
            rows=rows,
            stratum=crossed(stratifying).codes[rows] if strata else None,
            clusters=[columns[name].codes[rows] for name in stages],
            drawn=(weight > 0)[rows],
        )

    def _phrase(self, plan: Plan) -> str:
        strata = column_names(self.strata)
        stages = column_names(self.cluster)
        fpc = self.fpc
        if not self._has_stages:
            return INDEPENDENT
        first = plan.stages[0] if plan.stages else plan.layout
        units, columns = first.stratum_units, [*stages[:1], *strata]
        if columns and plan.layout.stratum_units.sum() < 2:
            raise InputError(f"Column {columns[0]!r} gives a design of one unit. Leave it out.")
        count = np.count_nonzero(units)
        phrase = f"{units.sum():,} {'clusters' if stages else 'units'}"
        phrase += f" in {count:,} {'stratum' if count == 1 else 'strata'}"
        phrase += f" ({', '.join(map(str, dict.fromkeys(columns)))})" if columns else ""
        certain = np.zeros(units.size, dtype=bool)
        if first.stratum_factor is not None:
            certain = first.stratum_factor == 0
            phrase += f"; sampling fractions from {', '.join(map(str, fpc_stages(fpc)))}"
            phrase += f"; strata taken whole: {certain.sum():,}" if certain.any() else ""
        if used := stages[1 : len(plan.stages)]:
            phrase += f"; then {listing(used)} within them"
        if unused := stages[max(len(plan.stages), 1) :]:
            above = "that" if used else "the first"
            phrase += f"; {above} stage's variance takes in that of {listing(unused)}"
        if lonely := np.count_nonzero((units == 1) & ~certain):
            phrase += f"; strata with only one ({lonely:,}) are centred on the overall mean"
        return phrase


def checked_weights(tally: RowTally, column: str, *, is_probability: bool) -> np.ndarray:
    """Weights from a column of weights or of probabilities. Zero weights are dropped."""
    values = tally.table.numbers(column)
    positive = f"{filter_name(column)} > 0"
    tally.refuse(
        np.isnan(values),
        column,
        values,
        f"If those rows are not in the sample, leave them out with where={positive!r} "
        f"(--where {positive!r}). Otherwise fill in their "
        f"{'probabilities' if is_probability else 'weights'}.",
    )
    if is_probability:
        remedy = (
            "A selection probability is above 0 and at most 1. Correct the row, or use weight= "
            "(--weight) if these are weights."
        )
        tally.refuse(~((values > 1 / _RANGE) & (values <= 1)), column, values, remedy)
    else:
        remedy = (
            "A weight is a finite number, zero or more. Correct it, or leave such rows out with "
            f"--where {positive!r}."
        )
        usable = (values == 0) | ((values > 1 / _RANGE) & (values < _RANGE))
        tally.refuse(~usable, column, values, remedy)
        tally.drop(values == 0, "zero weight")
    tally.require_some()
    tally.note_labelled_codes(column, "leave those rows out with where= (--where)")
    if is_probability:
        return np.divide(1, values, out=np.zeros(values.size), where=values > 0)
    return values

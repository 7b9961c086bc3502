"""From a sample's file and a population's to `RegressionData`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable.data.amounts import refuse_constant
from nonignorable.data.continuous import ContinuousOutcome
from nonignorable.data.covariates import linking
from nonignorable.data.covariates.formula import Formula
from nonignorable.data.covariates.frame import FrameFile, Listed
from nonignorable.data.covariates.poststrata import CodedRows, Poststrata, have_own_intercepts
from nonignorable.data.covariates.variables import Variables, of_sample
from nonignorable.data.design import Design
from nonignorable.data.outcome import EVENT, Coding
from nonignorable.data.population import expands, unseen_weights
from nonignorable.data.record import NOTHING_TO_POOL, RowTally
from nonignorable.design.estimates import linearise, mean_and_variance
from nonignorable.design.plan import Plan
from nonignorable.models.regression.calibration import calibrate
from nonignorable.models.regression.pilot import Setting
from nonignorable.models.regression.table import RegressionData
from nonignorable.readers.filters import Filter
from nonignorable.readers.labels import Labels, with_count
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source, Table, read_table
from nonignorable.support.errors import InputError

_FEWEST = 3
_MISMATCH = 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleRows:
    """The sample's usable rows."""

    outcome: np.ndarray
    weight: np.ndarray
    represented: float
    """The weights' sum, with those of rows that lack an outcome or a covariate."""
    variables: Variables
    plan: Plan
    facts: dict[str, str]
    tally: RowTally


@dataclass(frozen=True)
class Regression:
    """What a user says of the outcome, the design, the covariates and the population."""

    outcome: Coding | ContinuousOutcome
    design: Design
    formula: Formula
    frame: FrameFile
    by: list[str]
    pool: bool

    def read(
        self, data: Source, where: str | Sequence[str] | None, options: ReadOptions
    ) -> RegressionData:
        """Check both files, code the covariates, and calibrate."""
        if self.pool and not self.by:
            raise InputError(NOTHING_TO_POOL)
        rows, listed = self.files(data, where, options)
        # The matrices are narrow, so more threads gain nothing, and could change the last digits.
        with threadpool_limits(1, user_api="blas"):
            return self._assembled(rows, listed)

    def files(
        self, data: Source, where: str | Sequence[str] | None, options: ReadOptions
    ) -> tuple[SampleRows, Listed]:
        """The checked rows of the sample and of the frame."""
        conditions = parsed.texts if (parsed := Filter.parse(where)) else ()
        frame_options = self.frame.options_from(data, options)
        listed = self.frame.read(self.formula, self.by, conditions, frame_options)
        return self._rows(self._table(data, where, options, listed), listed), listed

    def _table(
        self, data: Source, where: str | Sequence[str] | None, options: ReadOptions, listed: Listed
    ) -> Table:
        design, outcome = self.design, self.outcome
        numbers = design.named_numbers + outcome.numbers
        labels = design.labels + outcome.labels
        covariates = [*listed.variables.numbers, *listed.variables.labels]
        if self.frame.unit is not None:
            (labels if isinstance(listed.identifiers, Labels) else numbers).append(self.frame.unit)
        return read_table(
            data,
            numbers=[*numbers, *listed.variables.numbers],
            labels=[*labels, *listed.variables.labels],
            optional=[
                name for name in covariates if self.frame.unit and name not in numbers + labels
            ],
            patterns=design.patterns,
            where=where,
            options=options,
        )

    def _rows(self, table: Table, listed: Listed) -> SampleRows:
        tally = RowTally(table)
        design = self.design
        weight, facts = design.weights(tally)
        represented = float(weight[tally.kept].sum())
        if isinstance(self.outcome, Coding):
            coded = tally.outcome(self.outcome)
            outcome, facts = coded.codes == EVENT, coded.facts | facts
        else:
            answers = self.outcome.answers(tally)
            outcome, facts = answers.values, answers.facts | facts
        if self.frame.unit is None:
            variables = of_sample(tally, listed.variables)
        else:
            variables = linking.by_identifier(tally, self.frame.unit, listed)
        drawn = design.read(tally, weight)
        kept = tally.kept
        if kept.sum() < _FEWEST:
            raise InputError(f"Too few sampled units: a regression needs {_FEWEST} rows or more.")
        if outcome.dtype != bool:
            refuse_constant(outcome[kept])
        if any(why.endswith("not applicable)") for why in tally.dropped):
            tally.notes.append(
                "Rows that are not applicable were dropped from the sample alone, and the "
                "estimates are for the whole frame. Give a frame of the units that they apply to."
            )
        return SampleRows(
            outcome=outcome[kept],
            weight=weight[kept],
            represented=represented,
            variables=variables.take(kept),
            plan=drawn.plan,
            facts=facts | {"Design": drawn.phrase},
            tally=tally,
        )

    def _assembled(self, rows: SampleRows, listed: Listed) -> RegressionData:
        outcome, weight, plan, n = rows.outcome, rows.weight, rows.plan, rows.outcome.size
        both = Poststrata(listed, rows.variables, n, self.by)
        coded = both.coded(self.formula, pool=self.pool)
        counted, notes = both.counting()
        notes = [*rows.tally.notes, *listed.notes, *notes, *coded.terms.notes]
        notes += (
            _weights_note(weight, rows.represented, both.population.sum()) + both.empty_domains()
        )
        centre, unit, binary = 0.0, 1.0, outcome.dtype == bool
        if binary:
            notes += separation(rows.variables, self.formula.variables, outcome)
        else:
            centre, variance = mean_and_variance(outcome, weight)
            unit = math.sqrt(variance)

        setting = _setting((outcome - centre) / unit, binary, plan, coded, both.population.size)
        everyone = np.zeros(n, dtype=np.int8)
        chance = None
        if counted and self.design.is_weighted:
            totals = both.population.sum(keepdims=True), np.array([n])
            chance = 1 / (1 + unseen_weights(weight, everyone, *totals))
        with_weights = without_weights = calibrate(setting, weight, weight, chance)
        if self.design.is_weighted:
            without_weights = calibrate(setting, np.ones(n), weight, None)
        return RegressionData(
            domains=both.domains.levels,
            facts=self.facts(rows, listed, both.population),
            rows_used=n,
            dropped=rows.tally.dropped,
            notes=tuple(dict.fromkeys(notes)),
            outcome=outcome.astype(float),
            weight=weight,
            cluster=np.empty(0, int) if plan.layout.cluster is None else plan.layout.cluster,
            sample=coded.sample,
            frame=coded.frame,
            count=coded.count,
            population=both.population,
            terms=coded.terms.names,
            standardising=coded.terms.standardising,
            groups=tuple(coded.groups),
            group_sizes=setting.group_sizes,
            level_names=tuple(level for group in coded.groups.values() for level in group.levels),
            domain_group=coded.domain_group,
            domains_apart=setting.domains_apart,
            centre=centre,
            unit=unit,
            binary=binary,
            weighted=self.design.is_weighted,
            designed=plan.declared,
            replicated=plan.replicates is not None,
            from_survey=listed.is_survey,
            counted=counted,
            direct=plan.reported(linearise(outcome, weight, coded.sample.domain, setting.domains)),
            overall=plan.reported(linearise(outcome, weight, everyone, 1)),
            with_weights=with_weights,
            without_weights=without_weights,
        )

    def facts(self, rows: SampleRows, listed: Listed, population: np.ndarray) -> dict[str, str]:
        """The lines on the sample, the formula and the frame."""
        facts = {"Covariates": self.formula.text, "Frame": listed.phrase}
        if self.by:
            facts["Domains"] = f"{population.size:,}, by {' and '.join(map(str, self.by))}"
        size = f"{population.sum():,.0f} (from the frame)"
        if not listed.counts_units:
            size = "unknown, since the frame's numbers are shares or scaled weights"
        return rows.facts | facts | {"Population N": size}


def _setting(
    outcome: np.ndarray, binary: bool, plan: Plan, coded: CodedRows, domains: int
) -> Setting:
    domains_vary = coded.domain_group is not None
    return Setting(
        outcome=outcome,
        binary=binary,
        plan=plan,
        sample=coded.sample,
        frame=coded.frame,
        count=coded.count,
        domains=domains,
        group_sizes=np.array([len(group.levels) for group in coded.groups.values()], dtype=int),
        standardising=coded.terms.standardising,
        domains_vary=domains_vary,
        domains_apart=domains_vary or have_own_intercepts(coded.sample, domains),
    )


def _weights_note(weight: np.ndarray, total: float, size: float) -> list[str]:
    by_chance = abs(total - size) < 4 * np.sqrt(weight @ weight)
    if not expands(weight) or by_chance or not max(total / size, size / total) > _MISMATCH:
        return []
    return [
        f"The sample's weights add up to {total:,.0f}, and the frame to {size:,.0f}. "
        "The estimates are for the frame: check that it is the population that was sampled."
    ]


def separation(sample: Variables, names: list[str], event: np.ndarray) -> list[str]:
    """A note if one of the named covariates, or a level of one, does so."""
    found = []
    if event.all() or not event.any():
        found, names = ["the whole sample has one outcome"], []
    for name in names:
        if name in sample.numbers:
            found += _by_threshold(name, sample.numbers[name], event)
        else:
            found += _by_level(name, sample.labels[name], event)
    more = "; and more" if len(found) > 4 else ""
    message = (
        f"There is separation: {'; '.join(found[:4])}{more}. The data put no limit on such a "
        "coefficient, so its size rests on the prior."
    )
    return [message] if found else []


def _by_level(name: str, labels: Labels, event: np.ndarray) -> list[str]:
    return [
        f"{name} = {with_count(level, rows)} has {'only' if events else 'no'} events"
        for level, rows, events in zip(
            labels.levels, labels.counts(), labels.counts(event), strict=True
        )
        if rows and events in (0, rows)
    ]


def _by_threshold(name: str, values: np.ndarray, event: np.ndarray) -> list[str]:
    events, others = values[event], values[~event]
    if np.ptp(values) > 0 and events.min() >= others.max():
        return [f"{name} is never higher among the others"]
    if np.ptp(values) > 0 and events.max() <= others.min():
        return [f"{name} is never higher among the events"]
    return []

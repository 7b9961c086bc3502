"""From a sample's file and a population's to `RegressionData`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable import limits
from nonignorable.data.continuous import ContinuousOutcome
from nonignorable.data.design import Design
from nonignorable.data.groups import crossed
from nonignorable.data.outcome import EVENT, Coding
from nonignorable.data.population import expands, unseen_weights
from nonignorable.data.record import OVERALL, RowTally, reserve_overall
from nonignorable.data.regression import linking
from nonignorable.data.regression.formula import Formula
from nonignorable.data.regression.population import Frame, Listed
from nonignorable.data.regression.table import RegressionData
from nonignorable.data.regression.terms import code_terms, separation
from nonignorable.data.regression.variables import Variables, of_sample
from nonignorable.data.stages import fpc_stages, is_column
from nonignorable.data.weights import checked_weights
from nonignorable.design.estimates import linearise
from nonignorable.design.plan import Plan
from nonignorable.design.regression.calibration import calibrate
from nonignorable.design.regression.pilot import Setting
from nonignorable.design.regression.records import Predictors
from nonignorable.errors import InputError, listing
from nonignorable.readers.filters import Filter
from nonignorable.readers.labels import Labels
from nonignorable.readers.table import ReadOptions, Source, Table, read_table

AREA = "area"
"""The grouping that `pool` adds."""
_FEWEST = 3
_MISMATCH = 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rows:
    """The sample's usable rows."""

    outcome: np.ndarray
    weight: np.ndarray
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
    frame: Frame
    by: list[str]
    pool: bool

    def read(
        self, data: Source, where: str | Sequence[str] | None, options: ReadOptions
    ) -> RegressionData:
        """Check both files, code the covariates, and calibrate."""
        if self.pool and not self.by:
            raise InputError("Pooling needs two domains or more. Give by= (--by), or do not pool.")
        conditions = parsed.texts if (parsed := Filter.parse(where)) else ()
        frame_options = self.frame.options_from(data, options)
        listed = self.frame.read(self.formula, self.by, conditions, frame_options)
        rows = self._rows(self._table(data, where, options, listed), listed)
        # The matrices are narrow, so more threads gain nothing, and could change the last digits.
        with threadpool_limits(1, user_api="blas"):
            return self._assembled(rows, listed)

    def _table(
        self, data: Source, where: str | Sequence[str] | None, options: ReadOptions, listed: Listed
    ) -> Table:
        design, outcome = self.design, self.outcome
        numbers = (
            design.numbers
            if self.design.is_weighted
            else [*filter(is_column, fpc_stages(design.fpc))]
        )
        labels = design.labels
        if isinstance(outcome, Coding):
            labels.append(outcome.column)
        else:
            numbers, labels = [*numbers, outcome.column], labels + outcome.labels
        covariates = [*listed.variables.numbers, *listed.variables.labels]
        if self.frame.unit is not None:
            (labels if isinstance(listed.identifiers, Labels) else numbers).append(self.frame.unit)
        return read_table(
            data,
            numbers=[*numbers, *listed.variables.numbers],
            labels=[*labels, *listed.variables.labels],
            optional=[it for it in covariates if self.frame.unit and it not in numbers + labels],
            patterns=design.replication.patterns if design.replication else (),
            where=where,
            options=options,
        )

    def _rows(self, table: Table, listed: Listed) -> _Rows:
        tally, design = RowTally(table), self.design
        weight, facts = np.ones(table.rows), {"Weight": "none"}
        if self.design.is_weighted:
            is_probability = design.weight is None
            weight = checked_weights(tally, design.weighting, is_probability=is_probability)
            facts = {"Probability" if is_probability else "Weight": str(design.weighting)}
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
        drawn, kept = design.read(tally, weight), tally.kept
        if kept.sum() < _FEWEST:
            raise InputError(f"Too few sampled units: a regression needs {_FEWEST} rows or more.")
        if outcome.dtype != bool and np.ptp(outcome[kept]) == 0:
            raise InputError(
                f"The outcome is constant, at {outcome[kept][0]:g}, so its spread cannot be "
                "estimated. Check the outcome's column."
            )
        if any(why.endswith("not applicable)") for why in tally.dropped):
            tally.notes.append(
                "Rows that are not applicable were dropped from the sample alone, and the "
                "estimates are for the whole frame. Give a frame of the units that they apply to."
            )
        return _Rows(
            outcome=outcome[kept],
            weight=weight[kept],
            variables=variables.take(kept),
            plan=drawn.plan,
            facts=facts | {"Design": drawn.phrase},
            tally=tally,
        )

    def _assembled(self, rows: _Rows, listed: Listed) -> RegressionData:
        """In `both`, and whatever is made from it, the frame's rows come before the sample's."""
        count, n = listed.count[listed.count > 0], rows.outcome.size
        both = listed.variables.take(listed.count > 0).joined(rows.variables)
        size, in_sample = count.size + n, np.arange(count.size, count.size + n)
        domains = self._domains(both, size)
        population = self._population(listed, domains, count)
        counted = not listed.is_survey and not np.isnan(population).any()
        notes = [*rows.tally.notes, *listed.notes, *self._weights_note(rows.weight, population)]
        sampled = np.bincount(domains.codes[in_sample], minlength=population.size)
        for domain in np.flatnonzero((sampled > population) & counted)[:1]:
            counted = False
            notes.append(
                f"Domain {domains.levels[domain]!r} has more sampled than its count: "
                f"{sampled[domain]:,} against {population[domain]:,.0f}. So the sample was not "
                "counted among the frame's units, and all are predicted. Check the frame, unless "
                "units were drawn with replacement."
            )
        if counted and self.frame.unit is None:
            notes += linking.overfull_cells(both, count, size, of_units=self.frame.count is None)

        in_frame, count = _merged(both, domains, count, size, is_survey=listed.is_survey)
        covariates = both.as_data_frame(self.formula.variables, size)
        ours, theirs = (covariates.iloc[it].reset_index(drop=True) for it in (in_sample, in_frame))
        terms, binary = code_terms(self.formula, ours, theirs, count), rows.outcome.dtype == bool
        notes += terms.notes + (separation(ours, rows.outcome) if binary else [])
        groups, domain_group = self._groups(both, domains)
        levels = np.empty((size, len(groups)), dtype=np.int32)
        for number, group in enumerate(groups.values()):
            levels[:, number] = group.codes
        _check_size(len(terms.names), levels[in_sample])
        sample, frame = (
            Predictors(columns=columns, levels=levels[which], domain=domains.codes[which])
            for columns, which in ((terms.sample, in_sample), (terms.frame, in_frame))
        )

        outcome, weight, plan = rows.outcome, rows.weight, rows.plan
        centre = 0.0 if binary else float(np.average(outcome, weights=weight))
        unit = 1.0 if binary else float(np.average((outcome - centre) ** 2, weights=weight) ** 0.5)
        setting = Setting(
            outcome=(outcome - centre) / unit,
            binary=binary,
            plan=plan,
            sample=sample,
            frame=frame,
            count=count,
            domains=len(domains.levels),
            group_sizes=np.array([len(group.levels) for group in groups.values()], dtype=int),
            standardising=terms.standardising,
            domains_vary=domain_group is not None,
            domains_apart=domain_group is not None or _have_own_intercepts(sample),
        )
        everyone, ones = np.zeros(n, dtype=np.int8), np.ones(n)
        chance = None
        if counted:
            totals = population.sum(keepdims=True), np.array([n])
            chance = 1 / (1 + unseen_weights(weight, everyone, *totals))
        with_weights = calibrate(
            setting, weight, weight, chance if self.design.is_weighted else None
        )
        return RegressionData(
            domains=domains.levels,
            facts=self._facts(rows, listed, population),
            rows_used=n,
            dropped=rows.tally.dropped,
            notes=tuple(dict.fromkeys(notes)),
            outcome=outcome.astype(float),
            weight=weight,
            cluster=np.empty(0, int) if plan.layout.cluster is None else plan.layout.cluster,
            sample=sample,
            frame=frame,
            count=count,
            population=population,
            terms=terms.names,
            standardising=terms.standardising,
            groups=tuple(groups),
            group_sizes=setting.group_sizes,
            level_names=tuple(level for group in groups.values() for level in group.levels),
            domain_group=domain_group,
            domains_apart=setting.domains_apart,
            centre=centre,
            unit=unit,
            binary=binary,
            weighted=self.design.is_weighted,
            designed=plan.declared,
            replicated=plan.replicates is not None,
            from_survey=listed.is_survey,
            counted=counted,
            direct=plan.reported(linearise(outcome, weight, sample.domain, setting.domains)),
            overall=plan.reported(linearise(outcome, weight, everyone, 1)),
            with_weights=with_weights,
            without_weights=calibrate(setting, ones, weight, None)
            if self.design.is_weighted
            else with_weights,
        )

    def _domains(self, both: Variables, rows: int) -> Labels:
        if not self.by:
            return Labels(np.zeros(rows, dtype=np.int32), (OVERALL,))
        domains = crossed({name: both.labels[name] for name in self.by})
        reserve_overall(domains.levels, "The domain")
        limits.enforce("domains", len(domains.levels), limits.DOMAINS, "Group by coarser columns.")
        return domains

    def _population(self, listed: Listed, domains: Labels, count: np.ndarray) -> np.ndarray:
        """N in each domain. Every domain of the sample must have units in the frame."""
        totals = np.bincount(domains.codes[: count.size], count, len(domains.levels))
        n = np.bincount(domains.codes[count.size :], minlength=totals.size)
        if absent := [name for name, it in zip(domains.levels, totals, strict=True) if not it]:
            raise InputError(
                f"The domain {listing(absent, 5)} is in the sample, but has no "
                "units in the frame. Add them, or leave those rows out with where= (--where)."
            )
        if not listed.counts_units:
            return np.full(totals.size, np.nan)
        if totals.sum() < n.sum() and not listed.is_survey:
            raise InputError(
                f"There are more sampled than the frame's count: {n.sum():,} against "
                f"{totals.sum():,.6g}. Give the whole population, or name its column of counts as "
                "frame_count= (--frame-count)."
            )
        return np.asarray(np.maximum(np.rint(totals), 1))

    def _groups(self, both: Variables, domains: Labels) -> tuple[dict[str, Labels], int | None]:
        """The groupings with varying intercepts, and the position of the domains among them."""
        groups, position = {}, None
        for number, columns in enumerate(self.formula.groups):
            is_domains = set(columns) == set(self.by)
            own = domains if is_domains else crossed({name: both.labels[name] for name in columns})
            groups[":".join(columns)], position = own, number if is_domains else position
        if self.pool and position is None:
            position = len(groups)
            groups[AREA if AREA not in groups else "domain"] = domains
        return groups, position

    def _weights_note(self, weight: np.ndarray, population: np.ndarray) -> list[str]:
        total, size = weight.sum(), population.sum()
        by_chance = abs(total - size) < 4 * np.sqrt(weight @ weight)
        if not expands(weight) or by_chance or not max(total / size, size / total) > _MISMATCH:
            return []
        return [
            f"The weights of the rows used add up to {total:,.0f}, and the frame to {size:,.0f}. "
            "The estimates are for the frame: check that it is the population that was sampled."
        ]

    def _facts(self, rows: _Rows, listed: Listed, population: np.ndarray) -> dict[str, str]:
        facts = {"Covariates": self.formula.text, "Frame": listed.phrase}
        if self.by:
            facts["Domains"] = f"{population.size:,}, by {' and '.join(map(str, self.by))}"
        size = f"{population.sum():,.0f} (from the frame)"
        if not listed.counts_units:
            size = "unknown, since the frame's numbers are shares or scaled weights"
        return rows.facts | facts | {"Population N": size}


def _merged(
    both: Variables, domains: Labels, count: np.ndarray, rows: int, *, is_survey: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The frame's rows to keep, in order of domain, and the units that each then stands for."""
    first = np.arange(count.size)
    if not is_survey:
        cell = both.cells(rows)[: count.size]
        first, count = np.unique(cell, return_index=True)[1], np.bincount(cell, count)
    order = np.argsort(domains.codes[first], kind="stable")
    return first[order], count[order]


def _have_own_intercepts(sample: Predictors) -> bool:
    """Whether the formula's columns can give each domain its own level."""
    count = int(sample.domain.max()) + 1
    if count > sample.columns.shape[1] + 1:
        return False
    columns = sample.columns / np.maximum(np.abs(sample.columns).max(axis=0, initial=0), 1e-300)
    columns, members = (
        np.column_stack([np.ones(len(sample)), columns]),
        np.eye(count)[sample.domain],
    )
    fitted = columns @ np.linalg.lstsq(columns.T @ columns, columns.T @ members)[0]
    return bool(np.abs(fitted - members).max() < 1e-4)


def _check_size(columns: int, levels: np.ndarray) -> None:
    sampled = sorted(np.unique(of_grouping).size for of_grouping in levels.T)
    limits.enforce(
        "coefficients, apart from the largest grouping's",
        columns + sum(sampled[:-1]),
        limits.COEFFICIENTS,
        "Use fewer terms, or a coarser grouping.",
    )

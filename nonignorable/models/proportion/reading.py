"""Reduce a weighted file with a binary outcome to `Cells`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from nonignorable.data.design import Design
from nonignorable.data.groups import Columns, column_names
from nonignorable.data.outcome import EVENT, MISSING, Coding
from nonignorable.data.population import Population
from nonignorable.data.record import RowTally, reserve_overall
from nonignorable.data.replicates import Replication
from nonignorable.data.sample import Sample
from nonignorable.data.stages import Fpc
from nonignorable.data.survey import Answers, Survey
from nonignorable.data.unseen import Unseen
from nonignorable.design.estimates import Share, linearise, quotient
from nonignorable.design.layout import Layout
from nonignorable.design.plan import Plan
from nonignorable.models.proportion.table import Binning, Cells, tabulate
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source, Table
from nonignorable.support.errors import InputError


def read_cells(
    data: Source,
    *,
    outcome: str,
    event: object = None,
    other: object = None,
    missing: object = (),
    not_applicable: object = (),
    weight: str | None = None,
    probability: str | None = None,
    by: Columns = None,
    population: Population = None,
    strata: Columns = None,
    cluster: Columns = None,
    fpc: Fpc = None,
    replicates: Columns = None,
    replicate_method: str | None = None,
    fay: float | None = None,
    replicate_factors: float | Sequence[float] | None = None,
    nonrespondents: bool = False,
    overall: bool = False,
    where: str | Sequence[str] | None = None,
    binning: str = "mean",
    bins: int = 5,
    **reading: Unpack[ReadOptions],
) -> Cells:
    """Check and tabulate a sample. The arguments are those of `nonignorable.proportion`.

    With `nonrespondents`, rows with a missing outcome stay in the population. With `overall`, all
    domains together are tabulated too. A pooled model then shows their design-based estimate.
    """
    replication = Replication.of(replicates, replicate_method, fay, replicate_factors)
    survey = Survey(Design(weight, probability, strata, cluster, fpc, replication), by, population)
    coding = Coding(outcome, event, missing, not_applicable, nonrespondents, other)
    table = survey.read(data, where, reading, labels=coding.labels)
    return BinaryOutcome(coding, Binning(binning, bins)).cells(survey, table, overall=overall)


@dataclass(frozen=True)
class BinaryOutcome:
    """How an outcome's values are to be counted."""

    coding: Coding
    binning: Binning

    def cells(
        self,
        survey: Survey,
        table: Table,
        *,
        overall: bool,
        pooled: bool = False,
        admit: Callable[[dict[str, int]], None] = lambda lengths: None,
    ) -> Cells:
        """Check and tabulate. `admit` may refuse the dimensions' lengths before the long work.

        Domains that will be `pooled` add up to their own overall share, so it needs no table.
        """
        sample, account = survey.sample(table, self._answers)
        silent = np.count_nonzero(sample.outcome == MISSING)
        if silent == sample.outcome.size:
            raise InputError(
                f"Column {self.coding.column!r} is missing on every row. Check missing=."
            )
        if self.coding.nonrespondents:
            account.facts["Nonrespondents"] = f"{silent:,} of the rows used"
        bins = self.binning.fewest(sample.weight, sample.domain, sample.n)
        admit({"domain": len(sample.domains), "outcome": 2, "bin": bins})
        cells = replace(self._table(sample), **vars(account))
        if overall or pooled:
            rows = self._respondents(sample)
            as_one = linearise(rows.outcome, rows.weight, np.zeros_like(rows.domain), 1)
            cells = replace(cells, overall=rows.plan.reported(as_one))
        if overall and not pooled and column_names(survey.by):
            reserve_overall(sample.domains, "The domain")
            cells = replace(cells, whole=self._table(sample.as_one()))
        return cells

    def _answers(self, tally: RowTally) -> Answers:
        coded = tally.outcome(self.coding)
        return Answers(coded.codes, coded.codes == MISSING, coded.facts)

    def _respondents(self, sample: Sample) -> Sample:
        """The rows that have an answer, with the event as true."""
        rows = sample.take(sample.outcome != MISSING) if self.coding.nonrespondents else sample
        return replace(rows, outcome=rows.outcome == EVENT)

    def _table(self, sample: Sample) -> Cells:
        respondents = self._respondents(sample)
        response = None
        if self.coding.nonrespondents:
            answering = replace(sample, outcome=sample.outcome != MISSING)
            response = sample.plan.superpopulation(answering.linearised())
        cells = replace(tabulate(respondents, self.binning), response=response)
        if sample.unseen_weight is None:
            return cells
        return replace(cells, unseen=self._unseen(sample, respondents, cells.share))

    def _unseen(self, sample: Sample, respondents: Sample, share: Share) -> Unseen:
        """Tabulate again with the weights w − 1. Units taken with certainty drop out."""
        unseen_weight, plan = respondents.unseen_weight, respondents.plan
        assert unseen_weight is not None
        others = replace(respondents, weight=unseen_weight).take(unseen_weight > 0)
        if plan.replicates is not None:  # They do not show the clusters, whose skewness counts.
            others = replace(others, plan=Plan(Layout.of(None, None, others.weight.size)))
        cells = tabulate(others, self.binning, count_clusters=False)
        if plan.says_more_than_weights_do:
            design = _declared_errors(respondents, share)
        else:
            design = _implied_errors(others, cells.share, 1 - sample.n / sample.population)
        return Unseen(
            counts=cells.counts,
            probability=cells.probability,
            weight_factor=cells.weight_factor,
            design=design,
            correlation=_correlation(respondents),
            count_error=_count_error(sample),
            response_gap=_response_gap(sample),
        )


def _implied_errors(others: Sample, share: Share, unseen_fraction: np.ndarray) -> Share:
    """The errors in the nonsampled units' rate, grown by those units' own chance outcomes."""
    own_chance = others.by_domain(others.linearised().residual ** 2 / others.weight)
    growth = 1 + quotient(own_chance, share.unit_variance, 0.0)
    return share.scaled(np.nan_to_num(unseen_fraction) * np.sqrt(growth))


def _declared_errors(sample: Sample, share: Share) -> Share:
    """The design's own variance, beside that of independent units with the same chances."""
    assert sample.unseen_weight is not None
    linearised = sample.linearised()
    chance = 1 / (1 + sample.unseen_weight)
    finite = share if sample.plan.replicates else sample.plan.finite(linearised, chance)
    independent = sample.by_domain((1 - chance) * linearised.residual**2)
    return replace(
        finite,
        unit_variance=independent,
        stratified_variance=independent
        * quotient(share.stratified_variance, share.unit_variance, 1.0),
        kish_clusters=share.kish_clusters,
        degrees_of_freedom=share.degrees_of_freedom,
    )


def _correlation(sample: Sample) -> np.ndarray:
    """On the scale of log-odds. Each outcome has one more unit of average weight, for the prior."""
    assert sample.unseen_weight is not None
    weights = (sample.weight, sample.unseen_weight)
    group = 2 * sample.domain.astype(np.intp) + sample.outcome
    n = sample.n

    def by_outcome(values: np.ndarray, prior_unit: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, 2 * n.size).reshape(-1, 2) + prior_unit[:, None]

    means = [quotient(sample.by_domain(weight), n, 0.0) for weight in weights]
    totals = [by_outcome(weight, mean) for weight, mean in zip(weights, means, strict=True)]

    def covariance(a: int, b: int) -> np.ndarray:
        products = by_outcome(weights[a] * weights[b], means[a] * means[b])
        return np.asarray(quotient(products, totals[a] * totals[b], 0.0).sum(axis=1))

    spread = np.sqrt(covariance(0, 0) * covariance(1, 1))
    return np.where(n > 0, np.minimum(quotient(covariance(0, 1), spread, 0.0), 1), 1.0)


def _count_error(sample: Sample) -> np.ndarray:
    if sample.sizes_given or sample.unseen_weight is None:
        return np.zeros(len(sample.domains))
    weight = 1 + sample.unseen_weight
    counting = replace(sample, outcome=np.ones(weight.size), weight=weight).linearised(total=True)
    variance = np.nan_to_num(sample.plan.finite(counting, 1 / weight, total=True).variance)
    error = quotient(np.sqrt(variance), sample.by_domain(sample.unseen_weight), 0.0)
    return np.where(error > 1e-6, error, 0.0)  # Equal weights leave only rounding error.


def _response_gap(sample: Sample) -> np.ndarray:
    assert sample.unseen_weight is not None
    silent = sample.outcome == MISSING

    def log_odds(weight: np.ndarray) -> np.ndarray:
        total = sample.by_domain(weight)
        absent = quotient(sample.by_domain(weight * silent), total, 0.0) * sample.n
        return np.asarray(np.log((sample.n - absent + 1) / (absent + 1)))

    if not silent.any():
        return np.zeros(len(sample.domains))
    return np.asarray(log_odds(sample.unseen_weight) - log_odds(sample.weight))

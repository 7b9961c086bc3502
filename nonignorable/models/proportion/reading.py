"""Reduce a weighted file with a binary outcome to `Cells`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from nonignorable.data.design import Design
from nonignorable.data.groups import Columns, column_names
from nonignorable.data.outcome import Coding
from nonignorable.data.population import Population
from nonignorable.data.record import reserve_overall
from nonignorable.data.replicates import Replication
from nonignorable.data.request import OF_A_SURVEY, Keywords, Request
from nonignorable.data.sample import Sample
from nonignorable.data.stages import Fpc
from nonignorable.data.survey import Outcome, Survey
from nonignorable.design.estimates import linearise
from nonignorable.models.base import AsRead, Model
from nonignorable.models.lineage import short_name
from nonignorable.models.proportion.pooling import unlisted_notes
from nonignorable.models.proportion.table import Cells
from nonignorable.models.proportion.tabulation import (
    Binning,
    tabulate,
    tabulate_nonsampled,
    tabulate_pooled,
)
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source, naming_its_file
from nonignorable.support.errors import InputError

_READ_FOR_POOLING, _KEPT_FOR_POOLING = 1_000_000, 20_000
"""Up to so many rows, a table from `read_cells`, and from a separate fit, can be pooled."""
_CROSSED = (
    "The selection model pools the domains as one set, and a column of by= has no effect of its "
    "own. So what a level's domains have in common is shrunk away too. A regression gives each "
    "column an effect: leave out this model's shift, bins, priors and sampler."
)
KEYWORDS = Keywords(
    accepted=(*OF_A_SURVEY, "population", "pool", "shift", "calibrate", "binning", "bins")
)


@naming_its_file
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
    sample = survey.sample(survey.read(data, coding, where, reading), coding)
    return cells_of(sample, coding, Binning(binning, bins), _READ_FOR_POOLING, overall=overall)


def read_model(
    kind: type[Model[Any]], request: Request, admit: Callable[[dict[str, int]], None]
) -> AsRead:
    """The model of a request. `admit` may refuse the dimensions' lengths before the long work."""
    request.refuse_all_but(KEYWORDS, short_name(kind))
    coding, survey = request.outcome, request.survey
    binning = Binning(request.binning, request.bins)
    sample = survey.sample(
        survey.read(request.data, coding, request.where, request.reading), coding
    )
    if request.pool and len(column_names(survey.by)) > 1:
        sample = replace(sample, account=sample.account._with(notes=[_CROSSED]))
    bins = binning.fewest(sample.weight, sample.domain, sample.n)
    admit({"domain": len(sample.domains), "outcome": 2, "bin": bins})
    cells = cells_of(
        sample, coding, binning, _KEPT_FOR_POOLING, overall=request.overall, pooled=request.pool
    )
    options = request.options | ({"pool": True} if request.pool else {})
    return AsRead(kind(cells, request.priors, **options), sample.approached)


def cells_of(
    sample: Sample,
    coding: Outcome,
    binning: Binning,
    most_rows: int,
    *,
    overall: bool,
    pooled: bool = False,
) -> Cells:
    """Domains that will be `pooled` add up to their own overall share, so it needs no table.

    Others are made ready for pooling too, unless over `most_rows` would make that slow.
    """
    if sample.missing.all():
        raise InputError(f"Column {coding.column!r} is missing on every row. Check missing=.")
    account = sample.account
    if coding.nonrespondents:
        silent = np.count_nonzero(sample.missing)
        account = account._with(facts={"Nonrespondents": f"{silent:,} of the rows used"})
    account = account._with(notes=unlisted_notes(sample)) if pooled else account
    cells = replace(_table(sample, coding, binning), **vars(account))
    if (pooled or sample.outcome.size <= most_rows) and len(sample.domains) > 1:
        cells = replace(cells, pooling=tabulate_pooled(sample.respondents(), cells))
    if overall or pooled:
        rows = sample.respondents()
        as_one = linearise(rows.outcome, rows.weight, np.zeros_like(rows.domain), 1)
        cells = replace(cells, overall=rows.plan.reported(as_one))
    if overall and not pooled and sample.has_domains:
        reserve_overall(sample.domains, "The domain")
        cells = replace(cells, whole=_table(sample.as_one(), coding, binning))
    return cells


def _table(sample: Sample, coding: Outcome, binning: Binning) -> Cells:
    respondents = sample.respondents()
    response = None
    if coding.nonrespondents:
        response = sample.plan.superpopulation(
            replace(sample, outcome=~sample.missing).linearised()
        )
    cells = replace(tabulate(respondents, binning), response=response)
    if sample.nonsampled_weight is None:
        return cells
    return replace(cells, nonsampled=tabulate_nonsampled(sample, respondents, cells.share, binning))

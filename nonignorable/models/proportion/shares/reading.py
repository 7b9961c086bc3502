"""Reduce a weighted file with an outcome of several categories to `CategoryCells`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nonignorable.data.request import Request
from nonignorable.models.base import AsRead, Model
from nonignorable.models.lineage import short_name
from nonignorable.models.proportion.reading import KEYWORDS, cells_of
from nonignorable.models.proportion.shares.table import CategoryCells
from nonignorable.models.proportion.tabulation import Binning
from nonignorable.support.parallel import in_threads

_KEYWORDS = replace(
    KEYWORDS,
    accepted=tuple(name for name in KEYWORDS.accepted if name != "pool"),
    reasons={"pool": "Pooled shares are a multinomial regression's."},
)


def read_model(
    kind: type[Model[Any]], request: Request, admit: Callable[[dict[str, int]], None]
) -> AsRead:
    """The model of a request. `admit` may refuse the dimensions' lengths before the long work."""
    request.refuse_all_but(_KEYWORDS, short_name(kind))
    coding, survey, binning = (
        request.outcome,
        request.survey,
        Binning(request.binning, request.bins),
    )
    sample = survey.sample(
        survey.read(request.data, coding, request.where, request.reading), coding
    )
    count, bins = len(sample.categories), binning.fewest(sample.weight, sample.domain, sample.n)
    admit({"domain": len(sample.domains), "outcome": count, "category": count, "bin": bins})
    dichotomies = in_threads(
        lambda own: cells_of(sample.dichotomy(own), coding, binning, 0, overall=request.overall),
        range(count),
    )
    cells = CategoryCells.of(dichotomies, sample.categories, sample.unanswered_parts())
    return AsRead(kind(cells, request.priors, **request.options), sample.approached)

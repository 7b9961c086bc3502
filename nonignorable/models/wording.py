"""What a fit says of itself, and what stands beside its estimates. Each family has a `Wording`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nonignorable.design.estimates import DesignEstimate, quotient
from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.support.errors import listing

if TYPE_CHECKING:
    from nonignorable.models.base import Model

_FEWEST_EVENTS = 10
_OFTEN_ALONE, _CLUSTERS_DIFFER = 1 / 3, 1.5
"""A share of the sampled domains; and a design effect."""
MUCH_SEEN = 0.05
"""The sampling fraction from which it matters whether a finite estimate counts the sample."""
UNCOUNTED = "N is only the weights' sum: give population= to count the sample"
CENSUS = "known exactly: every unit was seen"
ADDED_UP = "adds up the domains, each with its prior"
SHARE_SUBJECT = "A proportion under unequal selection"
MEAN_SUBJECT = "A mean under unequal selection"
SHARE_COMPARISON = (
    "The design-based estimate uses the weights and no model, with a Korn–Graubard confidence "
    "interval. Beside it stand its degrees of freedom (df), and whether the US National Center "
    "for Health Statistics (NCHS) would publish it."
)
MEAN_COMPARISON = "The design-based estimate uses the weights and no model."
DROPPED = {
    "Missing outcomes": "Any row without an outcome is dropped, as if it were like the others."
}


@dataclass(frozen=True, eq=False)
class Reference:
    """The one figure, free of any model, that each of some summary rows is compared with."""

    heading: str
    name: str
    """How it reads in a sentence."""
    estimate: np.ndarray
    standard_error: np.ndarray
    shows_bounds: bool = False
    """Whether a brief table gives the logical bounds in its place."""

    @classmethod
    def weighted(cls, heading: str, name: str, rows: pd.DataFrame) -> Reference:
        """The rows' Hájek estimates."""
        return cls(heading, name, column_of(rows, "hajek"), column_of(rows, "hajek_se"))

    @classmethod
    def binomial(cls, heading: str, name: str, events: np.ndarray, n: np.ndarray) -> Reference:
        """The plain share of some counts."""
        share = quotient(events, n, np.nan)
        return cls(heading, name, share, np.sqrt(quotient(share * (1 - share), n, np.nan)))


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    """What the outputs call things, and the report's paragraphs on this kind of model."""

    name: str
    """The model's name as it reads in a sentence."""
    subject: str = "A model of one's own"
    """What the fit is of, for its title."""
    heading: str = "Estimates"
    """The answer's heading, if the table names no outcome."""
    domain: str = "domain"
    population: str = "the population's N units"
    """Words for the units that a finite estimate is of."""
    direct: str = "Weighted (Hájek)"
    meanings: Mapping[str, str] = field(default_factory=dict)
    """What quantities other than the estimands are called."""
    definitions: Mapping[str, str] = field(default_factory=dict)
    """What follows the name of such a quantity, over its table in the terminal."""
    minor: tuple[str, ...] = ()
    minor_title: str = ""
    """How the names begin of quantities that share one table of means there, and its title."""
    technical: tuple[str, ...] = ()
    """The labels of facts that only a modeler needs."""
    is_weighted: bool = False
    """Whether the sample has weights, so that a reader must be told if calibration is off."""
    comparison: str = ""
    """The paragraph on the figures that stand beside the model's."""
    coefficients: str = ""
    """The paragraph on the coefficients, if there are covariates."""
    assumptions: Mapping[str, str] = field(default_factory=dict)
    """What is assumed besides the model's own `assumption`, by topic."""
    headings: Mapping[str, str] = field(default_factory=dict)
    sample_note: str = ""
    """The headings of the table that describes the sample, and the paragraph under it."""


class Wording:
    """The defaults suit a model of one's own."""

    def __init__(self, model: Model[Any]) -> None:
        self.model = model

    def vocabulary(self) -> Vocabulary:
        """The fixed words."""
        return Vocabulary(name=self.model.label)

    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """Further summary columns for a quantity."""
        return {}

    def notes(self, quantity: str) -> list[str] | str:
        """Remarks on a quantity's rows: one for all, or one for each domain."""
        return ""

    def facts(self) -> dict[str, str]:
        """Settings that a reader should see beside the priors."""
        return {}

    def cautions(self, draws: Draws) -> list[str]:
        """What a reader must know before trusting a fit."""
        model = self.model
        listed = set() if model.family != "sample" else {*model.dims, *model.supports}
        stray = sorted(listed - {*model.priors, *draws})
        stray = [
            name
            for name in stray
            if name not in model.quantities() and name not in statement.built(model, draws)
        ]
        if not stray:
            return []
        return [
            f"The class's dims or supports name {listing(stray)}, which the model does not have, "
            f"and so have no effect. Its priors are {listing(model.priors)}."
        ]

    def criteria_note(self) -> str:
        """What flatters or burdens the criteria."""
        return ""

    def reference(self, rows: pd.DataFrame) -> Reference | None:
        """What an analyst would report without the model, for some rows of the summary."""
        return None

    def direct(self, rows: pd.DataFrame) -> pd.Series | None:
        """The estimate that uses no model, for one estimand's rows by domain."""
        return rows.get("hajek")


def few_events_caution(overall: DesignEstimate | None) -> list[str]:
    """A warning if the whole sample has too few events to show how pooled domains differ."""
    if overall is None:
        return []
    share, size = overall.estimate[0], min(overall.effective_size()[0], overall.kish_units[0])
    events = size * min(share, 1 - share)
    warning = (
        f"Given its weights and clusters, the whole sample is worth only {events:.1f} units with "
        "the rarer outcome. That is too few to show how the domains differ, so their intervals "
        "rest on the prior, and may cover less often than they claim."
    )
    return [warning] if events < _FEWEST_EVENTS else []


def lone_clusters_caution(errors: DesignEstimate | None) -> list[str]:
    """A warning if pooled domains can hardly be told from the clusters that were drawn in them."""
    if errors is None or not (several := errors.varies & (errors.clusters > 1)).any():
        return []
    alone, sampled = np.count_nonzero(errors.clusters == 1), np.count_nonzero(errors.n)
    effects = errors.variance[several] / errors.unit_variance[several]
    effect = np.average(effects, weights=errors.clusters[several] - 1)
    warning = (
        f"Clusters differ much within a domain, and {alone:,} of the {sampled:,} sampled domains "
        "hold only one. The data can hardly tell such a domain from its cluster, so the domains' "
        "intervals may cover less often than they claim."
    )
    return [warning] if alone >= _OFTEN_ALONE * sampled and effect > _CLUSTERS_DIFFER else []


def unsampled_fact(levels: str, mean: float, sd: float, scale: str) -> dict[str, str]:
    """The line that tells of `unsampled_shift`."""
    line = f"shifted by {mean:+.2g} (sd {sd:.2g}) in {scale}, as the clusters' weights imply"
    return {f"Unsampled {levels}": line} if mean or sd else {}


def unsampled_caution(method: str, mean: float, sd: float) -> list[str]:
    """A warning if a subclass's own `method` goes without an `unsampled_shift` that matters."""
    warning = (
        "The weights show that the clusters which were drawn differ from the rest. The stock model "
        f"corrects the areas with no sample for that, and a subclass with its own {method} does "
        "not. Unless it explains the difference, those areas and the overall estimate are biased."
    )
    return [warning] if abs(mean) > 2 * sd else []


def design_assumption(designed: bool, calibrated: bool = True) -> dict[str, str]:
    """What the intervals take the design to be."""
    sentence = "The intervals allow for the strata, clusters or replicates that were given."
    if not designed:
        sentence = (
            "No strata, clusters or replicates were given, so units count as sampled "
            "independently. If the sample is clustered, the intervals may be too narrow."
        )
    elif not calibrated:
        sentence = (
            "Calibration is off, so the intervals do not allow for the strata, clusters or "
            "replicates that were given."
        )
    return {"The design": sentence}


def coefficients_in(scale: str) -> str:
    """How to read a table of coefficients."""
    return (
        f"Each b is the change in {scale} for one unit of its column, with the others held. Any "
        "sd is the spread of the slopes, or of a grouping's intercepts."
    )


def column_of(rows: pd.DataFrame, name: str) -> np.ndarray:
    """A column of the summary, which is blank if the model has none of that name."""
    return rows[name].to_numpy(float) if name in rows else np.full(len(rows), np.nan)


def remarks_by_domain(flags: Mapping[str, np.ndarray], domains: int) -> list[str]:
    """Each domain's remarks, given the domains that each remark applies to."""
    return [
        "; ".join(remark for remark, applies in flags.items() if applies[domain])
        for domain in range(domains)
    ]

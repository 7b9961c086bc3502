"""A sample with covariates, and its population, as a regression takes them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.covariates.recipe import Recipe
from nonignorable.data.covariates.variables import Predictors
from nonignorable.data.estimands import Estimand
from nonignorable.data.formulas.varying import WALK
from nonignorable.design.estimates import DesignEstimate, mean_and_variance, quotient
from nonignorable.design.resampling import Resampling
from nonignorable.glm.outcomes import KNOWN_SD, LOGIT, NORMAL
from nonignorable.models.covariates import RowsWithCovariates
from nonignorable.models.regression.transform import Transform
from nonignorable.models.regression.varying import VaryingEffects
from nonignorable.support.frozen import Frozen, require

UNITS, COUNTS, ESTIMATES = "units", "counts", "estimates"
_NARROW = 0.6
"""The part of a column's variance in the sample, below which a frame's cells must hold means."""


@dataclass(frozen=True, eq=False, kw_only=True)
class UnsampledShift(Frozen):
    """How the levels that were not drawn lie from the others, in the calibration's units."""

    group: int
    """Which grouping they are levels of."""
    mean: float
    sd: float
    thinness_sd: float
    """How much their thinness would have varied, had they been drawn."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Frozen):
    """Errors and offsets act on each unit's log-odds, or on its mean in standard units."""

    pseudo_weight: np.ndarray
    """Each row's pseudo-likelihood weight. For a group's share, that is its size."""
    plain_weight: np.ndarray
    """The same, but for each domain's own variance, which another distribution may explain."""
    fitted: np.ndarray
    """Each row's expected outcome in the pilot fit, without any varying intercept."""
    log_sds: np.ndarray
    """The pilot's log sds: of the slopes, each varying term, and a normal outcome."""
    thinness: np.ndarray
    """How thinly each domain was sampled, as a predictor. All 0 if it is not one."""
    greg_offset: float
    """The GREG correction c, which brings the sum of the weighted residuals to 0."""
    shared_error: float
    """The sd s of an error that all domains share: the design has it, and the likelihood not."""
    slope_errors: np.ndarray | None = None
    """For coefficients alone: what makes the design's error in `b` from standard normals."""
    unsampled: UnsampledShift | None
    """None unless clusters were drawn, and left some levels of a grouping with no sample."""
    of_nonsampled: bool
    """Whether the next four were worked out. If not, those units are like the whole population."""
    nonsampled_offset: np.ndarray
    """How each domain's nonsampled units differ from the sample's regression."""
    nonsampled_error: np.ndarray
    nonsampled_shared_error: float
    """The further sds of that difference: each domain's own, and one that they share."""
    nonsampled_error_mean: np.ndarray
    """The mean that each domain's own error must have, so as not to move its expected total."""
    domain_errors: DesignEstimate | None
    """The design's errors in the domains' residuals. None with no design, or before format 10."""
    gap_sd: float
    """The sd, by chance alone, of the overall estimate less the weighted one."""
    skewness: float
    """The skewness of the overall estimate."""

    _dims: ClassVar = {
        "row": ("pseudo_weight", "plain_weight", "fitted"),
        "sd": ("log_sds",),
        "term term": ("slope_errors",),
    }
    _former_fields: ClassVar = {
        "worth": "pseudo_weight",
        "shared_offset": "greg_offset",
        "unseen_offset": "nonsampled_offset",
        "unseen_error": "nonsampled_error",
        "unseen_shared_error": "nonsampled_shared_error",
    }

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = {"slope_errors": None} if version < 13 else {}
        if version < 10:
            found |= {"unsampled": None, "domain_errors": None}
            found["plain_weight"] = saved["worth" if version < 8 else "pseudo_weight"]
        if version < 9:
            offset = saved["unseen_offset" if version < 8 else "nonsampled_offset"]
            found |= {"of_nonsampled": bool(offset.any()), "nonsampled_error_mean": 0 * offset}
        return found

    def _for_units(self, weight: np.ndarray, domain: np.ndarray) -> "Calibration":
        """A share's calibration from before format 9, which moved a whole domain's log-odds."""
        total = np.bincount(domain, weight)
        means = quotient(np.bincount(domain, weight * self.fitted), total, 0.0)
        factor = float(total @ LOGIT.slope(means) / max(weight @ LOGIT.slope(self.fitted), 1e-300))
        names = ("greg_offset", "shared_error", "nonsampled_offset", "nonsampled_error")
        moved = {name: factor * getattr(self, name) for name in (*names, "nonsampled_shared_error")}
        return replace(self, **moved)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RegressionData(RowsWithCovariates):
    """The domains are the frame's, sampled or not, and any others of the sample."""

    rows_are: str
    """Units; groups, whose `outcome` is their share of events; or areas' direct estimates."""
    outcome: np.ndarray
    weight: np.ndarray
    sample: Predictors
    frame: Predictors
    """In order of domain. Rows that are alike are merged, unless they are a survey's."""
    count: np.ndarray
    """How many units each row of the frame stands for."""
    groups: tuple[str, ...]
    """The groupings that have varying effects. One is listed again for each of its slopes."""
    group_sizes: np.ndarray
    level_names: tuple[str, ...]
    """The levels of all the groupings, one after another."""
    varying: VaryingEffects
    domain_group: int | None
    """Which grouping is the domains, if any is."""
    domains_apart: bool
    """Whether each domain has an intercept of its own, varying or not."""
    from_survey: bool
    """Whether the frame is a reference survey, which has sampling error."""
    counted: bool
    """Whether the sampled units are among those that the frame counts."""
    in_frame: np.ndarray
    """Which domains the user's frame has. The others have stand-ins in `frame`, and no estimate."""
    sizes_domains: bool
    """Whether the frame says how large the domains are, so that they can be added up."""
    estimated_sizes: DesignEstimate | None
    """The relative errors in those sizes, if there is no frame and the weights estimate them."""
    total_given: bool
    """Whether their sum is known nonetheless."""
    predicts: bool
    """Whether there is a population to predict. If not, the sample's rows stand in `frame`."""
    direct: DesignEstimate
    overall: DesignEstimate
    """The design-based estimates, by domain and for all."""
    with_weights: Calibration
    without_weights: Calibration
    recipe: Recipe | None = None
    """It is None in a fit that was saved before format 9."""
    transform: Transform | None = None
    """With one, `centre`, `outcome_sd` and the calibrations are of the transformed outcome."""
    resampling: Resampling | None = None
    """The design of a sample of amounts. It is None before format 14."""
    means_in_frame: tuple[str, ...] = ()
    """The covariates of which the frame has only its cells' means."""

    _dims: ClassVar = {
        "sampled": ("outcome", "weight"),
        "clustered": ("cluster",),
        "listed": ("count",),
        "term term": ("standardising",),
        "group": ("group_sizes",),
    }
    _former_fields: ClassVar = {"unit": "outcome_sd", "binary": "is_share"}

    @property
    def n(self) -> np.ndarray:
        """The sampled units in each domain. Direct estimates may leave that unknown."""
        if self.rows_are == ESTIMATES:
            return self.direct.n
        return np.bincount(self.sample.domain, self.units, len(self.domains)).astype(int)

    @property
    def units(self) -> np.ndarray:
        """How many units each row is, or is worth."""
        return np.ones(self.outcome.size) if self.rows_are == UNITS else self.weight

    @property
    @override
    def estimands(self) -> tuple[Estimand, ...]:
        return super().estimands if self.predicts else ()

    @property
    def is_narrowed(self) -> bool:
        """Whether the frame's filter leaves some fitted rows out of the design-based estimates."""
        return self.rows_are != ESTIMATES and bool(self.direct.n.sum() < self.units.sum())

    @property
    def reaches_other_times(self) -> bool:
        """Whether a walk has levels with no sample, of which the weights say nothing."""
        walks = zip(self.varying.kinds, self.sample.levels.T, self.group_sizes, strict=True)
        return any(kind == WALK and np.unique(levels).size < size for kind, levels, size in walks)

    def modelled(self, power: Any = None, maths: Any = np) -> Any:
        """The outcome as the regression has it: after any transform, by default the pilot's."""
        if self.transform is None:
            return self.outcome
        power = self.transform.pilot_power if power is None else power
        return self.transform.forward(self.outcome, power, maths)

    @property
    @override
    def has_overall(self) -> bool:
        return super().has_overall and self.sizes_domains

    @override
    def _estimated(self) -> np.ndarray:
        return self.in_frame

    def levels(self, group: int) -> tuple[str, ...]:
        """The labels of one grouping's levels."""
        start = int(self.group_sizes[:group].sum())
        return self.level_names[start : start + int(self.group_sizes[group])]

    def sums(self) -> np.ndarray:
        """The outcomes that were seen, added up in each domain."""
        return np.bincount(self.sample.domain, self.totals, len(self.domains))

    @property
    def totals(self) -> np.ndarray:
        """The outcome, added up over each row's units."""
        return np.rint(self.outcome * self.units) if self.rows_are == COUNTS else self.outcome

    @override
    def describe(self) -> pd.DataFrame:
        """Sizes of the sample and the population, and the estimates that use no model."""
        table = pd.DataFrame(
            {
                "domain": self.domains,
                "n": self.n,
                "population": np.where(self.in_frame, self.population, np.nan),
                "sample_mean": quotient(self.sums(), self.n, np.nan),
                "hajek": self.direct.estimate,
                "hajek_se": np.sqrt(self.direct.variance),
            }
        )
        return table.drop(columns="sample_mean") if self.rows_are == ESTIMATES else table

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = {"size_error": 0.0} if version < 12 else {}
        if version < 14:
            found |= {"transform": None, "resampling": None, "means_in_frame": _like_means(saved)}
        if version < 13:
            found |= {"rows_are": UNITS, "varying": VaryingEffects.intercepts(saved["group_sizes"])}
            found |= {"estimated_sizes": None, "total_given": False, "predicts": True}
        if version < 11:
            found |= {"in_frame": np.ones(len(saved["domains"]), bool), "sizes_domains": True}
        if version >= 9:
            return found
        link = (LOGIT if saved["binary"] else NORMAL).name if version < 8 else saved["link"]
        found |= {"link": link, "recipe": None}
        for name in ("sample", "frame"):
            found[name] = replace(saved[name], terms=saved["terms"], is_sample=name == "sample")
        for name in ("with_weights", "without_weights") if link == LOGIT.name else ():
            found[name] = saved[name]._for_units(saved["weight"], saved["sample"].domain)
        return found

    @override
    def _check(self) -> None:
        require(self.link in (LOGIT.name, NORMAL.name, KNOWN_SD.name), "link")
        require(self.rows_are in (UNITS, COUNTS, ESTIMATES), "rows_are")
        require((self.sample.standard_error is None) != (self.rows_are == ESTIMATES), "rows_are")
        self.varying._check_against(self.group_sizes, len(self.terms))
        require(self.in_frame.dtype == bool and self.in_frame.any(), "in_frame")
        require(self.group_sizes.size == len(self.groups), "groups")
        require(self.group_sizes.sum() == len(self.level_names), "level_names")
        require(self.domain_group in (None, *range(len(self.groups))), "domain_group")
        for rows, size in ((self.sample, self.outcome.size), (self.frame, self.count.size)):
            require(rows.columns.shape == (size, len(self.terms)), "columns")
            require(rows.terms == self.terms and rows.is_sample == (rows is self.sample), "terms")
            require(((rows.levels >= 0) & (rows.levels < self.group_sizes)).all(), "levels")
            require(0 <= rows.domain.min() <= rows.domain.max() < len(self.domains), "domain")
        require(self.recipe is None or len(self.recipe.codes) == self.outcome.size, "recipe")
        require(self.transform is None or self.link == NORMAL.name, "transform")
        require(not self.resampling or self.resampling.unit.shape[1] == self.outcome.size, "unit")
        for calibration in (self.with_weights, self.without_weights):
            require(calibration.pseudo_weight.size == self.outcome.size, "pseudo_weight")
            shift, errors = calibration.unsampled, calibration.slope_errors
            require(errors is None or len(errors) == len(self.terms), "slope_errors")
            require(shift is None or shift.group in range(len(self.groups)), "unsampled")


def _like_means(saved: dict[str, Any]) -> tuple[str, ...]:
    """For an earlier format, the terms that vary far less over the cells than in the sample."""
    count, sample, frame = saved["count"], saved["sample"].columns.T, saved["frame"].columns.T
    return tuple(
        term
        for term, ours, theirs in zip(saved["terms"], sample, frame, strict=True)
        if (count != 1).any() and mean_and_variance(theirs, count)[1] < _NARROW * ours.var()
        if np.isin(ours, theirs).mean() < 0.5
    )


def sd_of(name: str) -> str:
    """The name of the sd of `b`, or of an effect."""
    return f"sd_{name.removesuffix('_effect')}"


def mix_of(name: str) -> str:
    """The name of the spatial part's share in the variance of an effect."""
    return f"mix_{name.removesuffix('_effect')}"

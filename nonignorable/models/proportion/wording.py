"""What a fit of a proportion says about itself."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.design.estimates import quotient
from nonignorable.design.shares import design_based
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import overrides
from nonignorable.models.overall import LEFT_OUT, leaves_out
from nonignorable.models.priors import ByDomain, is_common
from nonignorable.models.proportion import overall
from nonignorable.models.proportion.prediction import stands_for_p
from nonignorable.models.wording import (
    ADDED_UP,
    CENSUS,
    DROPPED,
    MUCH_SEEN,
    SHARE_COMPARISON,
    SHARE_SUBJECT,
    UNCOUNTED,
    Reference,
    Vocabulary,
    Wording,
    column_of,
    design_assumption,
    few_events_caution,
    lone_clusters_caution,
    remarks_by_domain,
    unsampled_caution,
    unsampled_fact,
)
from nonignorable.support.errors import listing
from nonignorable.support.text import design_effects

if TYPE_CHECKING:
    from nonignorable.models.proportion.base import BinnedSample


_MLE = (
    "The MLE prior uses the data twice: it pins the bin shares at their estimates, so intervals "
    "are too narrow and DIC, CPO and LOO look better than they should."
)
_FIXED_BY_DESIGN = "the weights seem calibrated to this outcome: the posterior is wider than its se"
_UNCALIBRATED = "the intervals do not allow for the whole design effect"
_SHIFTED = {
    "Missing outcomes": "Nonrespondents' log-odds are the respondents' plus a shift. Its prior is "
    "the analyst's judgement, which the survey's counts never update."
}
_CAUTIOUSLY_POOLED = (
    "This table was not made for pooling, so its domains are pooled on their cautious variances, "
    "and the intervals may cover less often than they claim. Fit the data again with pool=True."
)
_MUCH_PULLED, _MANY_PULLED = 0.5, 5
"""In posterior sds; and how many such domains draw a warning."""
_BEYOND_CHANCE = 2.58
_MUCH_NARROWER = 0.8
"""The share of the design's standard error below which an uncalibrated sd draws a warning."""


class SelectionWording(Wording):
    """The words and the design-based figures of a selection model."""

    model: BinnedSample

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """The design-based figures, beside whatever estimates the same share."""
        model = self.model
        is_overall = quantity.endswith("_all")
        share = model.data.overall if is_overall else model.data.reported
        estimands = ("p", "P", model.rate, *model.predictors)
        if share is None or quantity.removesuffix("_all") not in estimands:
            return {}
        events = model.data.events
        population: Any = model.data.population
        if is_overall:
            events = events.sum()
            population = np.nansum(population) or np.nan
        return design_based(share, events, population, level)

    @override
    def notes(self, quantity: str) -> list[str] | str:
        model = self.model
        n, events, sizes = model.data.n, model.data.events, model.data.population
        if quantity.endswith("_all"):
            return _overall_note(model)
        empty = (
            "no sample: predicted from the other domains" if model.pool else "no data: the prior"
        )
        flags = {
            empty: n == 0,
            "this domain's N is unknown": np.isnan(sizes) & quantity.startswith("P"),
            "one row: mostly the prior": n == 1,
            "no events": (n > 1) & (events == 0),
            "all events": (n > 1) & (events == n),
            _pulled_note(model): _pulled(model) & (n > 1) & (quantity in ("p", "P", model.rate)),
            "one cluster: no design variance": (n > 1) & (model.data.share.clusters == 1),
            _FIXED_BY_DESIGN: _fixed_by_design(model) & (quantity == "p"),
        } | _predictor_flags(model, quantity)
        return remarks_by_domain(flags, n.size)

    @override
    def facts(self) -> dict[str, str]:
        """The bins, the calibration and the pooling."""
        model = self.model
        lines = {
            "Bins": f"up to {model.data.counts.shape[2]}, by their {model.data.binning}",
            "Calibration": f"on: {self._design_effects()}"
            if model._calibrated
            else _why_off(model),
        }
        if model.pool:
            lines["Pooling"] = "domains borrow strength through a Beta prior"
        if not overrides(model, "declare_rate"):
            lines |= unsampled_fact("domains", *overall.unsampled_mean_and_sd(model), "log-odds")
        return lines

    def _design_effects(self) -> str:
        model, n = self.model, self.model.data.n
        sizes = np.sum(model.effective_counts(), axis=0) * model._own_variance()
        return design_effects(n[n > 0], sizes[n > 0])

    def _of_the_prior(self) -> list[str]:
        return [_MLE] if self.model.theta_prior == "mle" else []

    @override
    def cautions(self, draws: Draws) -> list[str]:
        """The MLE prior's double use of the data, and a posterior that the design contradicts."""
        model = self.model
        found = self._of_the_prior()
        if model.pool:
            found += few_events_caution(model.data.overall)
            found += lone_clusters_caution(model.data.share)
        return found + too_narrow(model, draws) + _pulled_often(model) + _of_pooling(model, draws)

    @override
    def criteria_note(self) -> str:
        return " ".join([*self._of_the_prior(), self.model.data.unknown_clusters]).strip()

    @override
    def reference(self, rows: pd.DataFrame) -> Reference:
        if "shift" in self.model.priors:
            return Reference.weighted("respondents", "respondents' share", rows)
        if self.model.pool:
            return Reference.weighted("weighted", "weighted share", rows)
        counts = column_of(rows, "events"), column_of(rows, "n")
        return Reference.binomial("unweighted", "unweighted share", *counts)

    @override
    def vocabulary(self) -> Vocabulary:
        model, has_shift = self.model, "shift" in self.model.priors
        clusters = "Go by the p-value for the design, which allows for the clusters."
        if model.data.clusters is None:
            clusters = "It takes the rows as independent."
        design = design_assumption(model.data.designed, model._calibrated)
        return Vocabulary(
            name=model.label,
            subject=SHARE_SUBJECT,
            meanings={
                "q": "Rate in the sample",
                "p_respondents": "Respondents' rate",
                "response": "Response rate",
            },
            technical=("Bins", "Pooling"),
            is_weighted=True,
            comparison=SHARE_COMPARISON + (" It describes respondents only." if has_shift else ""),
            assumptions=(_SHIFTED if has_shift else DROPPED) | design,
            headings={
                "mean_probability_0": "Mean probability, others",
                "mean_probability_1": "Mean probability, events",
                "chi_squared": "χ²",
                "p_value": "p-value",
                "chi_squared_design_effect": "Design effect on χ²",
                "p_value_design": "p-value for the design",
            },
            sample_note="χ² tests whether the outcome is independent of the bin of selection "
            "probability. A small p-value suggests that selection is related to the outcome. "
            + clusters,
        )


def _why_off(model: BinnedSample) -> str:
    if model._calibrate is None:
        return f"off, as in the papers, for the {model.theta_prior} prior: {_UNCALIBRATED}"
    return f"off: {_UNCALIBRATED}"


def _overall_note(model: BinnedSample) -> str:
    unsampled = model.sample_sizes() == 0
    if not model.pool and unsampled.any():
        return f"leaves out {unsampled.sum()} domains with no sample"
    left_out = np.isnan(model.data.population) if "P" in model.quantities() else model.data.n == 0
    if model.pool and left_out.any():
        return f"leaves out {left_out.sum()} domains of unknown size"
    if overall.stands_alone(model):
        return ""
    late = LEFT_OUT if leaves_out(model, overall.of(model)) else ""
    return "; ".join(filter(None, ["" if model.pool else ADDED_UP, late]))


def _fixed_by_design(model: BinnedSample) -> np.ndarray:
    """The domains in which replicates barely move the estimate, as if it were a control total."""
    share = model.data.share
    is_still = (share.variance < 0.01 * share.unit_variance) & (share.degrees_of_freedom > 1)
    return is_still & model.data.replicated


def _predictor_flags(model: BinnedSample, quantity: str) -> dict[str, np.ndarray]:
    """What a finite share gets wrong, in the domains where enough was sampled for it to matter."""
    data, shown = model.data, quantity == "P" and "P" not in model._additions.names
    much_seen = model.sample_sizes() >= MUCH_SEEN * data.population
    predictor = stands_for_p(model) if shown else quantity
    if shown and predictor == "P":
        nonsampled = data.population - data.n
        is_blind = (nonsampled > 0) & (data.n > 0) & model._uses_weights
        if data.nonsampled is not None:
            is_blind &= ~data.nonsampled.counts.any(axis=(1, 2))
        return {
            CENSUS: nonsampled == 0,
            "only certainty units were seen: the rest may have any rate": is_blind,
        }
    if shown and data.papers_predictor:
        return {f"as an earlier release drew it, by the papers' {predictor}": much_seen}
    if shown and predictor == "P1" and data.nonsampled is None:
        return {UNCOUNTED: much_seen}
    is_weighted = data.counts.shape[2] > 1 and model._uses_weights
    if predictor == "P2" and is_weighted:
        return {"unsafe: not corrected for selection": data.n > 0}
    if predictor in ("P1", "P2"):
        return {"too wide: does not count the units that were seen": much_seen}
    if predictor not in ("P0", "P3"):
        return {}
    return {
        "unsafe: takes the nonsampled units to be like the rest": much_seen & is_weighted,
        "unsafe: takes the weights' sum for N": much_seen
        & (data.nonsampled is None and not data.papers_predictor),
    }


def _pulled(model: BinnedSample) -> np.ndarray:
    """The separate domains that a uniform prior moves by much of their sd, toward a half."""
    events, others = model.effective_counts()
    prior = model.priors.get("p")
    priors = [prior]
    if isinstance(prior, ByDomain):
        priors = [prior.listed.get(label, prior.otherwise) for label in model.data.domains]
    is_uniform = np.array([is_common(own, "Beta") == (1, 1) for own in priors])
    is_counted = model.data.n == model.data.population
    return np.asarray(pulled(events, others, 1, 1) & is_uniform & ~is_counted)


def pulled(events: np.ndarray, others: np.ndarray, up: float, down: float) -> np.ndarray:
    """Where a Beta(`up`, `down`) prior moves a share by much of its sd."""
    size = events + others
    mean = (events + up) / (size + up + down)
    pull = np.abs(mean - quotient(events, size, up / (up + down)))
    return np.asarray(pull > _MUCH_PULLED * np.sqrt(mean * (1 - mean) / (size + up + down + 1)))


def _pulled_note(model: BinnedSample) -> str:
    return "the prior pulls it toward a half" + ", so consider pooling" * (model.data.n.size > 1)


def _pulled_often(model: BinnedSample) -> list[str]:
    count, domains = np.count_nonzero(_pulled(model)), model.data.n.size
    if count < _MANY_PULLED:
        return []
    return [
        f"In {count:,} of {domains:,} domains the sample is so small that the prior pulls the "
        "estimate well toward a half. The intervals allow for that, but the estimates are biased, "
        "and so is any average of them. Give pool=True (--pool) to pull them toward each other."
    ]


def _of_pooling(model: BinnedSample, draws: Draws) -> list[str]:
    """Without its calibration, pooling finds too little spread and keeps some selection bias."""
    weighted, pooling = model.data.overall, model._pooling
    if not (model.pool and model._uses_weights):
        return []
    if pooling is None and model._calibrated:
        return [_CAUTIOUSLY_POOLED]
    if pooling is not None and not overrides(model, "declare_rate"):
        return []
    if missed := unsampled_caution("declare_rate", *overall.unsampled_mean_and_sd(model)):
        return missed
    if not (model.rate == "p" and weighted and "p_all" in draws):
        return []
    pooled, direct = draws["p_all"], weighted.estimate[0]
    error = max(pooled.std(), weighted.variance[0] ** 0.5)
    if abs(pooled.mean() - direct) <= _BEYOND_CHANCE * error:
        return []
    return [
        f"The pooled overall share, {pooled.mean():.3g}, departs from the weighted one, "
        f"{direct:.3g}, by more than chance. Small domains may be keeping some of the selection's "
        "bias. Take the overall share from a fit without by=, or give covariates= and a frame=."
    ]


def too_narrow(model: BinnedSample, draws: Draws) -> list[str]:
    """A warning if an uncalibrated posterior is much narrower than the design warrants."""
    if model._calibrated or model.rate not in draws:
        return []
    calibrated = copy(model)
    share = model.data.share
    calibrated._calibrate = True
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = draws[model.rate].std(axis=0) / np.sqrt(share.variance)
    # Any prior narrows a small sample's posterior a little, and a firm one is meant to.
    size = share.effective_size()
    narrow = share.varies & (ratio < _MUCH_NARROWER * np.sqrt(size / (size + 3)))
    narrow &= calibrated.scale() < _MUCH_NARROWER
    if not narrow.any():
        return []
    names = np.array(model.data.domains)[narrow]
    where = f" in {listing(names, 5)}" if narrow.size > 1 else ""
    return [
        f"The posterior is much narrower than the design warrants{where}: its sd falls to "
        f"{ratio[narrow].min():.2f} of the design's standard error, since this fit is not "
        "calibrated. Use calibrate=True (--calibrate)."
    ]

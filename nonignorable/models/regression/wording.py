"""What a fit of a regression says about itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from typing_extensions import override

from nonignorable.data.estimands import names_of
from nonignorable.design.shares import design_based
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_stock, overrides
from nonignorable.models.regression import shape
from nonignorable.models.regression.changes import changes_of
from nonignorable.models.regression.design_error import (
    has_nonsampled_shift,
    unsampled_mean_and_sd,
    unsampled_of,
)
from nonignorable.models.regression.population import Population
from nonignorable.models.regression.prediction import counts_the_sample, why_no_finite_estimate
from nonignorable.models.regression.table import ESTIMATES, sd_of
from nonignorable.models.wording import (
    CENSUS,
    DROPPED,
    MEAN_COMPARISON,
    MEAN_SUBJECT,
    SHARE_COMPARISON,
    SHARE_SUBJECT,
    Reference,
    Vocabulary,
    Wording,
    coefficients_in,
    design_assumption,
    few_events_caution,
    lone_clusters_caution,
    unsampled_caution,
    unsampled_fact,
)
from nonignorable.support.text import design_effects

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel


_FALSE_ALARM = 0.01
_FEWEST_EVENTS = _FEWEST_FOR_A_TREND = 10
_FAR = 1.5
"""In posterior sds of the areas' average."""
_TOO_SKEWED = 0.3
_MOST_UNEQUAL = 4
_FEWEST_ROWS_A_DOMAIN, _VAGUEST_SD = 1.5, 1 / 3
_NO_WEIGHTS = (
    "There are no weights, so this is multilevel regression and poststratification (MRP). It "
    "assumes that, among units with the same covariates, being in the sample is unrelated to the "
    "outcome. The data cannot check that, and the intervals do not allow for its failure."
)
_SYNTHETIC = (
    "The domains have no term of their own, so their intervals assume that the covariates explain "
    "every difference between them, and are too narrow if not. Give pool=True (--pool), or put "
    "the domains' columns in the formula."
)
_SKEWED = (
    "The residuals are too skewed for a sample of this size: a few rows decide the estimate, and "
    "the intervals cover less often than they claim."
)
_NOT_MOVED = "the mean of expected(), which nonsampled_distribution does not move"
_NO_PREDICTOR = (
    "The design's error is a shift of linear_predictor, and expected() does not follow that. So "
    "the error is left out, and the overall intervals may be too narrow. Build expected() on it."
)
_NOT_THE_MEAN = (
    "expected() is not the mean of {}, and the superpopulation's estimate follows expected()."
)
_TAKEN_AS_RECORDED = _NOT_THE_MEAN.format("outcome_distribution") + (
    " So the outcomes are taken as imperfect records of true ones. If they are true, correct "
    "expected(). If they are not, say so by defining true_distribution(model, rows)."
)


class RegressionWording(Wording):
    """The words and the design-based figures of a regression."""

    model: RegressionModel

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """The design-based figures, on the quantity's scale."""
        data = self.model.data
        name = quantity.removesuffix("_all")
        if name not in names_of(self.model.data.estimands):
            return {}
        estimates = data.direct
        sums = data.sums()
        population = data.population
        if name != quantity:
            estimates = data.overall
            sums = sums[data.in_frame].sum(keepdims=True)
            population = population[data.in_frame].sum()
        factor = population if name == "total" else 1
        if data.rows_are == ESTIMATES:
            direct, error = factor * estimates.estimate, factor * np.sqrt(estimates.variance)
            return {"population": population, "hajek": direct, "hajek_se": error}
        if data.is_share:
            return design_based(estimates, sums.astype(int), population, level)
        error = np.sqrt(np.where(estimates.n > 1, estimates.variance, np.nan))
        if name == "total" and data.estimated_sizes is not None:
            error *= np.nan  # That of the mean leaves out the error in N.
        return {
            "population": population,
            "hajek": factor * estimates.estimate,
            "hajek_se": factor * error,
            "df": estimates.degrees_of_freedom,
        }

    @override
    def notes(self, quantity: str) -> list[str] | str:
        model = self.model
        data = model.data
        names = names_of(model.data.estimands)
        is_rate = quantity.removesuffix("_all") in names[:1]
        if is_rate and overrides(model, "nonsampled_distribution"):
            return _NOT_MOVED
        if quantity not in names:
            return ""
        is_census = (data.n == data.population) & counts_the_sample(model) & (quantity != names[0])
        flags = {"not sampled: predicted": data.n == 0, CENSUS: is_census}
        return np.select(list(flags.values()), list(flags), "").tolist()

    @override
    def facts(self) -> dict[str, str]:
        """The calibration, and where the intercept stands."""
        model = self.model
        weights = model.worth()
        calibration = f"on: {design_effects(np.array([weights.size]), weights.sum(keepdims=True))}"
        lines = {"Calibration": calibration if model.calibrated else "off"}
        lines = {} if model.data.rows_are == ESTIMATES else lines
        scale = f"in {model.data.distribution.coefficient_scale}"
        where = "; the intercept is at the population's mean covariates" if model.data.terms else ""
        if not changes_of(model).has_stock_link:
            scale = "on the scale of the subclass's linear predictor"
        if (transform := model.data.transform) is not None:
            lines["Transform"] = f"{transform.in_words()}; estimates are on the outcome's own scale"
            scale = "on the transformed scale"
        lines["Coefficients"] = scale + where
        if shift := unsampled_of(model):
            prior = unsampled_mean_and_sd(model, changes_of(model))
            levels = f"levels of {model.data.groups[shift.group]}"
            lines |= unsampled_fact(levels, *prior, "the linear predictor")
        is_told = not (is_stock(model) or model._additions.lacks_design_error)
        return lines | _of_a_subclass(model) if is_told else lines

    @override
    def cautions(self, draws: Draws) -> list[str]:
        """What is assumed without weights or domain effects, and what the data contradict."""
        model = self.model
        data = model.data
        is_skewed = not data.is_share and abs(model.calibration.skewness) > max(
            _TOO_SKEWED, 2 * np.sqrt(6) / data.outcome.size
        )
        changes = changes_of(model)
        is_corrected = model.calibrated and model.calibration.shared_error > 0
        found = {
            _NO_WEIGHTS: not data.weighted and data.predicts and data.rows_are != ESTIMATES,
            _SYNTHETIC: len(data.domains) > 1 and not _has_terms_for_domains(model, draws),
            _SKEWED: is_skewed and changes.is_stock and data.predicts,
            _NO_PREDICTOR: changes.link_scale is None and is_corrected,
            _NOT_THE_MEAN.format("true_distribution"): not changes.means_agree,
            _TAKEN_AS_RECORDED: changes.may_be_a_slip,
        }
        messages = [message for message, applies in found.items() if applies]
        messages += Population.of(data).thin_domains(data.domains)
        if data.domain_group is not None and data.rows_are != ESTIMATES:
            if data.is_share and not data.is_narrowed:
                messages += few_events_caution(data.overall)
            messages += lone_clusters_caution(model.calibration.domain_errors)
            messages += _thin_domains_caution(model, draws)
            messages += _noisy_domains_caution(model) if changes.is_stock else []
        if data.rows_are == ESTIMATES:
            messages += _direct_estimates_cautions(model, draws)
        if data.transform is not None and data.predicts and not model._additions.own_likelihood:
            messages += shape.mean_caution(model, draws)
        if (shift := unsampled_of(model)) and not any(unsampled_mean_and_sd(model, changes)):
            messages += unsampled_caution("linear_predictor", shift.mean, shift.sd)
        return messages + _departure(model, draws)

    @override
    def criteria_note(self) -> str:
        """How these criteria differ from the usual ones."""
        data = self.model.data
        found = {
            "Rows are scored by their weights, so this is how well the population is predicted.": (
                data.weighted
            ),
            "Calibrated draws are scored, so compare only fits with the same design.": (
                data.designed
            ),
        }
        return " ".join(remark for remark, applies in found.items() if applies)

    @override
    def reference(self, rows: pd.DataFrame) -> Reference:
        heading = "weighted" if self.model.data.weighted else "unweighted"
        heading = "direct" if self.model.data.rows_are == ESTIMATES else heading
        return Reference.weighted(heading, f"{heading} {self.model.data.distribution.noun}", rows)

    @override
    def vocabulary(self) -> Vocabulary:
        data = self.model.data
        design = design_assumption(data.designed, self.model.calibrated)
        scale = "the log-odds" if data.is_share else "the outcome"
        if not changes_of(self.model).has_stock_link:
            scale = "the linear predictor"
        scale = scale if data.transform is None else data.transform.in_words()
        if data.rows_are == ESTIMATES:
            return Vocabulary(
                name="Fay-Herriot" if is_stock(self.model) else self.model.label,
                subject=f"A {data.distribution.noun} from areas' direct estimates",
                direct="Direct",
                technical=("Coefficients",),
                comparison="Each area's direct estimate is shown as it was given.",
                coefficients=coefficients_in(scale),
            )
        comparison = SHARE_COMPARISON if data.is_share else MEAN_COMPARISON
        return Vocabulary(
            name=self.model.label,
            heading="Estimates" if data.predicts else "Coefficients",
            subject=SHARE_SUBJECT if data.is_share else MEAN_SUBJECT,
            technical=("Coefficients",),
            is_weighted=data.weighted,
            comparison=comparison if data.predicts else "",
            coefficients=coefficients_in(scale),
            assumptions=DROPPED | design if data.is_share else design,
        )


def _thin_domains_caution(model: RegressionModel, draws: Draws) -> list[str]:
    """A warning if the pooled domains' intervals rest on an sd that the sample hardly shows."""
    name = sd_of(model.effects[model.data.domain_group or 0])
    size, domains = model.worth().sum(), len(model.data.domains)
    if name not in draws or size >= _FEWEST_ROWS_A_DOMAIN * domains:
        return []
    warning = (
        f"The sample is worth {size:,.0f} rows, for {domains:,} domains, and shows only roughly "
        f"how far they differ. Their intervals lean on the prior for {name}, and may cover less "
        "often than they claim. Use fewer domains, or covariates that tell them apart."
    )
    return [warning] if draws[name].std() > _VAGUEST_SD * draws[name].mean() else []


def _direct_estimates_cautions(model: RegressionModel, draws: Draws) -> list[str]:
    """Warnings if the estimates hold few events, or if the precise ones lie to one side."""
    data, found = model.data, []
    events = min(data.units @ data.outcome, data.units @ (1 - data.outcome))
    if data.is_share and events < _FEWEST_EVENTS:
        found.append(
            f"All the estimates together are worth only {events:.1f} units with the rarer outcome. "
            "So the areas' intervals rest on the prior, and may cover less often than they claim."
        )
    if data.is_share or not is_stock(model) or data.outcome.size < _FEWEST_FOR_A_TREND:
        return found
    residual = data.outcome - data.outcome_sd * model.calibration.fitted
    ranks = pd.DataFrame({"residual": residual, "error": data.sample.standard_error}).rank()
    follows = ranks["residual"].corr(ranks["error"]) if np.ptp(ranks["error"]) else 0.0
    modelled = draws["mu"][:, data.sample.domain].mean(axis=1)
    pulled = np.sign(follows) * (data.outcome.mean() - modelled.mean()) / modelled.std()
    if abs(follows) * np.sqrt(len(ranks) - 1) > -special.ndtri(_FALSE_ALARM / 2) and pulled > _FAR:
        way = "down" if follows > 0 else "up"
        found.append(
            f"The standard errors follow the estimates, with a rank correlation of {follows:.2f} "
            f"given the covariates. So the precise estimates pull every area {way}, "
            "and the intervals cover less often than they claim. Smooth the standard errors "
            "first, for example by pooling the areas' variances."
        )
    return found


def _noisy_domains_caution(model: RegressionModel) -> list[str]:
    """A warning if some pooled domains' rows vary far more than the one `sigma` says."""
    if not model.calibrated:
        return []
    first = np.unique(model.data.sample.domain, return_index=True)[1]
    variance = (model.calibration.plain_weight / model.calibration.pseudo_weight)[first]
    noisy = np.count_nonzero(variance > _MOST_UNEQUAL * np.median(variance))
    warning = (
        f"The outcome varies far more within {noisy:,} of the {first.size:,} sampled domains than "
        "within the rest. Their units are predicted with the common sigma, so their intervals "
        "cover less often than they claim. A subclass can give each domain its own."
    )
    return [warning] if noisy else []


def _has_terms_for_domains(model: RegressionModel, draws: Draws) -> bool:
    """Whether the formula sets the domains apart, or a subclass's own variable may."""
    by_domain = (len(model.data.domains),)
    known = {*model.quantities(), "b", *model.effects}
    is_own = any(own.shape[1:] == by_domain for name, own in draws.items() if name not in known)
    return model.data.domains_apart or (is_own and not changes_of(model).is_stock)


def _of_a_subclass(model: RegressionModel) -> dict[str, str]:
    """Which of the design's corrections a subclass has, and what its finite estimates rest on."""
    changes, lines = changes_of(model), {}
    is_shifted = has_nonsampled_shift(model) and counts_the_sample(model) and changes.link_scale
    is_shifted = is_shifted and model.uses_weights and model.data.weighted
    if changes.is_stock and (model.calibrated or is_shifted):
        lines["Correction"] = "the stock regression's, which this subclass leaves as it is"
    elif model.calibrated or is_shifted:
        lines["Correction"] = "no GREG correction, since the subclass changes the regression"
        lines["Correction"] += "; its own for the nonsampled units" if is_shifted else ""
    if len(model.data.estimands) > 1 and not why_no_finite_estimate(model):
        source = "outcome_distribution" if changes.records_truth else "the stock distribution"
        for method in ("true_distribution", "nonsampled_distribution"):
            source = method if overrides(model, method) else source
        counted = "are counted as true" if counts_the_sample(model) else "are not counted"
        lines["Finite population"] = f"drawn from {source}; the recorded outcomes {counted}"
    return lines


def _departure(model: RegressionModel, draws: Draws) -> list[str]:
    """A warning if the modelled estimate is further from the weighted one than chance allows."""
    data = model.data
    name = data.distribution.estimands[0].name
    values = draws.get(f"{name}_all", draws.get(name))
    # Other data, or outcomes that were misrecorded, are meant to move the estimate.
    is_meant = "intercept" in model._additions.informed or not changes_of(model).records_truth
    is_whole_sample = data.in_frame.all() and not data.is_narrowed
    is_comparable = (
        not data.reaches_other_times and data.weighted and data.sizes_domains and is_whole_sample
    )
    if values is None or not is_comparable or (is_meant and not changes_of(model).may_be_a_slip):
        return []
    modelled = values.mean()
    weighted = data.overall.estimate[0]
    # The priors and a reference survey move the model too, by a part of its own sd.
    own = values.var() / (1 if data.from_survey else 4)
    by_chance = (data.outcome_sd * model.calibration.gap_sd) ** 2
    sd = np.sqrt((data.overall.variance[0] if data.transform else by_chance) + own)
    if abs(modelled - weighted) <= -special.ndtri(_FALSE_ALARM / 2) * sd:
        return []
    causes = "the frame is not the population that the weights describe, or a prior is strong"
    if not changes_of(model).is_stock:
        causes = f"the subclass's distribution does not suit the data, {causes}"
    if data.transform is not None:
        causes = f"the transform does not suit the data, {causes}"
    if not model.uses_weights:
        causes = f"selection depends on the outcome beyond the covariates, or {causes}"
    return [
        f"The {model.label} model's overall estimate, {modelled:.4g}, departs from the weighted "
        f"one, {weighted:.4g}, by more than chance ({abs(modelled - weighted) / sd:.1f} standard "
        f"errors). Perhaps {causes}."
    ]

"""What a fit of a regression says about itself."""

import numpy as np
from scipy import special

from nonignorable.inference.estimands import estimands
from nonignorable.models.draws import Draws
from nonignorable.models.regression.base import RegressionModel
from nonignorable.models.regression.prediction import counts_the_sample
from nonignorable.reporting import remarks
from nonignorable.support.text import design_effects

_FALSE_ALARM = 0.01
_TOO_SKEWED = 0.3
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


def label(model: RegressionModel) -> str:
    """The stock models go by the same names as those without covariates."""
    return remarks.short_label(model)


def facts(model: RegressionModel) -> dict[str, str]:
    """The calibration, and where the intercept stands."""
    worth = model.worth()
    calibration = f"on: {design_effects(np.array([worth.size]), worth.sum(keepdims=True))}"
    lines = {"Calibration": calibration if model.calibrated else "off"}
    scale = "in log-odds" if model.data.binary else "in the outcome's units"
    where = "; the intercept is at the population's mean covariates" if model.data.terms else ""
    return lines | {"Coefficients": scale + where}


def notes(model: RegressionModel, quantity: str) -> list[str] | str:
    """What is unusual about each domain."""
    data = model.data
    names = estimands(model)
    if quantity not in names:
        return ""
    is_census = (data.n == data.population) & counts_the_sample(model) & (quantity != names[0])
    flags = {"not sampled: predicted": data.n == 0, remarks.CENSUS: is_census}
    return np.select(list(flags.values()), list(flags), "").tolist()


def cautions(model: RegressionModel, draws: Draws) -> list[str]:
    """What is assumed without weights or domain effects, and what the data contradict."""
    data = model.data
    is_skewed = not data.binary and abs(model.calibration.skewness) > max(
        _TOO_SKEWED, 2 * np.sqrt(6) / data.outcome.size
    )
    found = {
        _NO_WEIGHTS: not data.weighted,
        _SYNTHETIC: len(data.domains) > 1 and not data.domains_apart,
        _SKEWED: is_skewed,
    }
    return [message for message, applies in found.items() if applies] + _departure(model, draws)


def _departure(model: RegressionModel, draws: Draws) -> list[str]:
    """A warning if the modelled estimate is further from the weighted one than chance allows."""
    data = model.data
    name = estimands(model)[0]
    values = draws.get(f"{name}_all", draws.get(name))
    if values is None or not data.weighted:
        return []
    modelled = values.mean()
    weighted = data.overall.estimate[0]
    # The priors and a reference survey move the model too, by a part of its own sd.
    own = values.var() / (1 if data.from_survey else 4)
    sd = np.sqrt((data.unit * model.calibration.gap_sd) ** 2 + own)
    if abs(modelled - weighted) <= -special.ndtri(_FALSE_ALARM / 2) * sd:
        return []
    causes = "the frame is not the population that the weights describe, or a prior is strong"
    if not model.uses_weights:
        causes = f"selection depends on the outcome beyond the covariates, or {causes}"
    return [
        f"The {model.label} model's overall estimate, {modelled:.4g}, departs from the weighted "
        f"one, {weighted:.4g}, by more than chance ({abs(modelled - weighted) / sd:.1f} standard "
        f"errors). Perhaps {causes}."
    ]


def criteria_note(model: RegressionModel) -> str:
    """How these criteria differ from the usual ones."""
    data = model.data
    found = {
        "Rows are scored by their weights, so this is how well the population is predicted.": (
            data.weighted
        ),
        "Calibrated draws are scored, so compare only fits with the same design.": data.designed,
    }
    return " ".join(remark for remark, applies in found.items() if applies)

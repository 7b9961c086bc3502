"""A shortcut: under the built-in priors, a survey's means and total are Student t."""

import numpy as np
from scipy import special

from nonignorable.design.estimates import quotient
from nonignorable.inference.survey_mean.exact import is_student
from nonignorable.models.survey_mean.pfeffermann import SurveyMean
from nonignorable.models.survey_mean.prediction import shares

PROVED_FOR = (SurveyMean,)


def closed_form(model: SurveyMean, quantity: str, level: float) -> dict[str, np.ndarray]:
    """The exact summary of `mu`, the finite mean or the total."""
    means = model.data.whole if quantity.endswith("_all") else model.data.means
    share = shares(means).get(quantity.removesuffix("_all")) if means else None
    if means is None or share is None or not is_student(model):
        return {}
    centre = share.estimate
    degrees_of_freedom = means.degrees_of_freedom.astype(float)
    scale = np.where(np.isnan(centre), np.nan, np.sqrt(share.variance))
    reach = scale * special.stdtrit(degrees_of_freedom, (1 + level) / 2)
    inflation = np.sqrt(quotient(degrees_of_freedom, degrees_of_freedom - 2, np.inf))
    sd = scale * np.where(scale > 0, inflation, 1)
    return {"mean": centre, "sd": sd, "lower": centre - reach, "upper": centre + reach}

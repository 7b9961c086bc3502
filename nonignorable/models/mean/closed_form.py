"""A shortcut: under its built-in priors, Pfeffermann's means are Student t."""

import numpy as np
from scipy import special

from nonignorable.models.lineage import proved
from nonignorable.models.mean.pfeffermann import PfeffermannMean
from nonignorable.models.mean.prediction import unseen_share_and_noise

PROVED_FOR = (PfeffermannMean,)


def closed_form(model: PfeffermannMean, quantity: str, level: float) -> dict[str, np.ndarray]:
    """The exact summary of `mu`, and on a whole frame of the finite mean and total."""
    built_in = all(isinstance(prior, str) for prior in model.priors.values())
    known = ("mu", "finite_mean", "total") if model.data.whole else ("mu",)
    if not (proved(model, PROVED_FOR) and built_in and quantity in known):
        return {}
    mean, variance, weight = model.moments()
    degrees_of_freedom = model.outcome.size - 1
    share, noise = (1, 0) if quantity == "mu" else unseen_share_and_noise(model)
    scale = np.sqrt(variance * (share**2 / weight + noise**2))
    reach = scale * special.stdtrit(degrees_of_freedom, (1 + level) / 2)
    sd = np.inf
    if degrees_of_freedom > 2:
        sd = scale * np.sqrt(degrees_of_freedom / (degrees_of_freedom - 2))
    values = {"mean": mean, "sd": sd, "lower": mean - reach, "upper": mean + reach}
    factor = model.data.population if quantity == "total" else 1
    return {name: np.array([factor * value]) for name, value in values.items()}

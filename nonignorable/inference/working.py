"""Draws of the `pm.Model`'s working steps, which a stock sampler has no need to make."""

import numpy as np

from nonignorable.inference.posterior import Posterior
from nonignorable.models import SelectionModel, SplineMean
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_stock

_STREAM = 6


def exported_draws(posterior: Posterior) -> Draws:
    """The draws, with every other free variable of the `pm.Model`, as PyMC's tools expect."""
    model, draws, made = posterior.as_sampled, posterior.draws, {}
    if is_stock(model) and isinstance(model, SplineMean):
        line, bends = np.split(draws["coefficients"], [2], axis=1)
        made = {"spline_line": line, "spline_bends": bends}
    if is_stock(model) and isinstance(model, SelectionModel) and model.theta_prior:
        made = _dirichlet(model, draws, posterior.settings.rng(_STREAM))
    return draws | made | posterior.working


def _dirichlet(model: SelectionModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """The variable that `bins.dirichlet` makes θ from, if that is not θ itself."""
    bins = model.bins()
    rows, width = bins.counts.shape[1:]
    if width == 1 or (rows == 2 and not model._padded):
        return {}
    shares = draws["theta"][:, :, :rows]
    if model._padded:
        # No data bear on the bins that a domain lacks, so they and their total follow the prior.
        mass = bins.alpha(str(model.theta_prior)).sum(axis=2, keepdims=True)
        mass = mass * (draws["tau"][:, :, None, None] if "tau" in draws else 1)
        total = np.maximum(rng.gamma(mass, size=(*shares.shape[:3], 1)), 1e-30)
        shares = np.where(bins.active, shares * total, rng.standard_exponential(shares.shape))
        shares /= shares.sum(axis=3, keepdims=True)
    return {"theta_shared" if rows == 1 else "theta_padded": shares}

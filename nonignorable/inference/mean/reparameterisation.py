"""A shortcut for NUTS: coordinates that untie a mean's parameters. Any likelihood may use them."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from nonignorable.inference.density import Reparameterisation
from nonignorable.models.lineage import overrides, restated
from nonignorable.models.mean import reversed_form
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.mean.predictive import PARAMETERS, PredictiveMean
from nonignorable.models.mean.spline import SplineMean
from nonignorable.models.parts.ranges import own_range
from nonignorable.models.priors import POSITIVE, REAL


def reparameterise(model: MeanModel, built: Any) -> Reparameterisation | None:
    """New coordinates, if the variables that they stand for are free and unbounded."""
    if isinstance(model, PredictiveMean):
        if all(_is_free(model, built, name) for name in PARAMETERS):
            return _reversed(model, built)
        if _is_free(model, built, "intercept"):
            return _centred(model, built)
    if isinstance(model, SplineMean) and not overrides(model, "declare", "basis", "in_units"):
        return _whitened(model, built)
    return None


def _is_free(model: MeanModel, built: Any, name: str) -> bool:
    variable = built.named_vars.get(name)
    if variable not in built.free_RVs or variable.ndim:
        return False
    if isinstance(model.priors.get(name), str):
        return True
    return own_range(variable) == (POSITIVE if name.startswith("sigma") else REAL)


def _reversed(model: PredictiveMean, built: Any) -> Reparameterisation:
    """A large frame pins two combinations of the parameters, which the reversed form sets apart."""
    fit = model.reversed()
    noise = pt.vector(shape=(3,))
    steps = pt.vector(shape=(2,))
    size_variance = fit.size_squares / fit.units * pt.exp(steps[0] * np.sqrt(2 / fit.units))
    variance = fit.residual_squares / fit.n * pt.exp(steps[1] * np.sqrt(2 / fit.n))
    values, log_weight = model.original(fit, size_variance, variance, noise, pt)
    jacobian = 2.5 * pt.log(size_variance) + 2 * pt.log(variance)
    jacobian -= 3 * pt.log(values["sigma"]) + pt.log(values["sigma_size"])
    if overrides(model, "original") and not restated(model):
        jacobian += log_weight
        jacobian -= reversed_form.original(model, fit, size_variance, variance, noise, pt)[1]
    return Reparameterisation(
        [noise, steps], {built[name]: values[name] for name in PARAMETERS}, jacobian
    )


def _centred(model: PredictiveMean, built: Any) -> Reparameterisation:
    """The mean size, which is near 1, in place of the intercept."""
    step = pt.dscalar()
    intercept = 1 + model.size.std() * step - built["slope"] * built["mu"]
    return Reparameterisation([step], {built["intercept"]: intercept})


def _whitened(model: SplineMean, built: Any) -> Reparameterisation:
    """Coefficients as their conditional mean plus whitened noise, which removes the funnel."""
    basis = model.basis(model.size)
    penalised = np.arange(basis.shape[1]) >= 2
    noise = pt.vector(shape=basis.shape[1:])
    sigma = built["sigma"] / model.unit
    weighted = basis * pt.exp(-built["power"] * np.log(model.size))[:, None]
    gram = (weighted[:, :, None] * basis[:, None, :]).sum(axis=0)
    root = pt.linalg.cholesky(gram + np.diag(penalised + 0.0) / built["smoothing"] ** 2)
    pull = (weighted * model.standardised[:, None]).sum(axis=0)
    white = pt.linalg.solve_triangular(root, pull, lower=True) + sigma * noise
    coefficients = model.in_units(pt.linalg.solve_triangular(root.T, white, lower=False))
    jacobian = penalised.size * pt.log(sigma) - pt.log(pt.diagonal(root)).sum()
    values = {built["spline_line"]: coefficients[:2], built["spline_bends"]: coefficients[2:]}
    return Reparameterisation([noise], values, jacobian)

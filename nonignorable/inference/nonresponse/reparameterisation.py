"""A shortcut for NUTS: the rates summed out and the ridge straightened, where the graph allows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from nonignorable.inference.density import Reparameterisation
from nonignorable.models.draws import size_of
from nonignorable.models.nonresponse import summed_out
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.nonignorable import NonignorableNonresponse
from nonignorable.models.parts import graph
from nonignorable.models.parts.coordinates import within_precision
from nonignorable.models.parts.ranges import own_range
from nonignorable.models.priors import UNIT
from nonignorable.support.errors import InputError, listing


def reparameterise(model: AreaModel, built: Any) -> Reparameterisation | None:
    """The density of the hyperparameters alone, if nothing else depends on the rates."""
    if model._summed_by_hand():
        return _straightened(model, built)
    rates = [built[name] for name in model._rate_variables()]
    if not graph.nearest([built["likelihood"]], rates):
        raise InputError(
            f"The likelihood involves none of {listing(model._rate_variables())}, so they cannot "
            "be estimated. State it in chances(model), from those rates."
        )
    if not summed_out.applies(model, built):
        return None
    shapes = summed_out.symbolic_shapes(model, built)
    if not graph.nearest(shapes, built.free_RVs):
        return None  # With fixed hyperparameters, nothing would be left to sample.

    def draw_rates(known: graph.Known, rng: np.random.Generator) -> graph.Known:
        size = size_of(known)
        values = summed_out.stacked(graph.evaluate(shapes, known, size))
        drawn = model.draw_rates(values, summed_out.draw_latent(model, values, rng), rng)
        return dict(zip(rates, drawn.values(), strict=True))

    ridge = _straightened(model, built)
    wall = within_precision(sum(shapes)).sum()
    return replace(
        ridge,
        log_density=ridge.log_density + wall + summed_out.log_likelihood(model, shapes),
        summed_out=rates,
        draw_summed_out=draw_rates,
    )


def _straightened(model: AreaModel, built: Any) -> Reparameterisation:
    """The coordinates of `means`, if each μ is one free number that ranges over (0, 1)."""
    means = [built.named_vars.get(f"mu_{rate}") for rate in model.rates]
    plain = all(
        mean in built.free_RVs and mean.ndim == 0 and own_range(mean) == UNIT for mean in means
    )
    if not (plain and isinstance(model, NonignorableNonresponse)):
        return Reparameterisation()
    free = [pt.dscalar() for _ in means]
    values, jacobian = model.means(free, pt)
    return Reparameterisation(free, dict(zip(means, values, strict=True)), jacobian)

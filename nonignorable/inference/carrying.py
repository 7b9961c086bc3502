"""A posterior's draws, carried to another population without sampling again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from nonignorable.data.covariates.frame import FrameFile
from nonignorable.data.groups import Columns
from nonignorable.inference.posterior import Posterior

_FITTED = "fitted_domain"


def carry(
    posterior: Posterior,
    frame: FrameFile,
    by: Columns,
    facts: Mapping[str, str],
    warnings: Sequence[str],
) -> Posterior:
    """The new estimands beside the same parameters. The first fit's words go along with them."""
    fitted, rng = posterior.as_sampled, posterior.settings.stream("predict")
    model, found = fitted._carried(posterior.draws, frame, by, rng)
    # What a modeler derived may be of the first population.
    gone = {*fitted.quantities(), *posterior.additions.names, *found}
    kept = {name: values for name, values in posterior.draws.items() if name not in gone}
    dims = {
        name: tuple(_FITTED if dim == "domain" else dim for dim in posterior.dims[name])
        for name in kept
    }
    dims |= {
        name: model.dims.get(name, ("domain",) * (own.ndim - 1)) for name, own in found.items()
    }
    table = replace(model.data, facts={**facts, **model.data.facts})
    model.data = table._with(notes=[f"Of the fit itself: {warning}" for warning in warnings])
    return Posterior(
        model=model,
        sampler=posterior.sampler,
        settings=posterior.settings,
        draws=dict(sorted((kept | found).items())),
        dims=dims,
        coords=posterior.coords | {_FITTED: list(fitted.data.domains)} | model.coords(),
        diverging=posterior.diverging,
        statistics=posterior.statistics,
    )

"""Draws of a parameter that no data bear on, straight from its prior."""

from typing import Any

from nonignorable.inference.posterior import Run
from nonignorable.models.base import Model
from nonignorable.support import compat


def simulated_alone(model: Model[Any], name: str, size: int, seed: Any) -> Run | None:
    """Simulate the prior in a `pm.Model` of its own, unless that would lose something."""
    compat.pymc()
    import pymc as pm

    from nonignorable.models.parts import contents

    with compat.interpreted(), pm.Model(coords=model.coords(), model=None) as alone:
        try:
            model.variable(name)
            if alone.observed_RVs or alone.potentials:
                return None
            own = contents.Variables.of(model, alone)
            wanted = [*own.kept, *own.working]
            values = dict(zip(wanted, pm.draw(wanted, size + 1, random_seed=seed), strict=True))
        except (KeyError, NotImplementedError):
            return None  # It refers to the model's other variables, or is improper.
    draws, working = (
        {variable.name: values[variable][:size] for variable in group}
        for group in (own.kept, own.working)
    )
    return Run(draws, working=working, dims=own.dims, coords=own.coords)

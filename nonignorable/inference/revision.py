"""A fit's draws with some variables replaced, and all that follows from those worked out again."""

from typing import Any

import numpy as np

from nonignorable.models import statement
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_stock, underivable

PREDICTED = ("P", "P_all", "p_all", "latent_successes")
"""What `complete` adds to the variables of a model with a shift, or with several domains."""


def revised(model: Model[Any], draws: Draws, changed: Draws, rng: np.random.Generator) -> Draws:
    """The completed draws, given the `changed` ones."""
    for name in set(PREDICTED) & set(model._additions.names):
        why = f"the pm.Model has its own {name!r}, and a fit keeps only its draws."
        raise underivable(model, f"the effect of {', '.join(changed)}", why)
    draws = {name: values for name, values in draws.items() if name not in PREDICTED} | changed
    if is_stock(model) or "p_respondents" not in statement.built(model, draws):
        stale = {"p"} if "p_respondents" in draws else set()
        draws = {name: values for name, values in draws.items() if name not in stale}
        return model.complete(draws, rng)
    return model.complete(descendants_redone(model, draws, changed, rng), rng)


def descendants_redone(
    model: Model[Any], draws: Draws, changed: Draws, rng: np.random.Generator
) -> Draws:
    """The draws, with all that the statement derives from the `changed` ones worked out again."""
    from nonignorable.models.parts.graph import nearest

    built = statement.built(model, draws)
    causes = [built[name] for name in changed if name in built]
    stale = [
        variable.name
        for variable in [*built.free_RVs, *built.deterministics]
        if variable.name not in changed and nearest([variable], causes)
    ]
    kept = {name: values for name, values in draws.items() if name not in stale}
    chance = rng if any(built[name] in built.free_RVs for name in stale) else None
    what = f"the effect of {', '.join(changed)}"
    fresh = statement.expressions(
        model, kept, what, lambda built: [built[name] for name in stale], chance
    )
    return kept | dict(zip(stale, fresh, strict=True))

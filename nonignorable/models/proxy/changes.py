"""Refuse a proxy model whose subclass doubts the recorded outcomes in only a part of it.

The seen units' mean, ρ and the count in `P` are all worked out from the outcomes as recorded.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.models import statement
from nonignorable.models.lineage import overrides, stock_parent, underivable

if TYPE_CHECKING:
    from nonignorable.models.proxy.base import ProxyModel

_PREDICTORS = np.array([-25.0, -1.0, 1.0, 25.0])
_MISRECORDED = (
    "its outcome_distribution has another mean than the regression's, as if the outcomes were "
    "misrecorded, and the seen units' mean and ρ take them as they stand. outcome_distribution "
    "can change only the proxy's direction. For a misrecorded outcome, subclass a regression."
)


def refuse_misrecording(model: ProxyModel, built: Any) -> None:
    """Another link for a share passes, as does another shape about an amount's mean."""
    if not overrides(model, "outcome_distribution") or model._additions.lacks_design_error:
        return
    import pymc as pm

    from nonignorable.models.parts import graph

    data = model.data
    with pm.Model(coords=built.coords, model=None):
        outcomes = model.outcome_distribution(built, 0 * data.columns[:1])
    known = graph.near_the_priors(built, _PREDICTORS.size)
    known[built["intercept"]] = levels = data.centre + data.outcome_sd * _PREDICTORS
    if data.is_share:
        chance = pm.math.exp(graph.log_density_in(built, outcomes, np.ones(1, int)))
        ends = graph.evaluate([chance], known, levels.size)[0].ravel()[[0, -1]]
        is_sound = np.allclose(ends, [0, 1], atol=2e-3)
    else:
        mean = statement.mean_of(outcomes)
        means = None if mean is None else graph.evaluate([mean], known, levels.size)[0].ravel()
        is_sound = means is not None and np.allclose(means, levels, 0, 1e-4 * data.outcome_sd)
    if not is_sound:
        raise underivable(model, model.rate, _MISRECORDED)


def counts_the_seen(model: ProxyModel) -> bool:
    """Whether the seen units' mean has the stock likelihood, which takes their outcomes as true."""
    if not overrides(model, "seen_likelihood"):
        return True
    from nonignorable.models.parts import graph

    built = statement.built(model, {})
    return graph.are_alike(model.seen_likelihood(built), stock_parent(model).seen_likelihood(built))

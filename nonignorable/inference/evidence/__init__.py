"""The second stage with nothing compiled, after whichever fast sampler the first stage has.

The shift, the response rates and the follow-up's gaps are independent of the first stage, and are
drawn exactly. Known figures tie the two stages together, so the joint draws are then conditioned.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from typing_extensions import override

from nonignorable.inference.evidence import conditioning, exact
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler, Shortcuts
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.evidence import prediction
from nonignorable.models.evidence.figures import conflicts, figures_of
from nonignorable.models.evidence.mixture import Mixture
from nonignorable.models.evidence.model import WithEvidence

_SECOND_STAGE = 10
_POOL, _LEAST_POOL = 2, 4000
"""How many times the draws that are kept are conditioned, and the fewest."""

FirstSampler = Callable[[Model[Any], Settings], tuple[str, Run]]
"""Samples the first stage, and says with which sampler."""


def after(first: Sampler) -> Sampler:
    """A first stage's sampler, as one for both stages. The driver runs it through `run`."""
    return replace(
        first,
        refusal=lambda model: first.refusal(model.respondents) or exact.refusal(model),
        thinning=lambda model, width: first.thinning(model.respondents, width),
    )


class EvidenceShortcuts(Shortcuts):
    """Whatever a fit needs after sampling is its first stage's, which `shortcuts_for` finds."""

    serves = WithEvidence

    def __init__(self, shortcuts_for: Callable[[Model[Any]], Shortcuts]) -> None:
        self._of = shortcuts_for

    @override
    def working_draws(self, model: WithEvidence, draws: Draws, rng: np.random.Generator) -> Draws:
        first = model.respondents
        return self._of(first).working_draws(first, model._for_first_stage(draws), rng)

    @override
    def calibrated_data(self, model: WithEvidence) -> dict[str, np.ndarray]:
        return self._of(model.respondents).calibrated_data(model.respondents)


def run(model: WithEvidence, settings: Settings, sample_first: FirstSampler) -> tuple[str, Run]:
    """Both stages' draws, with the name of the first one's sampler."""
    rng = settings.rng(_SECOND_STAGE)
    if not model._is_tied:
        return _apart(model, settings, sample_first, rng)
    draws = max(_POOL * settings.draws, -(-_LEAST_POOL // settings.chains))
    name, pool = _apart(model, replace(settings, draws=draws), sample_first, rng)
    pool = replace(pool, draws=_with_rates(model, pool.draws, rng))
    foreseen = Mixture(model, pool.draws).observed()
    cautions = conflicts(figures_of(model), foreseen)
    found = conditioning.conditioned(model, pool, foreseen, settings, rng)
    return name, replace(found, cautions=(*pool.cautions, *cautions), is_checked=True)


def conflicts_without_shortcut(
    model: WithEvidence, settings: Settings, sample_first: FirstSampler
) -> list[str]:
    """The same warning for a fit by any other sampler, whose draws have already met the figures."""
    if not model._is_tied:
        return []
    rng, plain = settings.rng(_SECOND_STAGE), Settings(seed=settings.seed)
    pool = _apart(exact.with_plain_priors(model), plain, sample_first, rng)[1]
    return conflicts(
        figures_of(model), Mixture(model, _with_rates(model, pool.draws, rng)).observed()
    )


def _apart(
    model: WithEvidence, settings: Settings, sample_first: FirstSampler, rng: np.random.Generator
) -> tuple[str, Run]:
    name, first = sample_first(model.respondents, settings)
    own = exact.draw(model, settings.total, rng)
    return name, replace(
        first,
        draws=model._from_first_stage(first.draws) | own.draws,
        working=first.working | own.working,
        dims=first.dims | own.dims,
        coords=first.coords | own.coords,
        prepared=None,
    )


def _with_rates(model: WithEvidence, draws: Draws, rng: np.random.Generator) -> Draws:
    """The draws with the first stage's rates, and without anything that is predicted from them."""
    first = model._for_first_stage(model._with_design_error(draws, rng))
    found = draws | model._from_first_stage(model.respondents.complete(first, rng))
    return {name: own for name, own in found.items() if name not in prediction.predicted(model)}

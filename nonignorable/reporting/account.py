"""What a fit must say about itself besides its numbers, for every kind of output."""

from typing import Any

from nonignorable.inference.posterior import Posterior
from nonignorable.models.priors import describe
from nonignorable.version import __version__


def settings(posterior: Posterior) -> dict[str, Any]:
    """The model, priors, sampler and seed, as JSON values."""
    model, run = posterior.model, posterior.settings
    return {
        "function": model.family,
        "model": model.label,
        "priors": {name: describe(prior) for name, prior in model.priors.items()},
        **model.options(),
        "extended": posterior.extended,
        "sampler": posterior.sampler,
        **vars(run),
        "version": __version__,
    }


def facts(posterior: Posterior) -> dict[str, str]:
    """Labelled lines: the event, the rows used and dropped, N, the design, priors and sampler."""
    model, run = posterior.model, posterior.settings
    data, priors = model.data, settings(posterior)["priors"]
    reasons = "; ".join(f"{why}: {count:,}" for why, count in data.dropped.items())
    rows = f"{data.rows_used:,} used, {sum(data.dropped.values()):,} dropped"
    lines = data.facts | {"Rows": rows + f" ({reasons})" * bool(reasons)} | model.facts()
    if priors:
        lines["Priors"] = ", ".join(f"{name} ~ {prior}" for name, prior in priors.items())
    if posterior.extended:
        lines["Model"] = f"{model.label}, with additions to its pm.Model"
    length = f"{run.chains} chains of {run.draws:,} draws"
    return lines | {"Sampler": f"{posterior.sampler}, {length}, seed {run.seed}"}

"""What a fit must say about itself besides its numbers, for every kind of output."""

from typing import Any

from nonignorable.inference.posterior import Posterior
from nonignorable.models.priors import describe
from nonignorable.support.errors import listing
from nonignorable.version import __version__


def settings(posterior: Posterior) -> dict[str, Any]:
    """The model, priors, sampler and seed, as JSON values."""
    model, run = posterior.model, posterior.settings
    return {
        "function": model.family,
        "model": model.label,
        "priors": {name: describe(prior) for name, prior in _priors_used(posterior).items()},
        **model.options(),
        **({} if model._calibrated is None else {"calibrate": model._calibrated}),
        "extended": posterior.extended,
        "sampler": posterior.sampler,
        **vars(run),
        "version": __version__,
    }


def _priors_used(posterior: Posterior) -> dict[str, Any]:
    """A subclass may inherit a named prior, and then declare no such variable."""
    priors = posterior.model.priors
    declared = (*posterior.draws, *posterior.additions.informed)
    return {name: prior for name, prior in priors.items() if name in declared}


def facts(posterior: Posterior) -> dict[str, str]:
    """Labelled lines: the event, the rows used and dropped, N, the design, priors and sampler."""
    model, run = posterior.model, posterior.settings
    data = model.data
    priors = settings(posterior)["priors"]
    reasons = "; ".join(f"{why}: {count:,}" for why, count in data.dropped.items())
    rows = f"{data.rows_used:,} used, {sum(data.dropped.values()):,} dropped"
    if reasons:
        rows += f" ({reasons})"
    lines = data.facts | ({"Rows": rows} if data.rows_used else {}) | posterior.as_sampled.facts()
    if priors:
        lines["Priors"] = ", ".join(f"{name} ~ {prior}" for name, prior in priors.items())
    if posterior.extended:
        names = posterior.additions.names
        lines["Model"] = f"{model.label}, with additions to its pm.Model"
        lines["Model"] += f": {listing(names)}" if names else ""
    if posterior.left_out:
        lines["Baseline"] = f"leaves out {' and '.join(posterior.left_out)}"
    if posterior.route:
        lines["New prior" if "prior" in posterior.route else "Route"] = posterior.route
    lines |= posterior.sensitivity.findings()
    length = f"{run.chains} chains of {run.draws:,} draws"
    if posterior.pareto_k is not None:
        length = (
            f"an approximation with a Pareto k of {posterior.pareto_k:.2f}, {run.total:,} draws"
        )
    return lines | {"Sampler": f"{posterior.sampler}, {length}, seed {run.seed}"}

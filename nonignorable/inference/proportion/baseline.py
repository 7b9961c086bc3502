"""A shortcut: NUTS samples the ignorable model with the graph that its rival compiled.

With every π* equal, the nonignorable likelihood is binomial in the rate and leaves θ apart, as the
ignorable one does. The ignorable θ is then drawn exactly.
"""

from dataclasses import replace

import numpy as np

from nonignorable.inference.posterior import Posterior, Run, Settings
from nonignorable.inference.proportion.exact import propose
from nonignorable.models import SelectionModel
from nonignorable.models.priors import is_code, is_common


def borrow(
    model: SelectionModel, rival: Posterior, settings: Settings, rng: np.random.Generator
) -> Run | None:
    """Draws of the ignorable `model`, if no prior can tie θ to anything else."""
    priors = rival.model.priors
    own_tau = "tau" in priors and is_common(priors["tau"], "Shrinkage") is None
    if rival.prepared is None or own_tau or not isinstance(priors["theta"], str):
        return None
    if is_code(priors.get("shift")):
        return None
    data = {"counts": model.counts(), "bin_probability": np.ones(model.data.counts.shape)}
    run = rival.prepared.run(settings, rng, data)
    bins = model.bins()
    prior = str(model.theta_prior)
    domains = range(len(model.data.domains))
    shares = [propose(bins.one(domain), prior, settings.total, rng)[0] for domain in domains]
    draws = run.draws | {
        name: np.stack([of_domain[name] for of_domain in shares], axis=1) for name in shares[0]
    }
    working = {name: values for name, values in run.working.items() if not name.startswith("theta")}
    return replace(run, draws=draws | {"q": draws[model.rate]}, working=working, prepared=None)

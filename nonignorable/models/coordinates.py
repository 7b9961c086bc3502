"""Dirichlet and Beta variables in coordinates that NUTS explores without a funnel.

A hierarchical prior narrows as its concentration grows. Each variable here is a location plus a
scale times a free coordinate, where the two approximate its posterior given the concentration.
The exact prior density and the Jacobian enter as a potential, so the model is unchanged.
"""

from typing import Any


def _log_gamma_variance(shape: Any) -> Any:
    """Roughly the variance of the logarithm of a Gamma variable."""
    return 1 / shape + 0.5 / shape**2


def dirichlet(name: str, alpha: Any, counts: Any, tilt: Any, active: Any, size: Any) -> Any:
    """Dirichlet(alpha) on the `active` entries of the last axis, near (alpha + counts · tilt)."""
    import pymc as pm
    import pytensor.tensor as pt

    free = pm.Flat(f"{name}_raw", shape=size)
    alpha = alpha * active + (1 - active)
    variance = _log_gamma_variance(alpha + counts)
    step = free * pt.sqrt(variance)
    logit = pt.log(alpha + counts * tilt) + step - 1e3 * (1 - active)
    log_share = logit - pt.log(pt.exp(logit).sum(axis=-1, keepdims=True))
    density = active * (alpha * log_share - pt.gammaln(alpha) + 0.5 * pt.log(variance))
    # Shares ignore a common step, and padding ignores its own: both get normal densities.
    precision = (active / variance).sum(axis=-1)
    common = (active * step / variance).sum(axis=-1)
    spare = 0.5 * (pt.log(precision) - common**2 / precision - ((1 - active) * free**2).sum(-1))
    total = density.sum(axis=-1) + pt.gammaln((alpha * active).sum(axis=-1)) + spare
    pm.Potential(f"{name}_prior", total.sum())
    return pt.exp(log_share) * active


def beta(name: str, first: Any, second: Any, successes: Any, failures: Any) -> Any:
    """Beta(first, second) for each domain, near its update by the given counts."""
    import pymc as pm
    import pytensor.tensor as pt

    free = pm.Flat(f"{name}_raw", dims="domain")
    up, down = first + successes, second + failures
    scale = pt.sqrt(_log_gamma_variance(up) + _log_gamma_variance(down))
    logit = pt.log(up / down) + scale * free
    constant = pt.gammaln(first + second) - pt.gammaln(first) - pt.gammaln(second)
    density = constant - first * pt.softplus(-logit) - second * pt.softplus(logit)
    pm.Potential(f"{name}_prior", (density + pt.log(scale)).sum())
    return pt.sigmoid(logit)

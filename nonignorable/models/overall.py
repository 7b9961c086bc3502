"""The domain `all`, as the mean of the domains; and the design's error, which they share.

    the sample's likelihood sees each domain's rate or mean, moved by `design_error`
    all = Σ share · domain

Each likelihood keeps only the rest of its domain's variance, so no domain is widened twice.
The shares are known, or else `composition_error` is how far the sample's weights miss them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from nonignorable.design.estimates import quotient
from nonignorable.models.draws import Draws, size_of

DESIGN_ERROR, COMPOSITION_ERROR = NAMES = ("design_error", "composition_error")
UNSAMPLED_SHIFT = "unsampled_shift"
"""How far the areas that were not drawn lie from those that were."""
SD = "design_error_sd"
"""The `pm.Data` that holds the error's sd. It is 0 wherever `all` is fitted as one domain."""
MEAN = "design_error_mean"
"""The one that holds its mean, in a model that has a GREG correction."""
LEFT_OUT = "adds the error that the domains share after sampling, so other data cannot narrow it"
MOST_COMPOSITION, _MOST_SHARED, _ROUNDS = 0.5, 0.8, 20


@dataclass(frozen=True, eq=False)
class Overall:
    """What the design says of the domains' sum."""

    shares: np.ndarray
    """Each domain's part of the whole."""
    shared_sd: float = 0.0
    """The sd that shared clusters add to the sum."""
    error_sd: float = 0.0
    """The sd of `design_error`, which for a share is in log-odds."""
    error_mean: float = 0.0
    """Its mean, which is less the GREG correction."""
    own: np.ndarray | float = 1.0
    """The part of each domain's variance that this error leaves to its likelihood."""
    composition: float = 0.0
    """The sd that the shares' errors add to the sum, over the sd of the domains about it."""
    composition_mean: float = 0.0
    """On that scale, what the sum lacks where pooled domains stand for others like them."""

    @classmethod
    def of(
        cls,
        shares: np.ndarray,
        estimates: np.ndarray,
        variances: np.ndarray,
        *,
        shared: float,
        of_shares: float,
        slopes: np.ndarray | float = 1.0,
    ) -> Overall:
        """From the sum's variance that is `shared`, and that `of_shares`. One may offset the other.

        `slopes` say how fast each domain grows with the error.
        """
        shared, of_shares = shared + min(of_shares, 0), of_shares + min(shared, 0)
        spread = shares @ ((estimates - shares @ estimates) ** 2 + variances)
        composition = np.sqrt(of_shares / spread) if min(of_shares, spread) > 0 else 0.0
        found = cls(shares, composition=min(float(composition), MOST_COMPOSITION))
        if not min(shared, slope := (shares * slopes).sum()) > 0:
            return found
        # A domain's variance already holds the error. What it gives up, the error must make good.
        variance = 0.0
        for _ in range(_ROUNDS):
            taken = np.minimum(variance * np.square(slopes), _MOST_SHARED * variances)
            variance = (shared + shares**2 @ taken) / slope**2
        own = 1 - quotient(taken, variances, 0.0)
        return replace(found, shared_sd=shared**0.5, error_sd=float(variance**0.5), own=own)

    def combined(self, by_domain: Any, values: Any) -> Any:
        """`all`, from draws by domains or from a variable. `values` has the composition's error."""
        known = np.flatnonzero(self.shares)
        by_domain, shares = by_domain[..., known], self.shares[known]
        mean = (by_domain * shares).sum(axis=-1)
        if not (self.composition or self.composition_mean):
            return mean
        error = self.composition * values[COMPOSITION_ERROR] if self.composition else 0.0
        spread = ((by_domain - mean[..., None]) ** 2 * shares).sum(axis=-1)
        return mean + (self.composition_mean + error) * (spread + 1e-300) ** 0.5

    def declare_composition(self) -> None:
        """Add the composition's error to the current `pm.Model`, if the shares have any."""
        import pymc as pm

        if self.composition:
            pm.Normal(COMPOSITION_ERROR)

    def with_composition(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The draws, with that error from its prior if a fast sampler had no need to draw it."""
        if not self.composition or COMPOSITION_ERROR in draws:
            return draws
        return draws | {COMPOSITION_ERROR: rng.standard_normal(size_of(draws))}

    def unstated_error(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """The shared error of draws that were sampled without it."""
        return self.shared_sd * rng.standard_normal(size)


def shared_correlation(own: np.ndarray, first: int, second: int) -> float:
    """What the design's error gives two domains, which keep these parts of their variances."""
    return float(np.sqrt((1 - own[first]) * (1 - own[second])))


def leaves_out(model: Any, overall: Overall) -> bool:
    """Whether a modeler's additions were sampled without an error that the domains share."""
    found = model._additions
    return bool(found.lacks_design_error and found.names and overall.shared_sd)


def declare_design_error(model: Any) -> None:
    """Add the error, if the model has been given its sd."""
    import pymc as pm

    if SD in model:
        error = model[SD] * pm.Normal(f"{DESIGN_ERROR}_raw")
        pm.Deterministic(DESIGN_ERROR, model[MEAN] + error if MEAN in model else error)


def working_draws(overall: Overall, sd: Any, draws: Draws, rng: np.random.Generator) -> Draws:
    """The free variables here that a fast sampler left out. `sd` is None if there is no error."""
    found = {k: own for k, own in overall.with_composition(draws, rng).items() if k not in draws}
    if sd is not None:
        raw = (
            (draws[DESIGN_ERROR] - overall.error_mean) / sd
            if sd
            else rng.standard_normal(size_of(draws))
        )
        found[f"{DESIGN_ERROR}_raw"] = raw
    return found


def moved_rates(rates: np.ndarray, error: np.ndarray | None) -> np.ndarray:
    """Draws by domains of rates, with draws of an `error` added to their log-odds."""
    if error is None:
        return rates
    return np.asarray(special.expit(special.logit(rates) + error[:, None]))


def log_jacobian(rate: Any, seen: Any) -> Any:
    """What puts the vague part of independent priors on the rates that the sample has `seen`.

    Left on the population's rates, each prior's pull toward a half would add up in the error.
    """
    import pytensor.tensor as pt

    return (pt.log(seen) + pt.log1p(-seen) - pt.log(rate) - pt.log1p(-rate)).sum()

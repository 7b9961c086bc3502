"""The error in totals and in the overall estimate, where the weights only estimate the sizes."""

import numpy as np

from nonignorable.design.estimates import DesignEstimate
from nonignorable.glm.outcomes import OutcomeDistribution
from nonignorable.models.covariates import size_factors
from nonignorable.models.draws import Draws


def with_size_errors(
    found: Draws,
    shares: np.ndarray,
    errors: DesignEstimate,
    distribution: OutcomeDistribution,
    rng: np.random.Generator,
    *,
    total_given: bool,
) -> Draws:
    """`found` takes the domains' `shares` of the population as known. `errors` are relative."""
    rate, finite, *_ = (estimand.name for estimand in distribution.estimands)
    variance, draws = np.nan_to_num(errors.variance), len(found[rate])

    def error_of(values: np.ndarray) -> np.ndarray:
        """In the sum of a value for each domain, that grows with the domain's size."""
        both = values**2 @ variance + errors.shared_variance(values)
        return np.asarray(np.sqrt(max(both, 0)) * noise)

    found, noise = dict(found), rng.standard_normal(draws)
    means = found[rate].mean(axis=0)
    overall = distribution.inside(np.atleast_1d(shares @ means))
    shift = error_of(shares * (means - overall)) / distribution.slope(overall)
    for name in {f"{rate}_all", f"{finite}_all"} & found.keys():
        found[name] = distribution.mean(distribution.link(found[name]) + shift)
    if "total_all" in found:
        totals = found["total"].mean(axis=0)
        of_the_whole = shares * totals.sum() * total_given
        found["total_all"] = found["total_all"] + error_of(totals - of_the_whole)
    if "total" in found:
        with_the_whole = shares * variance + errors.shared_covariances(shares)
        own = variance + total_given * (shares @ with_the_whole - 2 * with_the_whole)
        found["total"] = found["total"] * size_factors(np.sqrt(np.maximum(own, 0)), draws, rng)
    return found

"""A proxy model's steps from its parameters to the population in NumPy, which are a shortcut."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special
from typing_extensions import override

from nonignorable.glm.outcomes import NORMAL, PROBIT
from nonignorable.models.draws import Draws
from nonignorable.models.overall import DESIGN_ERROR, moved_rates
from nonignorable.models.priors import is_common
from nonignorable.models.proxy.moments import HIGHEST_CORRELATION
from nonignorable.models.proxy.overall import GAP_ERROR, own_loadings
from nonignorable.models.proxy.table import Departures, Patterns

if TYPE_CHECKING:
    from nonignorable.models.proxy.base import ProxyModel


PROVED_FOR = ("proxy", "ignorable_proxy")
LEAST_VARIANCE = 1e-4
"""What stands under the root where the model would make it negative. A fit warns of that."""
FURTHEST_PROBIT = 7.0
"""Beyond it, a share would round to 0 or 1."""


def fixed_phi(model: ProxyModel) -> float | None:
    """The one value that φ takes, if it has no spread."""
    if "phi" not in model.priors:
        return 0.0
    normal = is_common(model.priors["phi"], "Normal")
    return normal[0] if normal and normal[1] == 0 else None


def noise_shapes(model: ProxyModel) -> dict[str, tuple[int, ...]]:
    """The statement's standard normal variables."""
    domains = len(model.data.domains)
    shapes: dict[str, tuple[int, ...]] = {"errors_raw": (domains, 3)}
    for name in mixture_of(model).varying:
        shapes |= {f"{name}_shared_raw": (), f"{name}_raw": (domains,)}
    return shapes


def moments(model: ProxyModel, draws: Draws) -> Draws:
    """What `declare_moments` adds, at draws of the free variables."""
    patterns, b = model.data.patterns, draws["b"]
    variance = ((b @ patterns.seen_covariance) * b).sum(axis=1)
    correlation = b @ patterns.outcome_covariance / np.sqrt(variance)
    common = np.arctanh(np.clip(correlation, -HIGHEST_CORRELATION, HIGHEST_CORRELATION))
    own, overall = _with_departures("rho", common, patterns.correlation, draws)

    centre, sd = model.seen_estimate()
    sampled = mixture_of(model).moved(draws[f"{model.rate}_seen"], draws.get(DESIGN_ERROR))
    score, loadings = (sampled - centre) / sd, own_loadings(model)
    seen_error, unseen_error, share_error = (
        score * loadings[:, error, 0]
        + np.einsum("sde,de->sd", draws["errors_raw"], loadings[:, error, 1:])
        for error in range(3)
    )
    sign = np.where(own < 0, -1.0, 1.0)
    gap = b @ patterns.gaps.T / np.sqrt(variance)[:, None]
    gap -= draws.get(GAP_ERROR, np.zeros(1))[:, None]
    found = {
        "rho": np.abs(np.tanh(own)),
        "d": sign * (gap + unseen_error - seen_error),
        "unseen_error": sign * unseen_error,
        "share_seen": np.clip(patterns.share_seen + share_error, 0, 1),
    }
    if model.data.has_overall:
        found["rho_all"] = np.abs(np.tanh(overall))
    if "v" in mixture_of(model).varying:
        ratio = ((b @ patterns.unseen_covariance) * b).sum(axis=1) / variance
        found["v"] = np.exp(_with_departures("v", np.log(ratio), patterns.variance_ratio, draws)[0])
    return found


def _with_departures(
    name: str, common: np.ndarray, departures: Departures, draws: Draws
) -> tuple[np.ndarray, np.ndarray]:
    shared = draws[f"{name}_shared_raw"]
    errors = departures.shared_sd * shared[:, None] + departures.own_sd * draws[f"{name}_raw"]
    return common[:, None] + departures.offset + errors, common + departures.common_sd * shared


def amplification(draws: Draws) -> np.ndarray:
    """g, as draws by domains."""
    phi = draws["phi"].reshape(len(draws["rho"]), -1)
    rho = draws["rho"]
    return np.asarray((phi + (1 - phi) * rho) / (phi * rho + 1 - phi))


def unseen_variance(draws: Draws) -> np.ndarray:
    """The latent outcome's variance among the unseen, which a large g can make negative."""
    return np.asarray(1 + amplification(draws) ** 2 * (draws["v"] - 1))


def mixed(model: ProxyModel, draws: Draws) -> Draws:
    """The unseen units' mean, the population's, and the shift."""
    rate, share_seen, outcome = model.rate, draws["share_seen"], mixture_of(model)
    seen = draws[f"{rate}_seen"]
    unseen = outcome.unseen_mean(seen, amplification(draws) * draws["d"], draws)
    return {
        f"{rate}_unseen": unseen,
        rate: share_seen * seen + (1 - share_seen) * unseen,
        "shift": outcome.shift(seen, unseen),
    }


class Mixture:
    """The steps that depend on the outcome's distribution, for an amount."""

    varying: tuple[str, ...] = ("rho",)
    """The proxy's moments that vary over the domains."""
    limits = (-np.inf, np.inf)
    shift_scale = "mean"

    def __init__(self, patterns: Patterns) -> None:
        self.patterns = patterns

    def unseen_mean(self, seen: np.ndarray, move: np.ndarray, draws: Draws) -> np.ndarray:
        """The unseen units' mean, given the seen units' and g·d."""
        return np.asarray(seen + move * self.patterns.seen_sd)

    def shift(self, seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
        """δ, on the scale of `shift_scale`."""
        return np.asarray(unseen - seen)

    def moved(self, means: np.ndarray, error: np.ndarray | None) -> np.ndarray:
        """Draws by domains, with draws of an error added on that scale."""
        return means if error is None else means + error[:, None]

    def is_impossible(self, draws: Draws) -> np.ndarray:
        """Draws by domains: whether the model allows no such unseen units."""
        return np.zeros(draws["rho"].shape, dtype=bool)

    def listed_variance(self) -> np.ndarray:
        """What `departure` must supply of a listed unit's variance. Clusters add to it."""
        return np.maximum(self.patterns.design_effect, 1)

    def draw_total(
        self,
        units: tuple[np.ndarray, np.ndarray, np.ndarray],
        means: tuple[np.ndarray, np.ndarray],
        departure: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The sum over the `units` that were seen, that are unseen but listed, and that are not.

        `means` are those of the last two kinds, and `departure` is the listed ones' in sds.
        """
        (seen, unseen, others), sd = units, self.patterns.seen_sd
        total = seen * self.patterns.seen_mean + unseen * (means[0] + sd * departure)
        return np.asarray(total + rng.normal(others * means[1], np.sqrt(others) * sd))


class LatentMixture(Mixture):
    """The mixture for an outcome of 0 or 1, which is the sign of a latent normal."""

    varying = ("rho", "v")
    limits = (0, 1)
    shift_scale = "log-odds"

    @override
    def unseen_mean(self, seen: np.ndarray, move: np.ndarray, draws: Draws) -> np.ndarray:
        sd = np.sqrt(np.maximum(unseen_variance(draws), LEAST_VARIANCE))
        probit = (PROBIT.link(seen) + move) / sd
        return PROBIT.mean(np.clip(probit, -FURTHEST_PROBIT, FURTHEST_PROBIT))

    @override
    def shift(self, seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
        return np.asarray(special.logit(unseen) - special.logit(seen))

    @override
    def moved(self, means: np.ndarray, error: np.ndarray | None) -> np.ndarray:
        return moved_rates(means, error)

    @override
    def is_impossible(self, draws: Draws) -> np.ndarray:
        return unseen_variance(draws) <= 0

    @override
    def listed_variance(self) -> np.ndarray:
        """The binomial draws supply that of independent units."""
        return super().listed_variance() - 1

    @override
    def draw_total(
        self,
        units: tuple[np.ndarray, np.ndarray, np.ndarray],
        means: tuple[np.ndarray, np.ndarray],
        departure: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        seen, unseen, others = units
        chance = PROBIT.mean(PROBIT.link(means[0]) + departure)
        total = np.rint(seen * self.patterns.seen_mean) + rng.binomial(unseen.astype(int), chance)
        return np.asarray(total + rng.binomial(others.astype(int), np.clip(means[1], 0, 1)))


def mixture_of(model: ProxyModel) -> Mixture:
    """The steps for this model's outcome."""
    kinds = {NORMAL: Mixture, PROBIT: LatentMixture}
    return kinds[model.data.distribution](model.data.patterns)

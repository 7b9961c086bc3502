"""A shortcut: the stock proxy models' steps from their parameters to the population, in NumPy."""

import numpy as np
from scipy import special

from nonignorable.models.draws import Draws
from nonignorable.models.priors import is_common
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.proxy.mean import IgnorableProxyMean, ProxyMean
from nonignorable.models.proxy.moments import HIGHEST_CORRELATION
from nonignorable.models.proxy.proportion import (
    FURTHEST_PROBIT,
    LEAST_VARIANCE,
    IgnorableProxyProportion,
    ProxyProportion,
)
from nonignorable.models.proxy.table import Departures

PROVED_FOR = (ProxyProportion, IgnorableProxyProportion, ProxyMean, IgnorableProxyMean)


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
    for name in ("rho", "v")[: 1 + model.data.binary]:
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
    score, loadings = (draws[f"{model.rate}_seen"] - centre) / sd, patterns.error_loadings
    seen_error, unseen_error, share_error = (
        score * loadings[:, error, 0]
        + np.einsum("sde,de->sd", draws["errors_raw"], loadings[:, error, 1:])
        for error in range(3)
    )
    sign = np.where(own < 0, -1.0, 1.0)
    gap = b @ patterns.gaps.T / np.sqrt(variance)[:, None]
    found = {
        "rho": np.abs(np.tanh(own)),
        "d": sign * (gap + unseen_error - seen_error),
        "unseen_error": sign * unseen_error,
        "share_seen": np.clip(patterns.share_seen + share_error, 0, 1),
    }
    if model.data.has_overall:
        found["rho_all"] = np.abs(np.tanh(overall))
    if model.data.binary:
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
    rate, share_seen = model.rate, draws["share_seen"]
    seen = draws[f"{rate}_seen"]
    move = amplification(draws) * draws["d"]
    if model.data.binary:
        sd = np.sqrt(np.maximum(unseen_variance(draws), LEAST_VARIANCE))
        probit = np.clip((special.ndtri(seen) + move) / sd, -FURTHEST_PROBIT, FURTHEST_PROBIT)
        unseen = special.ndtr(probit)
    else:
        unseen = seen + move * model.data.patterns.seen_sd
    return {
        f"{rate}_unseen": unseen,
        rate: share_seen * seen + (1 - share_seen) * unseen,
        "shift": shift_between(model, seen, unseen),
    }


def shift_between(model: ProxyModel, seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """δ: a difference of log-odds, or of means."""
    return np.asarray(
        special.logit(unseen) - special.logit(seen) if model.data.binary else unseen - seen
    )

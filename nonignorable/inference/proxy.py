"""The fast sampler for a proxy model. Only the regression needs a chain, and the rest is exact."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy  # Every command imports this module, and scipy loads linalg only when it is used.
from typing_extensions import override

from nonignorable.glm.laplace import GLM, NormalPrior
from nonignorable.inference import prior_ratio
from nonignorable.inference.glm_chains import sample_glm
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler, Shortcuts, Unsuited
from nonignorable.models.draws import LabelledDraws
from nonignorable.models.overall import DESIGN_ERROR, moved_rates
from nonignorable.models.priors import ByDomain, is_common, is_one_distribution, plain_normal
from nonignorable.models.proxy import mixture, overall
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.proxy.mean import IgnorableProxyMean, ProxyMean
from nonignorable.models.proxy.proportion import IgnorableProxyProportion, ProxyProportion
from nonignorable.models.refusals import first_unhandled
from nonignorable.models.statement import simulated_alone

_MANY_CELLS = 2000
"""With this many, the approximation is often so good that its own draws can be proposed."""


def _refusal(model: ProxyModel) -> str | None:
    domains = model.data.domains

    def handled(name: str, prior: Any) -> bool:
        if name == "phi" or isinstance(prior, str):
            return True
        if name == "sigma":
            return is_one_distribution(prior)
        if name == "p_seen":
            shapes = is_common(prior, "Beta")
            return shapes == (1, 1) or not (shapes is None or overall.shared_errors(model))
        if name == "b":
            return model._slopes.as_normal() is not None
        if name == "mu_seen":
            return not isinstance(prior, ByDomain) and plain_normal(prior, domains) is not None
        return plain_normal(prior) is not None

    return first_unhandled(model, handled)


def _run(model: ProxyModel, settings: Settings, rng: np.random.Generator) -> Run:
    size = settings.total
    phi, regression = _phi(model, size, rng), _regression(model, settings, rng)
    errors = _shared_errors(model, size, rng)
    seen = _seen_mean(model, errors.draws.get(DESIGN_ERROR), size, rng)
    draws = regression.draws | errors.draws | {f"{model.rate}_seen": seen}
    noise = errors.working | {
        name: rng.standard_normal((size, *shape))
        for name, shape in mixture.noise_shapes(model).items()
    }
    draws |= mixture.moments(model, draws | noise) | phi.draws
    return Run(
        draws | mixture.mixed(model, draws),
        working=regression.working | noise | phi.working,
        dims={"b_raw": ("term",), "rho_raw": ("domain",), "v_raw": ("domain",)} | phi.dims,
        coords=phi.coords,
    )


def _phi(model: ProxyModel, size: int, rng: np.random.Generator) -> LabelledDraws:
    """Draws of φ, and of any variable that its prior adds."""
    if (fixed := mixture.fixed_phi(model)) is not None:
        return LabelledDraws({"phi": np.full(size, fixed)})
    prior = model.priors["phi"]
    if beta := is_common(prior, "Beta"):
        return LabelledDraws({"phi": rng.beta(beta[0], beta[1], size)})
    if (ends := is_common(prior, "Uniform")) and ends[0] >= 0 and ends[1] <= 1:
        return LabelledDraws({"phi": rng.uniform(ends[0], ends[1], size)})
    run = simulated_alone(model, "phi", size, rng)
    if run is None or not np.all((run.draws["phi"] >= 0) & (run.draws["phi"] <= 1)):
        raise Unsuited("the prior for phi cannot be simulated by itself between 0 and 1")
    return run


def _regression(model: ProxyModel, settings: Settings, rng: np.random.Generator) -> Run:
    data = model.data
    intercept = plain_normal(model.priors["intercept"])
    slopes = model._slopes.as_normal(data.outcome_sd)
    assert intercept is not None
    assert slopes is not None
    mean, matrix = slopes
    prior = NormalPrior(
        np.append(intercept[0], mean), scipy.linalg.block_diag(intercept[1], matrix)
    )
    sds = list(data.distribution.sds)
    glm = _glm(model, prior)
    start = np.log([data.pilot_residual_sd] * len(sds))
    standard, log_sds = sample_glm(glm, start, settings, rng, steer=len(data.columns) < _MANY_CELLS)
    coefficients = prior.coefficients(standard)
    draws = {"intercept": coefficients[:, 0], "b": coefficients[:, 1:]}
    draws |= dict(zip(sds, np.exp(log_sds.T), strict=True))
    raw = data.outcome_sd * standard[:, 1:]
    return Run(draws, working=model._slopes.working(draws["b"], raw, data.outcome_sd, rng))


def _glm(model: ProxyModel, prior: NormalPrior) -> GLM:
    data = model.data
    log_prior = prior_ratio.log_prior_of_sds(model, list(data.distribution.sds))
    rows = data.outcome, model.cell_worth(), data.columns
    return GLM.of(data.distribution, *rows, prior=prior, log_prior=log_prior)


def _shared_errors(model: ProxyModel, size: int, rng: np.random.Generator) -> LabelledDraws:
    """The errors that the domains share. A mean's priors on `mu_seen` say something of them."""
    if (shared := overall.shared_errors(model)) is None:
        return LabelledDraws({})
    precision, pull = np.eye(2), np.zeros(2)
    if isinstance(model, ProxyMean):
        normal = plain_normal(model.priors["mu_seen"], model.data.domains)
        assert normal is not None
        own, loading = model.seen_precision(), shared.loadings[0]
        weight = own / (1 + own * normal[1] ** 2)
        precision += weight.sum() * np.outer(loading, loading)
        pull = loading * (weight @ (model.data.patterns.seen_mean - normal[0]))
    covariance = np.linalg.inv(precision)
    raw = rng.multivariate_normal(covariance @ pull, covariance, size, method="cholesky")
    draws = dict(zip((DESIGN_ERROR, overall.GAP_ERROR), shared.of(raw), strict=True))
    return LabelledDraws(draws, working={overall.RAW: raw})


def _seen_mean(
    model: ProxyModel, error: np.ndarray | None, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws by domains under a conjugate prior, given the design's `error`."""
    shape = size, len(model.data.domains)
    if isinstance(model, ProxyProportion):
        events, others = model.seen_counts()
        beta = is_common(model.priors["p_seen"], "Beta")
        assert beta is not None
        sampled = rng.beta(beta[0] + events, beta[1] + others, shape)
        return np.clip(moved_rates(sampled, None if error is None else -error), 1e-300, 1 - 1e-16)
    normal = plain_normal(model.priors["mu_seen"], model.data.domains)
    assert isinstance(model, ProxyMean)
    assert normal is not None
    own = model.seen_precision()
    precision = own + normal[1] ** -2
    estimate = model.data.patterns.seen_mean - (0 if error is None else error[:, None])
    mean = normal[0] + own / precision * (estimate - normal[0])
    return rng.normal(mean, precision**-0.5, shape)


SAMPLER = Sampler(
    "laplace",
    (ProxyProportion, IgnorableProxyProportion, ProxyMean, IgnorableProxyMean),
    _run,
    _refusal,
)


class ProxyShortcuts(Shortcuts):
    """Laplace's approximation, corrected by Metropolis steps."""

    serves = ProxyModel

    @override
    def samplers(self, name: str) -> Iterator[Sampler]:
        yield SAMPLER

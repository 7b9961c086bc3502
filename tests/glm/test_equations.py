"""The sparse equations and the compiled loops, against dense algebra."""

import numpy as np
import pytest
from scipy import linalg, sparse, stats

from nonignorable.glm.autoregression import Autoregression
from nonignorable.glm.equations import VaryingTerm
from nonignorable.glm.laplace import GLM, NormalPrior
from nonignorable.glm.outcomes import KNOWN_SD, LOGIT
from nonignorable.glm.remainder import CompiledRemainder, Remainder

RNG = np.random.default_rng(0)
ROWS = 1100
X = RNG.normal(size=(ROWS, 2))
AREA, YEAR = RNG.integers(140, size=ROWS), RNG.choice([0, 1, 3], ROWS)
# A strip with rungs; a piece that is partly sampled; islands; and a piece with no sample.
PAIRS = [(a, a + step) for step in (1, 7) for a in range(120)]
PAIRS += [(130, 131), (131, 141), (141, 132), (143, 144)]
MAP = Autoregression(146, np.array(PAIRS), np.ones(len(PAIRS))).scaled()
WALK = Autoregression.walk(np.array([0, 1, 2, 5, 6.5]))
TERMS = {
    "area": VaryingTerm(AREA, 142),
    "slope": VaryingTerm(AREA, 142, X[:, 0]),
    "state": VaryingTerm(AREA // 20, 8),
    "cell": VaryingTerm(AREA * 4 + YEAR, 568),
    "other": VaryingTerm(RNG.integers(200, size=ROWS), 200),
    "map": VaryingTerm(AREA, 146, None, MAP),
    "walk": VaryingTerm(YEAR, 5, None, WALK),
}


def glm_of(names, distribution=KNOWN_SD):
    rng = np.random.default_rng(1)
    outcome = rng.random(ROWS) if distribution is LOGIT else rng.normal(X[:, 0] + AREA / 70)
    return GLM.of(
        distribution,
        outcome,
        rng.uniform(0.5, 2, ROWS),
        X,
        prior=NormalPrior(np.array([0.2, 0, 0]), np.eye(3)),
        log_prior=lambda log_sds: np.zeros(len(log_sds)),
        terms=[TERMS[name] for name in names],
    )


def prior_covariance(glm, names, sds):
    covariance = np.eye(glm.numbering.size)
    for name, places, sd in zip(names, glm.numbering.places, sds, strict=True):
        prior = TERMS[name].autoregression
        own = linalg.pinvh(prior.precision.toarray()) if prior else np.eye(np.sum(places >= 0))
        covariance[np.ix_(places[places >= 0], places[places >= 0])] = sd**2 * own
    return covariance


@pytest.mark.parametrize(
    "names",
    [
        "area slope state",
        "area slope map walk",
        "cell area map walk",
        "other area map",
        "walk",
    ],
)
def test_the_posterior_is_that_of_dense_algebra(names):
    names = names.split()
    glm, rng = glm_of(names), np.random.default_rng(2)
    design = np.hstack([glm.regressors.dense, glm.regressors.indicators.toarray()])
    quadratic = glm.quadratic(np.zeros((1, glm.numbering.size)))
    log_sds = rng.normal(-0.5, 0.7, (2, len(names)))
    normals, density = glm.posteriors(quadratic, log_sds)
    evidence = []
    for row in (1, 0):
        prior = prior_covariance(glm, names, np.exp(log_sds[row]))
        marginal = design @ prior @ design.T + np.diag(1 / glm.pseudo_weight)
        gain = np.linalg.solve(marginal, design @ prior).T
        factor = stats.Covariance.from_cholesky(np.linalg.cholesky(marginal))
        evidence.append(stats.multivariate_normal(glm.offset, factor).logpdf(glm.outcome))
        np.testing.assert_allclose(normals.mean[row], gain @ (glm.outcome - glm.offset), atol=1e-4)
    assert density[1] - density[0] == pytest.approx(evidence[0] - evidence[1], abs=1e-3)

    covariance = prior - gain @ design @ prior
    normal = glm.posteriors(quadratic, log_sds[:1])[0]
    rows = np.vstack([design[:30], design[:300].reshape(30, 10, -1).sum(axis=1)])
    expected = np.einsum("ij,ij->i", rows @ covariance, rows)
    np.testing.assert_allclose(normal.variances(sparse.csr_array(rows)), expected, rtol=1e-4)
    gradient = rng.normal(size=(1, glm.numbering.size))
    found = normal.coloured(normal.whitened(gradient))
    np.testing.assert_allclose(found, gradient @ covariance, atol=1e-4)


def test_a_map_is_scaled_in_each_piece_and_its_basis_gives_that_covariance():
    covariance = MAP.basis() @ MAP.basis().T
    for piece in np.unique(MAP.piece):
        own = covariance[np.ix_(MAP.piece == piece, MAP.piece == piece)]
        assert stats.gmean(own.diagonal()) == pytest.approx(1, rel=1e-5)
        assert own.sum() == pytest.approx(float(len(own) == 1), abs=1e-8)


def test_a_walks_steps_have_the_variance_of_their_gaps():
    steps = np.diff(WALK.basis(), axis=0)
    np.testing.assert_allclose(steps @ steps.T, np.diag([1, 1, 3, 1.5]), atol=1e-10)


@pytest.mark.parametrize("scale", [0.3, 30])
def test_the_compiled_loops_are_numpys(scale):
    glm = glm_of(["area", "slope", "walk"], LOGIT)
    points = scale * np.random.default_rng(3).normal(size=(5, glm.numbering.size))
    plain, compiled = (it(glm, glm.quadratic(points)) for it in (Remainder, CompiledRemainder))
    eta, quadratic = glm.regressors.times(points), plain.quadratic
    exact = (eta * glm.outcome - np.logaddexp(0, eta + glm.offset)) @ glm.pseudo_weight
    exact -= eta @ quadratic.pull - eta**2 @ quadratic.curvature / 2
    np.testing.assert_allclose(compiled(points), exact, rtol=1e-11, atol=1e-8)
    np.testing.assert_allclose(plain(points), exact, rtol=0, atol=1e-4)
    np.testing.assert_allclose(compiled.gradient(points), plain.gradient(points), 1e-3, 2e-3)
    assert np.isnan(compiled(points * np.nan)).all()

"""Draws of a regression: Laplace's approximation, corrected by Metropolis steps.

Given the unknown sds, the approximation writes the coefficients as a mean plus coloured noise.
What it leaves out of the log-likelihood is the *remainder*, which for a normal outcome is 0. Two
moves take turns, and both keep the exact posterior:

- The noise follows Hamiltonian dynamics. The normal part is a rotation, and only the remainder
  needs steps (Shahbaba, Lan, Johnson and Neal, 2014).
- The sds are proposed afresh with the noise held, so that the coefficients move along with them.

Several short chains move in parallel, since NumPy's cost for small arrays is in the calls. Each
chain that is reported is some of those, end to end.
"""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable.glm.laplace import GLM, approximate
from nonignorable.inference.posterior import Settings
from nonignorable.inference.sampler import Unsuited
from nonignorable.support import interrupts

_ROUNDS = 5
_LEAST_IN_A_ROUND, _DRAWS_IN_A_ROUND = 8, 200
_MOST_STEPS, _MOST_PROPOSALS = 24, 12
_EARLIER_DRAWS = 20
_TAIL = 6
"""The degrees of freedom of the proposal for the sds."""
_REACH = 14.0
"""How far a log sd may stray from the pilot's, before the equations lose their digits."""


@dataclass(frozen=True)
class _Proposal:
    """A Student t for the cube roots of the sds, on which scale they are nearly symmetric."""

    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def fitted(cls, log_sds: np.ndarray, earlier: "_Proposal") -> "_Proposal":
        """The earlier one counts as a few draws, so that a short warm-up cannot collapse it."""
        roots = np.exp(log_sds / 3)
        kept = _EARLIER_DRAWS / (_EARLIER_DRAWS + len(log_sds))
        centre = (1 - kept) * roots.mean(axis=0) + kept * earlier.centre
        covariance = (1 - kept) * (roots - centre).T @ (roots - centre) / len(roots)
        return cls(centre, np.linalg.cholesky(covariance + kept * earlier.root @ earlier.root.T))

    def step(self, size: int, rng: np.random.Generator) -> np.ndarray:
        stretch = np.sqrt(_TAIL / rng.chisquare(_TAIL, (size, 1)))
        return np.asarray(stretch * rng.standard_normal((size, self.centre.size)) @ self.root.T)

    def log_density(self, roots: np.ndarray) -> np.ndarray:
        squares = (np.linalg.solve(self.root, (roots - self.centre).T) ** 2).sum(axis=0)
        return np.asarray(-(_TAIL + self.centre.size) / 2 * np.log1p(squares / _TAIL))


class _ParallelChains:
    """The state of all the short chains. Each has a row in every array."""

    def __init__(self, glm: GLM, start: np.ndarray, count: int, rng: np.random.Generator) -> None:
        fit = approximate(glm, start)
        self.glm, self.rng, self.anchor = glm, rng, fit.log_sds
        self.quadratic = fit.quadratic
        self.log_sds = np.tile(fit.log_sds, (count, 1))
        self.normals, self.evidence = glm.posteriors(fit.quadratic, self.log_sds)
        if not np.isfinite(self.evidence).all():
            raise Unsuited("the prior on an sd has no mass near what the data suggest")
        self.noise = rng.standard_normal(self.normals.mean.shape)
        self.remainder = self._remainder(self.coefficients())
        roots = np.exp(fit.log_sds / 3)
        self.proposal = _Proposal(roots, np.diag(roots * fit.log_sd_errors / 3))

    def coefficients(self) -> np.ndarray:
        return np.asarray(self.normals.mean + self.normals.coloured(self.noise))

    def _remainder(self, coefficients: np.ndarray) -> np.ndarray:
        glm, quadratic = self.glm, self.quadratic
        if glm.distribution.is_quadratic:
            return np.zeros(len(coefficients))
        predictor = glm.regressors.times(coefficients)
        approximation = predictor @ quadratic.pull - np.square(predictor) @ quadratic.curvature / 2
        return np.asarray(glm.log_likelihood(predictor) - approximation)

    def _force(self, noise: np.ndarray) -> np.ndarray:
        """The remainder's gradient in the noise."""
        glm, quadratic, normals = self.glm, self.quadratic, self.normals
        by_row = glm.regressors.times(normals.mean + normals.coloured(noise))
        gradient = glm.rough_gradient(by_row)
        by_row *= quadratic.curvature
        by_row += gradient
        by_row -= quadratic.pull
        return normals.whitened(glm.regressors.transposed_times(by_row))

    def _accepted(self, log_ratio: np.ndarray) -> np.ndarray:
        return np.asarray(log_ratio > -self.rng.standard_exponential(log_ratio.size))

    def move_noise(self, steps: int) -> float:
        """About a quarter turn of the dynamics. Returns the share of chains that moved.

        With no steps it is a whole quarter turn with no force, which proposes fresh noise.
        """
        momentum = self.rng.standard_normal(self.noise.shape)
        noise = self.noise
        normals = self.normals
        if self.glm.distribution.is_quadratic:
            self.noise = momentum
            return 1.0

        before = (noise**2 + momentum**2).sum(axis=1) / 2 - self.remainder
        noise, momentum = self._turned(noise, momentum, steps) if steps else (momentum, noise)
        remainder = self._remainder(normals.mean + normals.coloured(noise))
        moved = self._accepted(before - (noise**2 + momentum**2).sum(axis=1) / 2 + remainder)
        self.noise = np.where(moved[:, None], noise, self.noise)
        self.remainder = np.where(moved, remainder, self.remainder)
        return float(moved.mean())

    def _turned(
        self, noise: np.ndarray, momentum: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        angle = self.rng.uniform(0.7, 1.2, (len(noise), 1)) * np.pi / 2 / steps
        cosine, sine, push = np.cos(angle), np.sin(angle), self._force(noise)
        for _ in range(steps):
            interrupts.check()
            momentum = momentum + angle / 2 * push
            noise, momentum = cosine * noise + sine * momentum, cosine * momentum - sine * noise
            push = self._force(noise)
            momentum = momentum + angle / 2 * push
        return noise, momentum

    def move_sds(self, *, nearby: bool = False) -> float:
        """A proposal that is independent of the present sds, or a random walk from them."""
        interrupts.check()
        roots = np.exp(self.log_sds / 3)
        proposal = self.proposal
        step = proposal.step(len(roots), self.rng)
        if nearby:
            new = roots + step / np.sqrt(roots.shape[1])
            odds = np.zeros(1)
        else:
            new = proposal.centre + step
            odds = proposal.log_density(roots) - proposal.log_density(new)
        log_sds = 3 * np.log(np.maximum(new, 1e-100))
        allowed = np.abs(log_sds - self.anchor).max(axis=1) < _REACH
        log_sds = np.where(allowed[:, None], log_sds, self.log_sds)
        normals, evidence = self.glm.posteriors(self.quadratic, log_sds)
        remainder = self._remainder(normals.mean + normals.coloured(self.noise))
        jacobian = (self.log_sds - log_sds).sum(axis=1) / 3
        gain = evidence + remainder - self.evidence - self.remainder
        moved = allowed & self._accepted(gain + odds + jacobian)
        self.log_sds = np.where(moved[:, None], log_sds, self.log_sds)
        self.evidence = np.where(moved, evidence, self.evidence)
        self.remainder = np.where(moved, remainder, self.remainder)
        self.normals = self.normals.updated(moved, normals)
        return float(moved.mean())

    def approximate_about(self, coefficients: np.ndarray) -> None:
        """Average the approximation over these draws, which suits a skewed likelihood better."""
        self.quadratic = self.glm.quadratic(coefficients)
        self.normals, self.evidence = self.glm.posteriors(self.quadratic, self.log_sds)
        self.remainder = self._remainder(self.coefficients())


def _warm_up(parallel: _ParallelChains, length: int, steer: bool) -> tuple[int, int]:
    """Adapt in rounds. Returns the dynamics' steps, and the proposals of sds in an iteration."""
    steps, has_sds = steer + parallel.noise.shape[1] // 1500, parallel.log_sds.size > 0
    for round_ in range(_ROUNDS):
        log_sds, coefficients, moved, accepted = [], [], 0.0, 0.0
        for iteration in range(length):
            moved += parallel.move_noise(steps) / length
            if has_sds:
                parallel.move_sds(nearby=True)
                accepted += parallel.move_sds() / length
                log_sds.append(parallel.log_sds)
            if iteration % max(length // 4, 1) == 0:
                coefficients.append(parallel.coefficients())
        if moved < 0.75:
            steps = min(steps + 1 if moved > 0.5 else max(2 * steps, 1), _MOST_STEPS)
        if has_sds and round_ < _ROUNDS - 1:
            parallel.proposal = _Proposal.fitted(np.concatenate(log_sds), parallel.proposal)
        if not parallel.glm.distribution.is_quadratic and round_ in (1, 2):
            parallel.approximate_about(np.concatenate(coefficients))
    return steps, has_sds * min(int(np.ceil(1.1 / max(accepted, 0.01))), _MOST_PROPOSALS)


def _short_chains_in_a_chain(glm: GLM, settings: Settings) -> int:
    """More of them save calls, but each must warm up. The work is in rough microseconds."""
    shared, size = glm.numbering.shared, glm.numbering.size
    rows = 0 if glm.distribution.is_quadratic else glm.pseudo_weight.size
    work = 2 + rows / 20 + size * (shared**2 / 2000 + 0.1)
    best = np.sqrt(settings.total * 15 / work) / settings.chains
    return int(np.clip(best, 1, max(settings.draws // 50, 1)))


def sample_glm(
    glm: GLM,
    start: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    *,
    steer: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the coefficients, and of the log sds, whose search begins at `start`.

    Unless told to `steer`, the chains take steps only if the warm-up finds that they must.
    """
    each = _short_chains_in_a_chain(glm, settings)
    count, length = settings.chains * each, -(-settings.draws // each)
    coefficients = np.empty((count, length, glm.numbering.size))
    log_sds = np.empty((count, length, start.size))
    with threadpool_limits(1, user_api="blas"), np.errstate(over="ignore", invalid="ignore"):
        parallel = _ParallelChains(glm, start, count, rng)
        usual = max(_LEAST_IN_A_ROUND, _DRAWS_IN_A_ROUND // count)
        in_a_round = -(-(settings.tune or _ROUNDS * usual) // _ROUNDS)
        steps, proposals = _warm_up(parallel, in_a_round, steer)
        for position in range(length):
            for _ in range(settings.thin or 1):
                interrupts.check()
                parallel.move_noise(steps)
                for _ in range(proposals):
                    parallel.move_sds()
            coefficients[:, position] = parallel.coefficients()
            log_sds[:, position] = parallel.log_sds

    def by_chain(values: np.ndarray) -> np.ndarray:
        chains = values.reshape(settings.chains, each * length, values.shape[2])
        return chains[:, : settings.draws].reshape(settings.total, values.shape[2])

    return by_chain(coefficients), by_chain(log_sds)

"""Draws of a regression: Laplace's approximation, corrected by Metropolis steps.

Given the unknown sds, the approximation writes the coefficients as a mean plus coloured noise.
What it leaves out of the log-likelihood is the *remainder*, which for a normal outcome is 0. Two
moves take turns, and both keep the exact posterior:

- The noise follows Hamiltonian dynamics. The normal part is a rotation, and only the remainder
  needs steps (Shahbaba, Lan, Johnson and Neal, 2014).
- The sds are proposed afresh with the noise held, so that the coefficients move along with them.

Several short chains move in parallel, since NumPy's cost for small arrays is in the calls. Each
chain that is reported is some of those, end to end. In a large job each of the reported chains has
a thread and a random stream of its own, and they adapt together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from nonignorable.glm.equations import Normals
from nonignorable.glm.laplace import GLM, Laplace, approximate
from nonignorable.glm.remainder import CompiledRemainder, Remainder, is_worth_compiling
from nonignorable.inference.posterior import Settings
from nonignorable.inference.sampler import Unsuited
from nonignorable.support import interrupts
from nonignorable.support.parallel import in_threads

Result = TypeVar("Result")
_ROUNDS = 5
_LEAST_IN_A_ROUND, _DRAWS_IN_A_ROUND = 8, 200
_LEAST_WITH_PASSES = 5
"""The least in a round whose proposals of the sds each pass over the rows."""
_MOST_STEPS, _MOST_PROPOSALS = 24, 12
_EARLIER_DRAWS = 20
_TAIL = 6
"""The degrees of freedom of the proposal for the sds."""
_MOST_AT_ONCE = 5
"""Of more sds than this, a proposal renews only about so many. One of them all would stick."""
_REACH = 14.0
"""How far a log sd may stray from the pilot's, before the equations lose their digits."""
_WORTH_THREADS = 300
"""The work in a draw, from which the chains gain by having threads."""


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
        if centre.size > _MOST_AT_ONCE:  # So few draws show many correlations by chance alone.
            covariance = (covariance + np.diag(covariance.diagonal())) / 2
        return cls(centre, np.linalg.cholesky(covariance + kept * earlier.root @ earlier.root.T))

    def renewed(self, roots: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """New roots, and the log odds of proposing the present ones in return."""
        if self.centre.size <= _MOST_AT_ONCE:
            new = self.centre + self.step(len(roots), rng)
            return new, self.log_density(roots) - self.log_density(new)
        # Each direction has a Student t of its own, so that some can stay as they are.
        white = np.linalg.solve(self.root, (roots - self.centre).T).T
        is_renewed = rng.random(roots.shape) < _MOST_AT_ONCE / self.centre.size
        new = np.where(is_renewed, rng.standard_t(_TAIL, roots.shape), white)
        odds = (_TAIL + 1) / 2 * np.log((_TAIL + new**2) / (_TAIL + white**2)).sum(axis=1)
        return self.centre + new @ self.root.T, odds

    def step(self, size: int, rng: np.random.Generator) -> np.ndarray:
        stretch = np.sqrt(_TAIL / rng.chisquare(_TAIL, (size, 1)))
        return np.asarray(stretch * rng.standard_normal((size, self.centre.size)) @ self.root.T)

    def log_density(self, roots: np.ndarray) -> np.ndarray:
        squares = (np.linalg.solve(self.root, (roots - self.centre).T) ** 2).sum(axis=0)
        return np.asarray(-(_TAIL + self.centre.size) / 2 * np.log1p(squares / _TAIL))


class _ParallelChains:
    """The state of some short chains. Each has a row in every array."""

    def __init__(
        self, fit: Laplace, remainder: Remainder, count: int, rng: np.random.Generator
    ) -> None:
        self.glm, self.rng, self.anchor = fit.glm, rng, fit.log_sds
        self.log_sds = np.tile(fit.log_sds, (count, 1))
        self.noise = rng.standard_normal((count, fit.glm.numbering.size))
        self.approximate_by(remainder)
        if not np.isfinite(self.evidence).all():
            raise Unsuited("the prior on an sd has no mass near what the data suggest")

    def approximate_by(self, remainder: Remainder) -> None:
        """Take up the approximation that leaves this remainder."""
        self._remainder_at = remainder
        self.normals, self.evidence = self.glm.posteriors(remainder.quadratic, self.log_sds)
        self.remainder = self._remainder(self.normals, self.noise)

    def coefficients(self) -> np.ndarray:
        return self.normals.coloured(self.normals.white_mean + self.noise)

    def _remainder(self, normals: Normals, noise: np.ndarray) -> np.ndarray:
        if self.glm.distribution.is_quadratic:
            return np.zeros(len(noise))
        return self._remainder_at(normals.coloured(normals.white_mean + noise))

    def _force(self, noise: np.ndarray) -> np.ndarray:
        """The remainder's gradient in the noise."""
        coefficients = self.normals.coloured(self.normals.white_mean + noise)
        return self.normals.whitened(self._remainder_at.gradient(coefficients))

    def _accepted(self, log_ratio: np.ndarray) -> np.ndarray:
        return np.asarray(log_ratio > -self.rng.standard_exponential(log_ratio.size))

    def move_noise(self, steps: int) -> float:
        """About a quarter turn of the dynamics. Returns the share of chains that moved.

        With no steps it is a whole quarter turn with no force, which proposes fresh noise.
        """
        momentum = self.rng.standard_normal(self.noise.shape)
        noise = self.noise
        if self.glm.distribution.is_quadratic:
            self.noise = momentum
            return 1.0

        before = (noise**2 + momentum**2).sum(axis=1) / 2 - self.remainder
        noise, momentum = self._turned(noise, momentum, steps) if steps else (momentum, noise)
        remainder = self._remainder(self.normals, noise)
        moved = self._accepted(before - (noise**2 + momentum**2).sum(axis=1) / 2 + remainder)
        self.noise = np.where(moved[:, None], noise, self.noise)
        self.remainder = np.where(moved, remainder, self.remainder)
        return float(moved.mean())

    def _turned(
        self, noise: np.ndarray, momentum: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each step is half its turn, a push, and the other half."""
        angle = self.rng.uniform(0.7, 1.2, (len(noise), 1)) * np.pi / 2 / steps
        cosine, sine = np.cos(angle / 2), np.sin(angle / 2)
        for _ in range(steps):
            interrupts.check()
            noise, momentum = cosine * noise + sine * momentum, cosine * momentum - sine * noise
            momentum = momentum + angle * self._force(noise)
            noise, momentum = cosine * noise + sine * momentum, cosine * momentum - sine * noise
        return noise, momentum

    def move_sds(self, proposal: _Proposal, *, nearby: bool = False) -> float:
        """A proposal that is independent of the present sds, or a random walk from them."""
        interrupts.check()
        roots = np.exp(self.log_sds / 3)
        if nearby:
            new = roots + proposal.step(len(roots), self.rng) / np.sqrt(roots.shape[1])
            odds = np.zeros(1)
        else:
            new, odds = proposal.renewed(roots, self.rng)
        log_sds = 3 * np.log(np.maximum(new, 1e-100))
        allowed = np.abs(log_sds - self.anchor).max(axis=1) < _REACH
        log_sds = np.where(allowed[:, None], log_sds, self.log_sds)
        normals, evidence = self.glm.posteriors(self._remainder_at.quadratic, log_sds)
        remainder = self._remainder(normals, self.noise)
        jacobian = (self.log_sds - log_sds).sum(axis=1) / 3
        gain = evidence + remainder - self.evidence - self.remainder
        moved = allowed & self._accepted(gain + odds + jacobian)
        self.log_sds = np.where(moved[:, None], log_sds, self.log_sds)
        self.evidence = np.where(moved, evidence, self.evidence)
        self.remainder = np.where(moved, remainder, self.remainder)
        self.normals.update(moved, normals)
        return float(moved.mean())


@dataclass(frozen=True)
class _Tuning:
    """What an iteration consists of."""

    steps: int
    proposal: _Proposal
    proposals: float = 0
    """How many times the sds are proposed, on average."""


@dataclass
class _Round:
    """What some chains did in a round of the warm-up."""

    log_sds: list[np.ndarray]
    coefficients: list[np.ndarray]
    moved: float = 0.0
    accepted: float = 0.0


def _round(tuning: _Tuning, length: int, chains: _ParallelChains) -> _Round:
    found = _Round([], [])
    for iteration in range(length):
        found.moved += chains.move_noise(tuning.steps) / length
        if chains.log_sds.size:
            chains.move_sds(tuning.proposal, nearby=True)
            found.accepted += chains.move_sds(tuning.proposal) / length
            found.log_sds.append(chains.log_sds)
        if iteration % max(length // 4, 1) == 0:
            found.coefficients.append(chains.coefficients())
    return found


def _each(
    function: Callable[[_ParallelChains], Result], groups: list[_ParallelChains]
) -> list[Result]:
    def quietly(chains: _ParallelChains) -> Result:
        with np.errstate(over="ignore", invalid="ignore"):
            return function(chains)

    return in_threads(quietly, groups) if len(groups) > 1 else [quietly(groups[0])]


def _warm_up(
    fit: Laplace, kind: type[Remainder], groups: list[_ParallelChains], length: int, steer: bool
) -> _Tuning:
    """Adapt in rounds."""
    glm, has_sds, roots = fit.glm, fit.log_sds.size > 0, np.exp(fit.log_sds / 3)
    steps = steer + min(glm.numbering.size // 1500, 2)
    proposal = _Proposal(roots, np.diag(roots * fit.log_sd_errors / 3))
    for round_ in range(_ROUNDS):
        found = _each(partial(_round, _Tuning(steps, proposal), length), groups)
        moved = np.mean([own.moved for own in found])
        if moved < 0.75:
            steps = min(steps + 1 if moved > 0.5 else max(2 * steps, 1), _MOST_STEPS)
        if has_sds and round_ < _ROUNDS - 1:
            log_sds = np.concatenate([part for own in found for part in own.log_sds])
            proposal = _Proposal.fitted(log_sds, proposal)
        if not glm.distribution.is_quadratic and round_ in (1, 2):
            # An approximation that is averaged over draws suits a skewed likelihood better.
            coefficients = np.concatenate([part for own in found for part in own.coefficients])
            remainder = kind(glm, glm.quadratic(coefficients))
            _each(partial(_ParallelChains.approximate_by, remainder=remainder), groups)
    accepted = max(float(np.mean([own.accepted for own in found])), 0.01)
    # Each proposal costs a pass over the rows, unless the likelihood is quadratic. Chains that
    # seldom accept can stick, and so need more than their share.
    proposals = max((0.9 + max(0.75 - accepted, 0)) / accepted, 1)
    proposals = np.ceil(1.1 / accepted) if glm.distribution.is_quadratic else proposals
    proposals *= max(roots.size / _MOST_AT_ONCE, 1) ** 1.5
    return _Tuning(steps, proposal, has_sds * min(proposals, _MOST_PROPOSALS))


def _work(glm: GLM, *, is_compiled: bool) -> float:
    """What one more chain adds to a move, in rough microseconds."""
    numbering = glm.numbering
    rows = glm.pseudo_weight.size * bool(glm.outcomes or not glm.distribution.is_quadratic)
    work = 2 + rows / (200 if is_compiled else 20)
    if (prior := numbering.nesting.autoregression) is not None:
        work += prior.size * prior.bandwidth / 100
    return work + numbering.size * (numbering.shared**2 / 2000 + 0.1)


def sample_glm(
    glm: GLM,
    start: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    *,
    steer: bool = True,
    kind: type[Remainder] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the coefficients, and of the log sds, whose search begins at `start`.

    Unless told to `steer`, the chains take steps only if the warm-up finds that they must.
    """
    kind = kind or (CompiledRemainder if is_worth_compiling(glm, settings.total) else Remainder)
    work = _work(glm, is_compiled=kind is CompiledRemainder)
    streams = rng.spawn(settings.chains) if work > _WORTH_THREADS else [rng]
    # More short chains save calls, but each must warm up.
    best = np.sqrt(settings.total * 15 * len(streams) ** 2 / work) / settings.chains
    each = int(np.clip(best, 1, max(settings.draws // 50, 1)))
    count, length = settings.chains * each, -(-settings.draws // each)
    has_passes = start.size > 0 and not glm.distribution.is_quadratic
    usual = max(_LEAST_WITH_PASSES if has_passes else _LEAST_IN_A_ROUND, _DRAWS_IN_A_ROUND // count)
    usual *= 3 if start.size > _MOST_AT_ONCE else 1
    coefficients = np.empty((settings.chains, settings.draws, glm.numbering.size))
    log_sds = np.empty((settings.chains, settings.draws, start.size))

    def draw(chains: _ParallelChains) -> None:
        own = np.arange(len(chains.noise)) + len(chains.noise) * groups.index(chains)
        owed = 0.0
        for position in range(length):
            for _ in range(settings.thin or 1):
                interrupts.check()
                chains.move_noise(tuning.steps)
                proposals, owed = divmod(owed + tuning.proposals, 1)
                for _ in range(int(proposals)):
                    chains.move_sds(tuning.proposal)
            place = own % each * length + position
            is_kept = place < settings.draws
            kept = own[is_kept] // each, place[is_kept]
            coefficients[kept] = chains.coefficients()[is_kept]
            log_sds[kept] = chains.log_sds[is_kept]

    with threadpool_limits(1, user_api="blas"), np.errstate(over="ignore", invalid="ignore"):
        fit = approximate(glm, start)
        remainder = kind(glm, fit.quadratic)
        groups = [_ParallelChains(fit, remainder, count // len(streams), own) for own in streams]
        in_a_round = -(-(settings.tune or _ROUNDS * usual) // _ROUNDS)
        tuning = _warm_up(fit, kind, groups, in_a_round, steer)
        _each(draw, groups)
    return coefficients.reshape(settings.total, -1), log_sds.reshape(settings.total, start.size)

"""Samples that are drawn from the proxy pattern-mixture model, with the truth known."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

SLOPES = np.array([2, -1, 2]) / 3
"""The proxy's direction among three standard normal covariates."""
COVARIATES = "x0 + x1 + x2"


@dataclass(frozen=True)
class Law:
    """One domain's parameters. The latent outcome has the sd 1 among the seen."""

    phi: float
    rho: float
    share_seen: float
    mean: float
    move: float
    stretch: float
    """How the unseen units' (1 − φ)X + φY differs, in the seen units' sds of it."""

    @classmethod
    def drawn(cls, phi: float, rng: np.random.Generator, share_seen: float | None = None) -> "Law":
        return cls(
            phi=phi,
            rho=rng.uniform(0.35, 0.85),
            share_seen=share_seen or rng.uniform(0.4, 0.85),
            mean=rng.uniform(-1, 1),
            move=rng.uniform(-0.8, 0.8),
            stretch=rng.uniform(0.9, 1.15),
        )

    @property
    def loadings(self) -> tuple[float, float, float]:
        """The mix's sd, and its correlations with X and with Y."""
        phi, rho = self.phi, self.rho
        sd = np.sqrt(1 - 2 * phi * (1 - phi) * (1 - rho))
        return sd, (1 - phi + phi * rho) / sd, (phi + (1 - phi) * rho) / sd

    def truth(self, binary: bool) -> float:
        """The superpopulation's mean."""
        on_outcome = self.loadings[2]
        seen, unseen = self.mean, self.mean + on_outcome * self.move
        if binary:
            sd = np.sqrt(1 + on_outcome**2 * (self.stretch**2 - 1))
            seen, unseen = special.ndtr(seen), special.ndtr(unseen / sd)
        return self.share_seen * seen + (1 - self.share_seen) * unseen

    def units(self, normals: np.ndarray, binary: bool) -> pd.DataFrame:
        """From five standard normals for each. Given the mix, both patterns have one law."""
        covariates, seen = normals[:, :3], normals[:, 4] < special.ndtri(self.share_seen)
        proxy = covariates @ SLOPES
        latent = self.rho * proxy + np.sqrt(1 - self.rho**2) * normals[:, 3]
        sd, on_proxy, on_outcome = self.loadings
        mix = ((1 - self.phi) * proxy + self.phi * latent) / sd
        change = (self.move + (self.stretch - 1) * mix) * ~seen
        covariates = covariates + np.outer(on_proxy * change, SLOPES)
        latent = self.mean + latent + on_outcome * change
        table = pd.DataFrame(covariates, columns=["x0", "x1", "x2"])
        return table.assign(truth=(latent > 0) + 0.0 if binary else latent, seen=seen)


@dataclass(frozen=True)
class Scenario:
    """`sizes` are the domains'. `against` is "nonrespondents", "frame", "survey" or "means"."""

    name: str
    sizes: tuple[int, ...] = (1000,)
    clusters: int = 0
    weighted: bool = False
    against: str = "nonrespondents"
    share_seen: float | None = None


@dataclass(frozen=True, eq=False)
class Case:
    """A file, its keywords, and the true values by domain."""

    sample: pd.DataFrame
    superpopulation: pd.Series
    finite: pd.Series
    keywords: dict = field(default_factory=dict)


SCENARIOS = (
    Scenario("1,000 rows"),
    Scenario("200 rows", (200,)),
    Scenario("40 clusters of 25", clusters=40),
    Scenario("12 clusters of 80", (960,), clusters=12),
    Scenario("weights and clusters", clusters=40, weighted=True),
    Scenario("4 domains across clusters", (800, 400, 200, 100), clusters=50),
    Scenario("40 domains of 25", (25,) * 40),
    Scenario("5% of a frame", (10_000,), against="frame", share_seen=0.05),
    Scenario("60% of a frame", (1500,), against="frame", share_seen=0.6),
    Scenario("a reference survey", (10_000,), against="survey", share_seen=0.05),
    Scenario("the population's means", (10_000,), against="means", share_seen=0.05),
)


def draw(scenario: Scenario, phi: float, binary: bool, rng: np.random.Generator) -> Case:
    """Each domain has parameters of its own. Clusters hold 15% of every normal's variance."""
    size, shares = sum(scenario.sizes), np.array(scenario.sizes) / sum(scenario.sizes)
    laws = [Law.drawn(phi, rng, scenario.share_seen) for _ in scenario.sizes]
    normals, keywords = rng.standard_normal((size, 5)), {}
    cluster = rng.integers(scenario.clusters or 1, size=size)
    if scenario.clusters:
        shared = rng.standard_normal((scenario.clusters, 5))[cluster]
        normals, keywords = np.sqrt(0.85) * normals + np.sqrt(0.15) * shared, {"cluster": "cluster"}
    weight = np.ones(size)
    if scenario.weighted:
        # Units with a high residual are oversampled, and the weights say so.
        normals[:, 3] += 0.4
        weight, keywords["weight"] = np.exp(-0.4 * normals[:, 3]) * 500, "weight"
    domain = rng.choice(len(laws), size, p=shares)
    parts = [
        law.units(normals[domain == which], binary).set_index(np.flatnonzero(domain == which))
        for which, law in enumerate(laws)
    ]
    units = (
        pd.concat(parts)
        .sort_index()
        .assign(domain=domain.astype(str), cluster=cluster, weight=weight)
    )
    truths = np.array([law.truth(binary) for law in laws])
    superpopulation, finite = {"all": shares @ truths}, {"all": units["truth"].mean()}
    if len(laws) > 1:
        superpopulation |= dict(zip(map(str, range(len(laws))), truths, strict=True))
        finite |= units.groupby("domain")["truth"].mean().to_dict()
        keywords["by"] = "domain"
    if scenario.weighted or scenario.against == "survey":
        finite = {}
    sample = units.assign(y=units["truth"].where(units["seen"]))
    if scenario.against != "nonrespondents":
        sample = sample[units["seen"]]
    keywords |= (
        {
            "frame": {"frame": units},
            "survey": {"frame": units.sample(800, random_state=rng), "frame_weight": "weight"},
            "means": {"frame_means": units[["x0", "x1", "x2"]].mean(), "population": size},
        }.get(scenario.against, {})
        if size >= 800
        else {}
    )
    return Case(sample, pd.Series(superpopulation), pd.Series(finite, dtype=float), keywords)

"""What criteria score and checks simulate for a proportion: each sampled unit's cell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from typing_extensions import override

from nonignorable.design.estimates import quotient
from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import overrides, proved
from nonignorable.models.overall import DESIGN_ERROR, moved_rates
from nonignorable.models.proportion.clusters import design_effects
from nonignorable.models.proportion.table import Cells
from nonignorable.models.scoring import Labelled, Observations, Scorer

if TYPE_CHECKING:
    from nonignorable.models.proportion.base import BinnedSample


PROVED_FOR = ("ignorable", "nonignorable")


def chances(model: BinnedSample, draws: Draws, domains: Any, what: str) -> np.ndarray:
    """A sampled unit's chance of each cell, as draws by `domains`, outcomes and bins."""
    return np.asarray(model._in_the_sample(_stated(model, draws, domains, what), domains))


def _stated(model: BinnedSample, draws: Draws, domains: Any, what: str) -> np.ndarray:
    """The likelihood's `chances`. For the stock models, a shortcut in NumPy."""
    if not proved(model, PROVED_FOR):
        return statement.chances(model, draws, what)[:, domains]
    rate = moved_rates(draws[model.rate][:, domains], draws.get(DESIGN_ERROR))
    probability = np.broadcast_to(model.probability(), model.data.counts.shape)
    mass = draws["theta"][:, domains] * probability[domains]
    mass *= (rate if model._categories else np.stack([1 - rate, rate], axis=-1))[..., None]
    return mass / mass.sum(axis=(2, 3), keepdims=True)


class CellScorer(Scorer):
    """Each sampled unit is scored by the chance of its cell."""

    model: BinnedSample

    @property
    @override
    def noun(self) -> str:
        return "cell of outcome and bin"

    @override
    def observations(self) -> Observations:
        """The cells of each domain's own bins."""
        data = self.model.data
        names = self.model.coords()["outcome"]
        domain, outcome, bin_ = cells = _cells(self.model.data)
        return Observations(
            labels=[f"y={names[y]}, bin {u + 1}" for y, u in zip(outcome, bin_, strict=True)],
            counts=data.counts[cells],
            domain=domain,
            domains=data.domains,
            values=data.edges[domain, bin_ + 1] / data.edges[domain, -1],
        )

    @override
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        domain, outcome, bin_ = (axis[which] for axis in _cells(self.model.data))
        domains, position = np.unique(domain, return_inverse=True)
        values = chances(self.model, draws, domains, "criteria")[:, position, outcome, bin_]
        return np.log(np.maximum(values, 1e-300))

    @override
    def statistics(self) -> dict[str, np.ndarray]:
        return _statistics(self.model.data.counts, self.model._categories)

    @override
    def replicate(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return _statistics(self.new_data(draws, rng)["counts"], self.model._categories)

    @override
    def observed_data(self) -> Labelled:
        return {"counts": (("domain", "outcome", "bin"), self.model.data.counts)}

    @override
    def new_data(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The counts of a new sample for each draw, from new clusters if the design has any."""
        model = self.model
        values = chances(model, draws, slice(None), "a predictive check")
        if model.data.clusters is not None:
            values = _in_new_clusters(model.data, values, rng)
        counts = rng.multinomial(model.data.n, values.reshape(*values.shape[:2], -1))
        return {"counts": counts.reshape(values.shape)}

    @override
    def events_by_column(self) -> tuple[np.ndarray, Callable[..., np.ndarray]] | None:
        """A new cluster is beta-binomial, with the correlation that the sampled ones show."""
        data, observations = self.model.data, self.model.observations()
        domain, outcome, _ = _cells(data)
        if observations.counts.size != domain.size or self.model._categories:
            return None
        if (members := self.counts_by_cluster(observations)) is None:
            cell = np.repeat(np.arange(domain.size), observations.counts)
            members = sparse.csr_array((np.ones(cell.size), cell, np.arange(cell.size + 1)))
            members.resize(cell.size, domain.size)
        events, size = members @ outcome, members.sum(axis=1)
        share = members @ quotient(data.counts[:, 1].sum(axis=1), data.n, 0.0)[domain] / size
        variance = size * share * (1 - share)
        excess = ((events - size * share) ** 2 - variance).sum()
        correlation = np.clip(excess / max(variance @ (size - 1), 1e-9), 0, 0.99) * (size.max() > 1)

        def new(draws: Draws, rng: np.random.Generator) -> np.ndarray:
            of_an_event = chances(self.model, draws, slice(None), "a predictive check")[:, :, 1]
            chance = (members @ of_an_event.sum(axis=-1).T[domain]).T / size
            chance = np.clip(chance, 1e-12, 1 - 1e-12)
            if correlation:
                chance = rng.beta(*(1 / correlation - 1) * np.array([chance, 1 - chance]))
            return rng.binomial(size.astype(int), chance)

        return events.astype(int), new

    @override
    def sampled_likelihood(self, draws: Draws, observations: Observations) -> np.ndarray:
        model = self.model
        if (model._pooling or model._categories) and not overrides(model, "log_likelihood"):
            values = np.log(np.maximum(_stated(model, draws, slice(None), "criteria"), 1e-300))
            return np.asarray(np.einsum("sdyu,dyu->s", values, model.counts()))
        scale = model.scale().reshape(len(model.data.domains), -1).mean(axis=1)
        scale = (scale / model._own_variance())[observations.domain]
        counts = scale * observations.counts
        return super().sampled_likelihood(draws, replace(observations, counts=counts))

    @property
    @override
    def counts_clusters(self) -> bool:
        return self.model.data.clusters is not None

    @override
    def covariance(self, domain: str) -> np.ndarray | None:
        data = self.model.data
        return data.covariance(data.domains.index(domain)) if self.counts_clusters else None

    @override
    def counts_by_cluster(self, observations: Observations) -> sparse.csr_array | None:
        """There are none if a subclass scores anything but the cells."""
        clusters = self.model.data.clusters
        bins, outcomes = self.model.data.active.sum(axis=1), self.model.data.counts.shape[1]
        if clusters is None or observations.counts.size != outcomes * bins.sum():
            return None
        first = outcomes * (np.cumsum(bins) - bins)
        cell = first[clusters.domain] + clusters.outcome * bins[clusters.domain] + clusters.bin
        row = np.unique(clusters.cluster, return_inverse=True)[1]
        return sparse.csr_array(
            (clusters.count + 0.0, (row, cell)), (row.max() + 1, observations.counts.size)
        )

    @property
    @override
    def unknown_clusters(self) -> str:
        return self.model.data.unknown_clusters


def _cells(data: Cells) -> tuple[np.ndarray, ...]:
    return np.nonzero(np.broadcast_to(data.active[:, None], data.counts.shape))


def _in_new_clusters(data: Cells, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The chances, disturbed by as much as the clusters add to a multinomial's variance.

    That is estimated from few clusters, so it is drawn too, as Student's t draws a variance.
    """
    size = len(values)
    active = data.active
    values = values.copy()
    for domain in np.flatnonzero(data.n).tolist():
        counts, own = data.counts[domain][:, active[domain]], values[:, domain]
        effects, directions = design_effects(counts.ravel(), data.covariance(domain))
        degrees_of_freedom = max(data.share.degrees_of_freedom[domain], 1)
        doubt = degrees_of_freedom / rng.chisquare(degrees_of_freedom, (size, 1))
        noise = rng.normal(0, np.sqrt(np.maximum(effects * doubt - 1, 0))) @ directions.T
        noise -= noise.max(axis=1, keepdims=True)
        own[..., active[domain]] *= np.exp(np.maximum(noise, -30)).reshape(size, *counts.shape)
        own /= own.sum(axis=(1, 2), keepdims=True)
    return values


def _statistics(counts: np.ndarray, categories: tuple[str, ...]) -> dict[str, np.ndarray]:
    by_outcome = counts.sum(axis=-1)
    with np.errstate(invalid="ignore"):
        mean_bin = counts @ np.arange(1, counts.shape[-1] + 1) / by_outcome
        if categories:
            shares = by_outcome / by_outcome.sum(axis=-1, keepdims=True)
            return {
                f"{name} of {label}": values[..., at]
                for name, values in {"sample share": shares, "mean bin": mean_bin}.items()
                for at, label in enumerate(categories)
            }
        return {
            "sample share": by_outcome[..., 1] / by_outcome.sum(axis=-1),
            "mean bin, events less others": mean_bin[..., 1] - mean_bin[..., 0],
        }

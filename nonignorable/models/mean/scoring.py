"""What criteria score and checks simulate for a mean: each sampled outcome, given its size."""

from collections.abc import Iterator

import numpy as np

from nonignorable.models.draws import Draws, as_draws, in_blocks
from nonignorable.models.mean import outcomes
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.released import Observations

_VALUES_AT_ONCE = 10_000_000
_WHAT = "a predictive check"


def observations(model: MeanModel) -> Observations:
    """The sampled units whose size is known."""
    n = int(model.scored.sum())
    return Observations(
        labels=[f"unit {index + 1}" for index in range(n)],
        counts=np.ones(n, dtype=int),
        domain=np.zeros(n, dtype=int),
        domains=model.data.domains,
        values=model.data.outcome[model.scored],
    )


def log_likelihood(model: MeanModel, draws: Draws, which: np.ndarray) -> np.ndarray:
    """Draws by the units at `which`."""
    data = model.data
    units = np.flatnonzero(model.scored)[which]
    return outcomes.log_density(
        model, draws, data.size[units], data.probability[units], data.outcome[units]
    )


def statistics(model: MeanModel) -> dict[str, np.ndarray]:
    """Of the observed outcomes."""
    return sample_statistics(model.outcome)


def replicate(model: MeanModel, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Of a new sample's outcomes, for each draw."""
    samples = [sample_statistics(outcome) for outcome in _samples(model, draws, rng)]
    return as_draws(samples)


def observed_data(model: MeanModel) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """The outcomes that are scored, with their dimension."""
    return {"observed": (("unit",), model.data.outcome[model.scored])}


def new_data(model: MeanModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """New outcomes of those same units, for each draw."""
    units = model.data.size[model.scored], model.data.probability[model.scored]
    return {"observed": outcomes.simulate(model, draws, units, "predictive draws", rng)}


def _samples(model: MeanModel, draws: Draws, rng: np.random.Generator) -> Iterator[np.ndarray]:
    sizes = np.append(model.size, model.data.rest_size)
    chances = np.append(model.data.probability[model.used], model.data.rest_probability)

    def select() -> np.ndarray:
        """A new Poisson sample of the frame. Without a frame, the same units again."""
        units = np.flatnonzero(rng.random(sizes.size) < chances)
        return units if units.size >= 2 and model.data.whole else np.arange(model.size.size)

    # A graph is slow to set up, so it simulates whole populations for many draws at once.
    step = 1 if outcomes.is_normal(model) else max(_VALUES_AT_ONCE // sizes.size, 1)
    for block in in_blocks(draws, step):
        if step == 1:
            units = select()
            yield outcomes.simulate(model, block, (sizes[units], chances[units]), _WHAT, rng)[0]
        else:
            for population in outcomes.simulate(model, block, (sizes, chances), _WHAT, rng):
                yield population[select()]


def sample_statistics(outcome: np.ndarray) -> dict[str, np.ndarray]:
    """What a check compares."""
    return {
        "sample mean": outcome.mean(),
        "sample sd": outcome.std(ddof=1),
        "sample median": np.median(outcome),
        "smallest value": outcome.min(),
        "largest value": outcome.max(),
    }

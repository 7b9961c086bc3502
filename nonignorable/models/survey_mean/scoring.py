"""What criteria score and checks simulate for a mean in a survey: each row, given its weight."""

import numpy as np

from nonignorable.models.draws import Draws, as_draws, in_blocks
from nonignorable.models.lineage import restated, underivable
from nonignorable.models.mean.scoring import sample_statistics
from nonignorable.models.released import Observations
from nonignorable.models.survey_mean.pfeffermann import SurveyMean


def observations(model: SurveyMean) -> Observations:
    """Every row that was used."""
    data = model.data
    return Observations(
        labels=[f"unit {index + 1}" for index in range(data.outcome.size)],
        counts=np.ones(data.outcome.size, dtype=int),
        domain=data.domain,
        domains=data.domains,
        values=data.outcome,
    )


def log_likelihood(model: SurveyMean, draws: Draws, which: np.ndarray) -> np.ndarray:
    """Draws by the rows at `which`."""
    mean, sd = _normal(model, draws, which, "the pointwise likelihood")
    scores = (model.data.outcome[which] - mean) / sd
    return np.asarray(-(scores**2 + np.log(2 * np.pi)) / 2 - np.log(sd))


def statistics(model: SurveyMean) -> dict[str, np.ndarray]:
    """Of the observed outcomes."""
    return _statistics(model, model.data.outcome)


def replicate(model: SurveyMean, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Of new outcomes for the same rows, for each draw."""
    outcomes = (new_data(model, draw, rng)["observed"][0] for draw in in_blocks(draws, 1))
    return as_draws([_statistics(model, outcome) for outcome in outcomes])


def observed_data(model: SurveyMean) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """The outcomes that are scored, with their dimension."""
    return {"observed": (("unit",), model.data.outcome)}


def new_data(model: SurveyMean, draws: Draws, rng: np.random.Generator) -> Draws:
    """New outcomes of those same rows, for each draw."""
    rows = np.arange(model.data.outcome.size)
    return {"observed": rng.normal(*_normal(model, draws, rows, "predictive draws"))}


def _normal(
    model: SurveyMean, draws: Draws, rows: np.ndarray, what: str
) -> tuple[np.ndarray, np.ndarray]:
    """Draws by rows: the outcome's mean and sd."""
    if restated(model):
        raise underivable(model, what, "its own potential does not say how one unit varies.")
    domain = model.data.domain[rows]
    mu, sigma = (draws[name].reshape(len(draws[name]), -1)[:, domain] for name in ("mu", "sigma"))
    return mu, sigma / np.sqrt(model.data.weight[rows])


def _statistics(model: SurveyMean, outcome: np.ndarray) -> dict[str, np.ndarray]:
    """By domain. One row has no sd, so a domain of one is left blank."""
    parts = np.split(outcome, np.cumsum(model.data.n)[:-1])
    found = [sample_statistics(part if part.size > 1 else np.full(2, np.nan)) for part in parts]
    return {name: model._shaped(values) for name, values in as_draws(found).items()}

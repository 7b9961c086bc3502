"""What criteria score and checks simulate for a regression: each row, given its covariates.

Both are weighted by the survey's weights, since the model is of the population.
"""

import numpy as np

from nonignorable.models import statement
from nonignorable.models.draws import Draws, as_draws, in_blocks
from nonignorable.models.lineage import in_step, restated, underivable
from nonignorable.models.regression.base import RegressionModel
from nonignorable.models.regression.sums import Formulated, has_stock_predictor
from nonignorable.models.released import Observations
from nonignorable.models.scoring import by_prediction, thirds_of, weighted_means, weighted_rows

_VALUES_AT_ONCE = 4_000_000


def observations(model: RegressionModel) -> Observations:
    """Every row that was used. The domains share one regression, and are scored together."""
    data = model.data
    return weighted_rows(data.outcome, data.weight, model.worth(), data.cluster)


def _is_stock(model: RegressionModel, what: str) -> bool:
    """Whether the NumPy copy holds. A likelihood that is only a potential is refused."""
    if not in_step(model, "outcome_distribution"):
        raise underivable(model, what, statement.OPAQUE.format("outcome_distribution(model, rows)"))
    return has_stock_predictor(model) and not restated(model)


def log_likelihood(model: RegressionModel, draws: Draws, which: np.ndarray) -> np.ndarray:
    """Draws by the rows at `which`, before any is raised to its power."""
    rows = model.data.sample.take(which)
    outcome = model.data.outcome[which]
    if not _is_stock(model, what := "the pointwise likelihood"):
        import pymc as pm

        def write(built: object) -> list[object]:
            return [pm.logp(model.outcome_distribution(built, rows), outcome)]

        return statement.expressions(model, draws, what, write)[0]
    predictor = Formulated.of(model, draws, rows).predictor().T
    if model.data.binary:
        return np.asarray(-np.logaddexp(0, predictor * (1 - 2 * outcome)))
    sigma = draws["sigma"][:, None]
    return np.asarray(-(((outcome - predictor) / sigma) ** 2 + np.log(2 * np.pi * sigma**2)) / 2)


def observed_data(model: RegressionModel) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """The outcomes that are scored, with their dimension."""
    outcome = model.data.outcome
    return {"observed": (("unit",), outcome.astype(int) if model.data.binary else outcome)}


def new_data(model: RegressionModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """New outcomes of those same rows, for each draw."""
    rows = model.data.sample
    if not _is_stock(model, what := "predictive draws"):
        found = statement.expressions(
            model, draws, what, lambda built: [model.outcome_distribution(built, rows)], rng
        )
        return {"observed": found[0]}
    expected = Formulated.of(model, draws, rows).expected().T
    if model.data.binary:
        return {"observed": (rng.random(expected.shape) < expected).astype(int)}
    return {"observed": rng.normal(expected, draws["sigma"][:, None])}


def statistics(model: RegressionModel) -> dict[str, np.ndarray]:
    """Weighted means: by domain, and in thirds of the predictions, where a wrong curve shows."""
    return _statistics(model, model.data.outcome, thirds_of(model.calibration.fitted))


def replicate(model: RegressionModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """The same of new outcomes, for each draw."""
    thirds = thirds_of(model.calibration.fitted)
    samples = []
    for block in in_blocks(draws, _VALUES_AT_ONCE // len(model.data.sample)):
        outcomes = new_data(model, block, rng)["observed"]
        samples += [_statistics(model, outcome, thirds) for outcome in outcomes]
    return as_draws(samples)


def _statistics(model: RegressionModel, outcome: np.ndarray, thirds: np.ndarray) -> Draws:
    data = model.data
    noun = "share" if model.data.binary else "mean"
    by_domain = weighted_means(outcome, data.weight, data.sample.domain, len(data.domains))
    return {f"weighted {noun}": by_domain} | by_prediction(
        outcome, data.weight, thirds, data.binary
    )

"""What criteria score and checks simulate for a proxy model: each seen row, in the regression."""

import numpy as np
from scipy import special

from nonignorable.models import statement
from nonignorable.models.draws import Draws, as_draws, in_blocks
from nonignorable.models.lineage import in_step, proved, underivable
from nonignorable.models.proxy import mixture
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.released import Observations
from nonignorable.models.scoring import by_prediction, thirds_of, weighted_rows

_VALUES_AT_ONCE = 4_000_000


def observations(model: ProxyModel) -> Observations:
    """Every row that was seen."""
    data = model.data
    return weighted_rows(data.outcome[data.cell], data.weight, data.worth, data.cluster)


def _is_stock(model: ProxyModel, what: str) -> bool:
    """Whether the NumPy copy holds. A likelihood that is only a potential is refused."""
    if not in_step(model, "outcome_distribution"):
        raise underivable(
            model, what, statement.OPAQUE.format("outcome_distribution(model, columns)")
        )
    return proved(model, mixture.PROVED_FOR)


def log_likelihood(model: ProxyModel, draws: Draws, which: np.ndarray) -> np.ndarray:
    """Draws by the rows at `which`, before any is raised to its power."""
    cells, position = np.unique(model.data.cell[which], return_inverse=True)
    columns, outcome = model.data.columns[cells], model.data.outcome[cells]
    if not _is_stock(model, what := "the pointwise likelihood"):
        import pymc as pm

        def write(built: object) -> list[object]:
            return [pm.logp(model.outcome_distribution(built, columns), outcome)]

        return statement.expressions(model, draws, what, write)[0][:, position]
    predictor = draws["intercept"][:, None] + draws["b"] @ columns.T
    if model.data.binary:
        return np.asarray(special.log_ndtr(predictor * (2 * outcome - 1))[:, position])
    scores = (outcome - predictor) / (sigma := draws["sigma"][:, None])
    return np.asarray(-(scores**2 + np.log(2 * np.pi * sigma**2))[:, position] / 2)


def observed_data(model: ProxyModel) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """The outcomes that are scored, with their dimension."""
    outcome = model.data.outcome[model.data.cell]
    return {"observed": (("unit",), outcome.astype(int) if model.data.binary else outcome)}


def new_data(model: ProxyModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """New outcomes of those same rows, for each draw."""
    data = model.data
    if not _is_stock(model, what := "predictive draws"):
        columns = data.columns[data.cell]
        found = statement.expressions(
            model, draws, what, lambda built: [model.outcome_distribution(built, columns)], rng
        )
        return {"observed": found[0]}
    predictor = (draws["intercept"][:, None] + draws["b"] @ data.columns.T)[:, data.cell]
    if data.binary:
        return {"observed": (rng.normal(predictor) > 0).astype(int)}
    return {"observed": rng.normal(predictor, draws["sigma"][:, None])}


def statistics(model: ProxyModel) -> dict[str, np.ndarray]:
    """Weighted means in thirds of the proxy, where a wrong curve shows."""
    data = model.data
    return by_prediction(data.outcome[data.cell], data.weight, _thirds(model), data.binary)


def replicate(model: ProxyModel, draws: Draws, rng: np.random.Generator) -> Draws:
    """The same of new outcomes, for each draw."""
    data = model.data
    thirds = _thirds(model)
    samples = []
    for block in in_blocks(draws, _VALUES_AT_ONCE // data.cell.size):
        outcomes = new_data(model, block, rng)["observed"]
        samples += [
            by_prediction(outcome, data.weight, thirds, data.binary) for outcome in outcomes
        ]
    return as_draws(samples)


def _thirds(model: ProxyModel) -> np.ndarray:
    data = model.data
    return thirds_of((data.columns @ data.pilot_slopes / data.unit)[data.cell])

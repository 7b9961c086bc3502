"""What criteria score and checks simulate for areas.

Where the rates can be summed out, an observation is a whole area, and a check draws its rates
afresh. Elsewhere an observation is one person, given the rates of their area.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from typing_extensions import override

from nonignorable.data.record import OVERALL
from nonignorable.models import statement
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import (
    Additions,
    in_step,
    is_stock,
    overrides,
    restated,
    underivable,
)
from nonignorable.models.nonresponse import summed_out
from nonignorable.models.scoring import Labelled, Observations, Scorer

if TYPE_CHECKING:
    from nonignorable.models.nonresponse.base import AreaModel


_CELLS = ("success", "failure", "nonrespondent")


def _rates_summed_out(model: AreaModel) -> bool:
    return model._summed_by_hand() or summed_out.applied(model)


def by_person(model: AreaModel) -> bool:
    """Whether criteria leave out a person. A subclass's own `log_likelihood` scores areas."""
    scores_itself = restated(model) and overrides(model, "log_likelihood")
    return not (scores_itself or _rates_summed_out(model))


def chances(model: AreaModel, draws: Draws, what: str) -> np.ndarray:
    """Draws by areas by cells."""
    if not is_stock(model):
        return statement.chances(model, draws, what)
    return _stacked(model, [draws[name] for name in model._rate_variables()])


def _stacked(model: AreaModel, rates: list[np.ndarray]) -> np.ndarray:
    # The statement is plain arithmetic, which serves for draws as it does for symbols.
    return np.clip(np.stack(model.cell_chances(rates), axis=-1), 0, 1)


class AreaScorer(Scorer):
    """Scores whole areas where it can, and otherwise people."""

    model: AreaModel

    def __init__(self, model: AreaModel) -> None:
        super().__init__(model)
        self.varies = bool(model.priors)  # Stasny's hyperparameters are fixed.

    @property
    @override
    def noun(self) -> str:
        return "kind of person in an area" if by_person(self.model) else "area"

    @override
    def observations(self) -> Observations:
        """The areas, or the three kinds of people in each."""
        data = self.model.data
        labels = list(data.domains)
        counts = (data.sampled > 0).astype(int)
        values = np.column_stack([data.sampled, data.respondents, data.successes])
        if by_person(self.model):
            labels = [f"{area}: {cell}" for area in labels for cell in _CELLS]
            counts = data.cells().ravel()
            values = values.repeat(len(_CELLS), axis=0)
        domain = np.zeros(len(labels), dtype=int)
        return Observations(labels, counts, domain, (OVERALL,), values)

    @override
    def log_likelihood(self, draws: Draws, which: np.ndarray) -> np.ndarray:
        model = self.model
        if by_person(model):
            values = chances(model, draws, "criteria")
            return np.log(np.maximum(values.reshape(len(values), -1)[:, which], 1e-300))
        if not in_step(model, "evidence"):
            raise underivable(model, "criteria", statement.OPAQUE.format("chances(model)"))
        return model.evidence(model.shapes(draws), which)

    @override
    def plug_in(self, draws: Draws) -> Draws:
        """τ has no posterior mean under the shrinkage prior, so average its logarithm."""
        return {
            name: np.exp(np.log(values).mean(axis=0, keepdims=True))
            for name, values in draws.items()
            if name.removeprefix("tau_") in self.model.rates and name.startswith("tau_")
        }

    @override
    def statistics(self) -> dict[str, np.ndarray]:
        model = self.model
        return _statistics(model, model.data.respondents, model.data.successes)

    @override
    def replicate(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        model = self.model
        what = "a predictive check"
        if not _rates_summed_out(model):
            values = chances(model, draws, what)
        elif in_step(model, "cell_chances", "chances"):
            shapes = summed_out.by_area(model.shapes(draws))
            size = (len(shapes[0]), model.data.sampled.size)
            pairs = zip(shapes[::2], shapes[1::2], strict=True)
            values = _stacked(model, [rng.beta(a, b, size) for a, b in pairs])
        else:
            raise underivable(model, what, statement.OPAQUE.format("chances(model)"))
        counts = rng.multinomial(model.data.sampled, values)
        return _statistics(model, counts[..., 0] + counts[..., 1], counts[..., 0])

    @override
    def observed_data(self) -> Labelled:
        return {
            name: (("domain",), getattr(self.model.data, name))
            for name in ("respondents", "successes")
        }

    @override
    def new_data(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """New counts for each draw, from the same areas with their rates as drawn."""
        counts = rng.multinomial(
            self.model.data.sampled, chances(self.model, draws, "predictive draws")
        )
        return {"respondents": counts[..., 0] + counts[..., 1], "successes": counts[..., 0]}

    @override
    def owners(self, observations: Observations) -> np.ndarray:
        areas = self.model.data.domains
        return np.repeat(areas, len(observations.labels) // len(areas))

    @override
    def at_finest_level(self) -> Additions:
        """Rates that count as informed by other data are not summed out."""
        model = self.model
        if by_person(model):
            return model._additions
        return replace(model._additions, informed=model._rate_variables())


def _statistics(
    model: AreaModel, respondents: np.ndarray, successes: np.ndarray
) -> dict[str, np.ndarray]:
    statistics = {}
    pairs = {
        "response rate": (respondents, model.data.sampled),
        "respondents' share": (successes, respondents),
    }
    for name, (top, bottom) in pairs.items():
        total = np.maximum(bottom.sum(axis=-1), 1)
        statistics[name] = rate = top.sum(axis=-1) / total
        squares = (top - rate[..., None] * bottom) ** 2 / np.maximum(bottom, 1)
        statistics[f"sd of {name} over areas"] = np.sqrt(squares.sum(axis=-1) / total)
    return statistics

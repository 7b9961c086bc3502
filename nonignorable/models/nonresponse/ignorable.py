"""The ignorable nonresponse model of Han and Nandram."""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from nonignorable.models.base import Draws
from nonignorable.models.nonresponse.base import AreaModel


class IgnorableNonresponse(AreaModel):
    """Two independent beta-binomials: successes among respondents, and respondents."""

    name = "ignorable"
    assumption = "Within an area, nonrespondents have the same rate as respondents."
    rates: ClassVar = ("p", "response")

    def updates(self, latent: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        data = self.data
        return [
            (data.successes, data.respondents - data.successes),
            (data.respondents, data.nonrespondents),
        ]

    def cell_chances(self, rates: list[Any]) -> list[Any]:
        p, response = rates
        return [p * response, (1 - p) * response, 1 - response]

    def evidence(self, shapes: np.ndarray, which: Any = slice(None)) -> np.ndarray:
        columns = [column[:, None] for column in shapes.T]
        return np.asarray(self._log_betas(columns, special.betaln, which))

    def potential(self, model: Any) -> Any:
        from pymc.distributions.dist_math import betaln

        return self._log_betas(self.beta_parameters(model), betaln, slice(None)).sum()

    def _log_betas(self, shapes: list[Any], log_beta: Any, which: Any) -> Any:
        return sum(
            log_beta(a + successes[which], b + failures[which]) - log_beta(a, b)
            for a, b, (successes, failures) in zip(
                shapes[::2], shapes[1::2], self.updates(None), strict=True
            )
        )

    def draw_areas(self, draws: Draws, rng: np.random.Generator) -> Draws:
        rates = self.draw_rates(self.shapes(draws), None, rng)
        return rates | {"latent_successes": rng.binomial(self.data.nonrespondents, rates["p"])}

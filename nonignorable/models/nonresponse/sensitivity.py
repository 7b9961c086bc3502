"""The sensitivity model, which states how nonrespondents differ and does not infer it."""

from typing import Any

import numpy as np

from nonignorable.models import shift
from nonignorable.models.base import Draws
from nonignorable.models.nonresponse.ignorable import IgnorableNonresponse


class SensitivityNonresponse(IgnorableNonresponse):
    """The ignorable model for respondents, whose log-odds plus `shift` (δ) are nonrespondents'."""

    name = "sensitivity"
    assumption = (
        "Nonrespondents' log-odds are the respondents' plus one shift, shared by all areas. "
        "The shift's prior is your judgement: the data never update it."
    )

    def default_priors(self) -> dict[str, Any]:
        return super().default_priors() | {"shift": shift.DEFAULT}

    def declare(self, model: Any, forward: bool) -> None:
        super().declare(model, forward)
        shift.declare_shift(self._priors["shift"])

    def draw_areas(self, draws: Draws, rng: np.random.Generator) -> Draws:
        rates = draws if "response" in draws else self.draw_rates(self.shapes(draws), None, rng)
        seen, response = rates.get("p_respondents", rates["p"]), rates["response"]
        delta = draws.get("shift")
        if delta is None:
            delta = shift.draw_shift(self._priors["shift"], len(seen), rng)
        hidden = shift.shifted(seen, delta)
        return {
            "shift": delta,
            "p_respondents": seen,
            "response": response,
            "p": response * seen + (1 - response) * hidden,
            "latent_successes": rng.binomial(self.data.nonrespondents, hidden),
        }

    def baseline(self) -> IgnorableNonresponse:
        priors = {name: prior for name, prior in self._priors.items() if name != "shift"}
        return IgnorableNonresponse(self.data, priors)

"""The nonignorable nonresponse model of Han and Nandram."""

from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.nonresponse import summed_out, wording
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.ignorable import IgnorableNonresponse


class NonignorableNonresponse(AreaModel, stock=True):
    """Failures respond at the rate `response_0` (π₀), and successes at `response_1` (π₁).

    p ~ Beta(μτ, (1 − μ)τ), and π₀ and π₁ likewise, each with its own μ and τ
    (y, r − y, n − r) ~ Multinomial(n; pπ₁, (1 − p)π₀, p(1 − π₁) + (1 − p)(1 − π₀))
    z ~ Binomial(n − r, p(1 − π₁) / [p(1 − π₁) + (1 − p)(1 − π₀)])
    """

    name = "nonignorable"
    assumption = (
        "Response may depend on the outcome. How strongly is inferred only from the assumption "
        "that each rate varies over areas as an independent Beta distribution."
    )
    rates: ClassVar[tuple[str, ...]] = ("p", "response_0", "response_1")
    target_accept = 0.97
    nuts_tune = 1000
    nuts_thin = 3
    _rates_depend_on_latent = True

    @override
    def chances(self, model: Any) -> list[Any]:
        p, response_0, response_1 = model["p"], model["response_0"], model["response_1"]
        return [
            p * response_1,
            (1 - p) * response_0,
            p * (1 - response_1) + (1 - p) * (1 - response_0),
        ]

    @override
    def nonrespondent_rate(self, model: Any) -> Any:
        return model["p"] * (1 - model["response_1"]) / (self.chances(model)[2] + 1e-300)

    @override
    def baseline(self) -> Model[Any]:
        return self._kept_by(IgnorableNonresponse(self.data), "mu_p", "tau_p", "b_p")

    @override
    def cautions(self, draws: Draws) -> list[str]:
        return wording.unidentified(self, draws)

    def counts(self, which: Any = summed_out.ALL) -> np.ndarray:
        """The rows n, r and y, as the compiled sums take them."""
        return summed_out.counts(self, which)

"""The nonignorable nonresponse model of Han and Nandram."""

from dataclasses import replace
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

    A follow-up's successes are binomial at that same rate, and are counted in z.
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
    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        if (later := self.data.follow_up) is None:
            return super().potential(model)
        rate, events = self.nonrespondent_rate(model), later.worth_of_successes
        of_follow_up = events * pt.log(rate) + (later.worth - events) * pt.log1p(1e-15 - rate)
        return super().potential(model) + of_follow_up.sum()

    @override
    def baseline(self) -> Model[Any]:
        simpler = IgnorableNonresponse(replace(self.data, follow_up=None))
        return self._kept_by(simpler, "mu_p", "tau_p", "b_p")

    @override
    def cautions(self, draws: Draws) -> list[str]:
        return wording.unidentified(self, draws)

    def counts(self, which: Any = summed_out.ALL) -> np.ndarray:
        """The rows n, r and y, as the compiled sums take them."""
        return summed_out.counts(self, which)

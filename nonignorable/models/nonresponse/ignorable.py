"""The ignorable nonresponse model of Han and Nandram."""

from typing import Any, ClassVar

from nonignorable.models.nonresponse.base import AreaModel


class IgnorableNonresponse(AreaModel, stock=True):
    """Everyone in an area responds at one rate, `response` (π), whatever their outcome.

    p ~ Beta(μτ, (1 − μ)τ), and π likewise with its own μ and τ
    (y, r − y, n − r) ~ Multinomial(n; pπ, (1 − p)π, 1 − π)
    z ~ Binomial(n − r, p)
    """

    name = "ignorable"
    assumption = "Within an area, nonrespondents have the same rate as respondents."
    rates: ClassVar[tuple[str, ...]] = ("p", "response")

    def chances(self, model: Any) -> list[Any]:
        p, response = (model[name] for name in self._rate_variables()[:2])
        return [p * response, (1 - p) * response, 1 - response]

    def nonrespondent_rate(self, model: Any) -> Any:
        return model["p"]

"""The ignorable nonresponse model of Han and Nandram, and the sensitivity model that shifts it."""

from typing import Any, ClassVar

from typing_extensions import override

from nonignorable.models import shift
from nonignorable.models.base import Model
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
    _rates_depend_on_latent = False

    @override
    def chances(self, model: Any) -> list[Any]:
        p, response = (model[name] for name in self._rate_variables()[:2])
        return [p * response, (1 - p) * response, 1 - response]

    @override
    def nonrespondent_rate(self, model: Any) -> Any:
        return model["p"]


class SensitivityNonresponse(IgnorableNonresponse, stock=True):
    """The ignorable model describes `p_respondents`, and nonrespondents differ by `shift` (δ).

    δ ~ Normal(0, 0.5)
    logit p_nonrespondents = logit p_respondents + δ
    p = π · p_respondents + (1 − π) · p_nonrespondents
    z ~ Binomial(n − r, p_nonrespondents)
    """

    name = "sensitivity"
    assumption = (
        "Nonrespondents' log-odds are the respondents' plus a shift. "
        "The shift's prior is your judgement: the survey's counts never update it."
    )
    _has_shift = True

    @override
    def default_priors(self) -> dict[str, Any]:
        return super().default_priors() | {"shift": shift.DEFAULT}

    @override
    def _rate_variables(self) -> tuple[str, ...]:
        return ("p_respondents", *self.rates[1:])

    @override
    def _declare_remaining(self, model: Any) -> None:
        """Add δ and what follows from it, after the respondents' rates."""
        import pymc as pm

        super()._declare_remaining(model)
        if "shift" not in model:
            self.variable("shift")
        if "p" not in model and not self._summed_by_hand():
            seen, response = model["p_respondents"], model["response"]
            hidden = pm.Deterministic(
                "p_nonrespondents", self.nonrespondent_rate(model), dims="domain"
            )
            pm.Deterministic("p", response * seen + (1 - response) * hidden, dims="domain")

    @override
    def nonrespondent_rate(self, model: Any) -> Any:
        return shift.shifted(model["p_respondents"], model["shift"])

    @override
    def baseline(self) -> Model[Any]:
        return self._kept_by(IgnorableNonresponse(self.data), *self._priors)

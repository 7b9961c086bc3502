"""What the models of nonresponse across areas share."""

from typing import Any, ClassVar

import numpy as np

from nonignorable.data.areas import Areas
from nonignorable.errors import InputError
from nonignorable.models.base import Model
from nonignorable.models.lineage import in_step, overrides
from nonignorable.models.priors import POSITIVE, UNIT, Prior
from nonignorable.models.released import moved
from nonignorable.models.released.nonresponse import ReleasedAreas

_RATES = ("p", "response", "response_0", "response_1")


class AreaModel(ReleasedAreas, Model[Areas], stock=True):
    """Of the n people sampled in an area, r respond, and y of those are successes.

        each of the `rates` ~ Beta(μτ, (1 − μ)τ)    with μ and τ named `mu_p`, `tau_p` and so on
        (y, r − y, n − r) ~ Multinomial(n, chances)
        z ~ Binomial(n − r, p_nonrespondents)       the successes among nonrespondents
        P = (y + z) / n

    A model says how `chances` and `p_nonrespondents` follow from the rates. z, which a fit calls
    `latent_successes`, is summed out of the likelihood and drawn afterwards.
    """

    family = "nonresponse"
    rates: ClassVar[tuple[str, ...]]
    supports: ClassVar = {f"mu_{r}": UNIT for r in _RATES} | {f"tau_{r}": POSITIVE for r in _RATES}
    dims: ClassVar = dict.fromkeys((*_RATES, "p_respondents", "P", "latent_successes"), ("domain",))

    _folder = "nonresponse"
    _unkept = ("chances", "p_nonrespondents")

    def default_priors(self) -> dict[str, Any]:
        kinds = {"mu": Prior("Uniform"), "tau": Prior("Shrinkage")}
        return {f"{kind}_{rate}": prior for rate in self.rates for kind, prior in kinds.items()}

    def declare(self, model: Any, forward: bool) -> None:
        """Add the hyperparameters and the rates, but for any that a subclass has just added."""
        for rate, variable in zip(self.rates, self._rate_variables(), strict=True):
            for name in (f"mu_{rate}", f"tau_{rate}"):
                if name in self._priors and name not in model and variable not in model:
                    self.variable(name)
        self._declare_remaining(model)

    def _declare_remaining(self, model: Any) -> None:
        """Add each rate that is not there yet, as a Beta for every area."""
        import pymc as pm

        from nonignorable.models.parts.coordinates import WhitenedBeta

        absent = [name for name in self._rate_variables() if name not in model]
        if not absent or self._summed_by_hand():
            return
        values = dict(model.named_vars)
        for rate, name in zip(self.rates, self._rate_variables(), strict=True):
            if name not in absent:  # It needs no hyperparameters, and these go unused.
                values = {f"mu_{rate}": 0.5, f"tau_{rate}": 1.0} | values
        shapes = self.beta_parameters(values)
        for name, *shape in zip(self._rate_variables(), shapes[::2], shapes[1::2], strict=True):
            if name in absent:
                whitened = WhitenedBeta(*self._seen_directly(name))
                pm.Beta(name, *shape, dims="domain", default_transform=whitened)

    def beta_parameters(self, values: Any) -> list[Any]:
        """Each rate's two Beta parameters in turn, from draws or from a `pm.Model`."""
        pairs = [(values[f"mu_{rate}"], values[f"tau_{rate}"]) for rate in self.rates]
        return [shape for mu, tau in pairs for shape in (mu * tau, (1 - mu) * tau)]

    def chances(self, model: Any) -> list[Any]:
        """Each area's chances of a responding success, a responding failure and a nonrespondent."""
        raise InputError(f"The {self.name} model has no likelihood. Define its chances(model).")

    def nonrespondent_rate(self, model: Any) -> Any:
        """Each area's chance that a nonrespondent is a success, or None if the model is silent."""
        return None

    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        from nonignorable.models.parts.likelihood import multinomial

        if self._summed_by_hand():
            return moved("inference.nonresponse.summed_out").potential(self, model)
        if overrides(self, "cell_chances"):
            chances = self.cell_chances([model[name] for name in self._rate_variables()])
        else:
            chances = self.chances(model)
        if isinstance(chances, list | tuple):
            chances = pt.stack([cell * np.ones(len(self.data.domains)) for cell in chances], -1)
        return multinomial(self.data.cells(), chances)

    def _after_likelihood(self, model: Any) -> None:
        import pymc as pm

        if self._summed_by_hand() or "p_nonrespondents" in model:
            return
        rate = self.nonrespondent_rate(model) if in_step(self, "nonrespondent_rate") else None
        if rate is not None:
            pm.Deterministic("p_nonrespondents", rate, dims="domain")

    def _rate_variables(self) -> tuple[str, ...]:
        """What the `pm.Model` calls each of the `rates`."""
        return self.rates

    def _seen_directly(self, rate: str) -> tuple[Any, Any]:
        """Roughly the successes and failures that a rate has seen, to guide a sampler."""
        data = self.data
        if rate in ("p", "p_respondents"):
            return data.successes, data.respondents - data.successes
        return (data.respondents, data.nonrespondents) if rate == "response" else (1, 1)

    def sample_sizes(self) -> np.ndarray:
        return self.data.sampled

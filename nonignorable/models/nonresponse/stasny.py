"""Stasny's (1991) empirical-Bayes versions of both models: the Beta parameters are fixed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from nonignorable.data.areas import Areas
from nonignorable.errors import InputError, listing
from nonignorable.models.base import Draws
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.ignorable import IgnorableNonresponse
from nonignorable.models.nonresponse.nonignorable import NonignorableNonresponse


class StasnyModel(AreaModel):
    """`hyperparameters` give each rate's Beta(α, β).

    `estimation` says how they were found, if from these data, and `boundary` lists the rates whose
    estimate ran to the edge of the parameter space.
    """

    def __init__(
        self,
        data: Areas,
        priors: Mapping[str, Any] | None = None,
        *,
        hyperparameters: Mapping[str, Sequence[float]],
        estimation: str = "",
        boundary: Sequence[str] = (),
    ) -> None:
        if priors:
            raise InputError("Stasny's model fixes the hyperparameters. Leave out prior=.")
        try:
            values = np.array([hyperparameters[rate] for rate in self.rates], dtype=float)
            valid = values.shape == (len(hyperparameters), 2) and np.all(
                (values > 0) & (values < 1e12)
            )
        except (KeyError, TypeError, ValueError, IndexError):
            valid = False
        if not valid:
            raise InputError(
                f"hyperparameters is {hyperparameters!r}. Give two positive numbers, the Beta "
                f"parameters, for each of {listing(self.rates)}."
            )
        self.hyperparameters = dict(zip(self.rates, map(tuple, values.tolist()), strict=True))
        self.estimation, self.boundary = estimation, list(boundary)
        super().__init__(data)

    @property
    def label(self) -> str:
        return self.name.removeprefix("stasny_")

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n  {self.facts()['Stasny']}"

    def facts(self) -> dict[str, str]:
        betas = (
            f"{rate} ~ Beta({a:.5g}, {b:.5g})" for rate, (a, b) in self.hyperparameters.items()
        )
        return {"Stasny": f"{', '.join(betas)} ({self.estimation or 'given'})"}

    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("hyperparameters", "estimation", "boundary")}

    def default_priors(self) -> dict[str, Any]:
        return {}

    def beta_parameters(self, values: Any) -> list[Any]:
        size = len(values["p"]) if "p" in values else 1
        return [np.full(size, shape) for pair in self.hyperparameters.values() for shape in pair]

    def declare(self, model: Any, forward: bool) -> None:
        import pymc as pm

        for rate, pair in self.hyperparameters.items():
            pm.Beta(rate, *pair, dims="domain")

    def potential(self, model: Any) -> Any:
        import pytensor.tensor as pt

        data = self.data
        counts = [data.successes, data.respondents - data.successes, data.nonrespondents]
        chances = self.cell_chances([model[rate] for rate in self.rates])
        return sum((g * pt.log(it + 1e-300)).sum() for g, it in zip(counts, chances, strict=True))

    def draw_given_shapes(self, size: int, rng: np.random.Generator) -> Draws:
        """Exact draws of the rates and z."""
        return super().draw_areas({"p": np.empty(size)}, rng)  # type: ignore[safe-super]

    def draw_areas(self, draws: Draws, rng: np.random.Generator) -> Draws:
        if "latent_successes" in draws:
            return {}
        rates = [draws[rate] for rate in self.rates]
        absent = np.maximum(self.cell_chances(rates)[2], 1e-300)
        hidden = np.clip(rates[0] * (1 - rates[-1]) / absent, 0, 1)
        return {"latent_successes": rng.binomial(self.data.nonrespondents, hidden)}

    def latent_distribution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every area and value of z that matters to the rates, with its probability ω."""
        data = self.data
        sizes = data.nonrespondents + 1 if len(self.rates) == 3 else np.ones_like(data.sampled)
        area, starts = np.repeat(np.arange(sizes.size), sizes), np.cumsum(sizes) - sizes
        latent = np.arange(area.size) - starts[area]
        log_weight = -special.betaln(latent + 1, sizes[area] - latent)
        for rate in self.rates:
            log_weight += special.betaln(*self._updated(rate, area, latent))
        weight = np.exp(log_weight - np.maximum.reduceat(log_weight, starts)[area])
        return area, latent, weight / np.bincount(area, weight)[area]

    def _updated(self, rate: str, area: Any, latent: np.ndarray) -> list[np.ndarray]:
        """The rate's posterior Beta parameters. Counts are linear in z."""
        zero = np.zeros_like(self.data.sampled)
        base, next_ = (self.updates(zero + z)[self.rates.index(rate)] for z in (0, 1))
        return [
            shape + start[area] + (step - start)[area] * latent
            for shape, start, step in zip(self.hyperparameters[rate], base, next_, strict=True)
        ]

    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        if quantity not in self.rates:
            return {}
        area, latent, weight = self.latent_distribution()
        a, b = self._updated(quantity, area, latent)
        given = a / (a + b)
        mean = np.bincount(area, weight * given)
        spread = given * (1 - given) / (a + b + 1) + (given - mean[area]) ** 2
        variance = np.bincount(area, weight * spread)
        extra = self._hyperparameter_variance(quantity, np.bincount(area, weight * latent))
        return {"mean": mean, "sd": np.sqrt(variance), "sd_adjusted": np.sqrt(variance + extra)}

    def _hyperparameter_variance(self, rate: str, latent: np.ndarray) -> np.ndarray:
        """Han and Nandram's Appendix 2: the delta method at the expected z."""
        alpha, beta = self.hyperparameters[rate]
        a, b = self._updated(rate, slice(None), latent)
        if rate in self.boundary:
            # The Hessian is singular there. In the limit all areas share one binomial rate.
            mean = alpha / (alpha + beta)
            return np.full(a.size, mean * (1 - mean) / max((a + b - alpha - beta).sum(), 1))
        first, second, both = (
            (special.polygamma(1, before) - special.polygamma(1, after)).sum()
            for before, after in ((alpha, a), (beta, b), (alpha + beta, a + b))
        )
        information = np.diag([first, second]) - both
        if information[0, 0] <= 0 or np.linalg.det(information) <= 0:
            information = np.diag([first, second])
        gradient = np.array([b, -a]) / (a + b) ** 2
        return np.einsum("ia,ij,ja->a", gradient, np.linalg.pinv(information), gradient)

    def cautions(self, draws: Draws) -> list[str]:
        cautions = super().cautions(draws) + [
            "Stasny's intervals take the hyperparameters as known, and so are too narrow. "
            "The summary's sd_adjusted allows for part of their uncertainty."
        ] * bool(self.estimation)
        if self.boundary:
            cautions.append(
                f"The maximum-likelihood estimate for {listing(self.boundary)} is on the boundary "
                "(τ at 0 or infinity, or μ at 0 or 1). Its intervals have next to no width, and "
                "should not be reported. Use the full Bayesian model."
            )
        return cautions

    def notes(self, quantity: str) -> list[str] | str:
        return "estimate on the boundary" if quantity in self.boundary else super().notes(quantity)

    def criteria_note(self) -> str:
        return "Optimistic: the hyperparameters were fitted to every area." * bool(self.estimation)


class StasnyIgnorable(StasnyModel, IgnorableNonresponse):
    name = "stasny_ignorable"


class StasnyNonignorable(StasnyModel, NonignorableNonresponse):
    name = "stasny_nonignorable"
    nuts_thin = 1

    def baseline(self) -> AreaModel:
        from nonignorable.inference.nonresponse.maximum_likelihood import estimate

        return StasnyIgnorable(self.data, **estimate(IgnorableNonresponse(self.data)))

"""Stasny's (1991) empirical-Bayes versions of both models: the Beta parameters are fixed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from typing_extensions import override

from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.nonresponse import empirical_bayes, prediction, wording
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.empirical_bayes import estimate
from nonignorable.models.nonresponse.ignorable import IgnorableNonresponse
from nonignorable.models.nonresponse.nonignorable import NonignorableNonresponse
from nonignorable.models.nonresponse.table import Areas
from nonignorable.models.wording import Wording
from nonignorable.support.errors import InputError, listing


def refuse_covariates(data: Areas) -> None:
    """One fixed Beta serves every area."""
    if data.covariates is not None:
        raise InputError("Stasny's model takes no covariates. Leave out one or the other.")


class StasnyModel(AreaModel, stock=True):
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
        refuse_covariates(data)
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
        self.estimation = estimation
        self.boundary = list(boundary)
        super().__init__(data)

    @override
    def __repr__(self) -> str:
        return f"{super().__repr__()}\n  {self.facts()['Stasny']}"

    @override
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("hyperparameters", "estimation", "boundary")}

    @override
    def default_priors(self) -> dict[str, Any]:
        return {}

    @override
    def beta_parameters(self, values: Any) -> list[Any]:
        shapes = [shape for pair in self.hyperparameters.values() for shape in pair]
        if "p" in values and isinstance(values["p"], np.ndarray):
            return [np.full(len(values["p"]), shape) for shape in shapes]
        return shapes

    @override
    def _summed_by_hand(self) -> bool:
        return False

    def draw_given_shapes(self, size: int, rng: np.random.Generator) -> Draws:
        """Exact draws of the rates and z."""
        return prediction.draw_given_shapes(self, size, rng)

    def latent_distribution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every area and value of z that matters to the rates, with its probability ω."""
        return empirical_bayes.latent_distribution(self)

    @override
    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        return empirical_bayes.closed_form(self, quantity, level)

    @override
    def cautions(self, draws: Draws) -> list[str]:
        return super().cautions(draws) + wording.fixed_hyperparameters(self)

    @override
    def _wording(self) -> Wording:
        return wording.StasnyWording(self)


class StasnyIgnorable(StasnyModel, IgnorableNonresponse, stock=True):
    """The ignorable model, with p ~ Beta(α, β) and π likewise for given α and β."""

    name = "stasny_ignorable"
    _short_name = "ignorable"


class StasnyNonignorable(StasnyModel, NonignorableNonresponse, stock=True):
    """The nonignorable model, with p ~ Beta(α, β) and π₀ and π₁ likewise for given α and β."""

    name = "stasny_nonignorable"
    nuts_thin = 1
    _short_name = "nonignorable"

    @override
    def baseline(self) -> Model[Any]:
        fitted = estimate(IgnorableNonresponse(self.data))
        return self._kept_by(StasnyIgnorable(self.data, **fitted))

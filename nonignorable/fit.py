"""`Fit`: a posterior, and one short method for each thing that can be asked of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from nonignorable.diagnostics import contrasts, criteria, predictive, summary, tipping
from nonignorable.diagnostics.verdict import Check, TippingPoint
from nonignorable.errors import InputError
from nonignorable.inference.driver import sample_posterior
from nonignorable.inference.posterior import Posterior
from nonignorable.models.base import Model
from nonignorable.output import PathLike
from nonignorable.reporting import account


class Fit:
    """The result of `proportion`, `nonresponse`, `mean`, `sample` or `load`."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @property
    def model(self) -> Model[Any]:
        """The model, with its priors and its reduced data."""
        return self._posterior.model

    @property
    def settings(self) -> dict[str, Any]:
        """The model's name and priors, the sampler that ran, and its settings."""
        return account.settings(self._posterior)

    @property
    def facts(self) -> dict[str, str]:
        """Labelled lines on the event, the rows used and dropped, N, the design and the run."""
        return account.facts(self._posterior)

    @property
    def warnings(self) -> list[str]:
        """What a reader must know before trusting the estimates."""
        doubts = summary.convergence_warnings(self._posterior, self._summary)
        return [*doubts, *self.model.cautions(self._posterior.draws), *self.model.data.notes]

    @cached_property
    def idata(self) -> Any:
        """ArviZ's own container. Its per-unit log-likelihood is computed only when read."""
        from nonignorable.reporting.arviz_export import to_arviz

        return to_arviz(self._posterior)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summary.summarise(self._posterior)

    @cached_property
    def _pointwise(self) -> pd.DataFrame:
        return criteria.pointwise(self._posterior)

    def summary(
        self, *, level: float = 0.95, quantities: Sequence[str] | str | None = None
    ) -> pd.DataFrame:
        """One row for each domain and quantity, with its HPD interval at `level`.

        `quantities` may name any scalar or per-domain variable, or the predictors "P0" to "P3".
        """
        if level == 0.95 and quantities is None:
            return self._summary.copy()
        return summary.summarise(self._posterior, level, quantities)

    def describe(self) -> pd.DataFrame:
        """The sample itself, by domain. For a proportion, this is the 2013 paper's Table 1."""
        return self.model.describe()

    def criteria(self, *, pointwise: bool = False) -> pd.DataFrame:
        """DIC, LCPO and PSIS-LOO by domain; with `pointwise`, CPO and LOO by cell, area or unit."""
        if pointwise:
            return self._pointwise.copy()
        return criteria.criteria(self._posterior, self._pointwise)

    def check(self, *, draws: int = 1000) -> Check:
        """A posterior predictive check, which simulates the selection or the nonresponse."""
        return predictive.posterior_check(self._posterior, draws)

    def contrast(
        self, first: object, second: object, *, quantity: str = "p", level: float = 0.95
    ) -> pd.DataFrame:
        """The difference and the ratio of two domains, allowing for clusters that they share."""
        return contrasts.contrast(self._posterior, first, second, quantity, level)

    def tipping_point(
        self,
        threshold: float | None = None,
        *,
        shifts: Sequence[float] | None = None,
        domain: str = "all",
        level: float = 0.95,
    ) -> TippingPoint:
        """The share at each fixed shift δ, and the δ at which it crosses `threshold`."""
        return tipping.tipping_point(self._posterior, threshold, shifts, domain, level)

    def baseline(self) -> "Fit":
        """The ignorable model, or for a mean Pfeffermann's method, fitted to the same data."""
        if self._baseline is None:
            raise InputError(f"The {self.model.label} model has no simpler one to stand beside it.")
        return self._baseline

    @cached_property
    def _baseline(self) -> "Fit | None":
        model, settings = (
            self.model.baseline(),
            replace(self._posterior.settings, tune=None, thin=None),
        )
        return None if model is None else Fit(sample_posterior(model, settings))

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `load` and ArviZ open."""
        from nonignorable.reporting.saved import save

        save(self._posterior, path)

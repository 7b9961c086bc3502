"""A fit as the plots, the report and the displays see it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.diagnostics.quantities import added, draws_of
from nonignorable.diagnostics.summary import summarise
from nonignorable.inference.posterior import Posterior
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.proportion.nonignorable import SelectionModel
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.support.errors import InputError

_TITLES = {
    "proportion": "A proportion under unequal selection",
    "nonresponse": "A proportion under nonresponse",
    "mean": "A mean under unequal selection",
}
_PROPER = {"pfeffermann": "Pfeffermann"}
_MEANINGS = {
    "p": "Superpopulation rate",
    "P": "Finite-population share",
    "q": "Rate in the sample",
    "mu": "Superpopulation mean",
    "finite_mean": "Finite-population mean",
    "total": "Population total",
    "p_respondents": "Respondents' rate",
    "rho": "Correlation of the proxy and the outcome",
    "response": "Response rate",
    "response_0": "Response rate of failures",
    "response_1": "Response rate of successes",
    "latent_successes": "Successes among nonrespondents",
}
ESTIMANDS = ("p", "P", "mu", "finite_mean", "total")
"""The quantities that design-based estimates and bounds speak of."""


@dataclass(frozen=True, eq=False)
class Results:
    """`pointwise` and `baseline` cost time, so they are called only when needed."""

    posterior: Posterior
    summary: pd.DataFrame
    warnings: list[str]
    pointwise: Callable[[], pd.DataFrame]
    baseline: Callable[[], "Results | None"]

    @property
    def title(self) -> str:
        model = self.posterior.model
        subject = _TITLES.get(model.family, model.family)
        if isinstance(model, ProxyModel):
            cause = "nonresponse" if model.data.has_nonrespondents else "unrecorded selection"
            subject = f"A {model.family} under {cause}"
        return f"{subject}: {self.label} model"

    @property
    def label(self) -> str:
        """The model's name as it reads in a sentence."""
        model = self.posterior.model
        label = _PROPER.get(model.label, model.label)
        return f"Stasny {label}" if model.name.startswith("stasny_") else label

    @property
    def noun(self) -> str:
        """What this family calls a domain."""
        return "area" if isinstance(self.posterior.model, AreaModel) else "domain"

    @property
    def estimands(self) -> list[str]:
        """The quantities that the fit is for, the one to show by default first."""
        model = self.posterior.model
        names = list(self.summary["quantity"].unique())
        # The bounds hold for P, not p; and a mean's frame makes the finite mean the target.
        first = "P" if isinstance(model, AreaModel) else names[0]
        if isinstance(model, MeanModel) and model.data.whole:
            first = "finite_mean"
        wanted = [name for name in names if name in (*ESTIMANDS, first)]
        return sorted(wanted, key=lambda name: name != first) or names

    @property
    def recommended(self) -> str:
        """The quantity to report: the finite population's, wherever its N is really known."""
        model, summary = self.posterior.model, self.summary
        known = set(summary["quantity"][summary["mean"].notna()])
        counts = model._counts_the_sample if isinstance(model, SelectionModel) else True
        wanted = (["P"] if counts else []) + ["p", "finite_mean", "mu", *self.estimands]
        return next((name for name in wanted if name in known), self.estimands[0])

    @property
    def added(self) -> pd.DataFrame:
        """The summary's rows for the variables that a modeler added."""
        names = {name.removesuffix("_all") for name in added(self.posterior)}
        variables = self.summary["quantity"].map(lambda name: name.partition("[")[0])
        return self.summary[variables.isin(names) & ~variables.isin(self.estimands)]

    def meaning(self, quantity: str) -> str:
        """A quantity in words, with its name in the summary."""
        if quantity == "P" and isinstance(self.posterior.model, AreaModel):
            return "Share in the whole sample (P)"
        return f"{_MEANINGS[quantity]} ({quantity})" if quantity in _MEANINGS else quantity

    def quantity(self, given: object) -> str:
        """The quantity that an option names, or the default."""
        if given is not None and not isinstance(given, str):
            raise InputError(f"quantity is {given!r}. Name one, such as {self.estimands[0]!r}.")
        return given or self.estimands[0]

    def has(self, quantity: str) -> bool:
        """Whether the model can speak of a quantity."""
        try:
            draws_of(self.posterior, quantity)
        except InputError:
            return False
        return True

    def rows(self, quantity: str) -> pd.DataFrame:
        """One quantity's summary, indexed by domain."""
        rows = self.summary[self.summary["quantity"] == quantity]
        if rows.empty:
            draws_of(self.posterior, quantity)  # It refuses an array, which has no row a domain.
            rows = summarise(self.posterior, quantities=quantity)
        return rows.set_index("domain")

    def draws(self, quantity: str, domains: list[str]) -> list[np.ndarray]:
        """The draws behind some of those rows."""
        values = draws_of(self.posterior, quantity)
        known = self.posterior.model.data.domains
        if values.ndim == 1:
            return [values for _ in domains]
        return [
            values[:, known.index(name)]
            if name in known
            else self.posterior.draws[f"{quantity}_{OVERALL}"]
            for name in domains
        ]

    def direct(self, quantity: str) -> tuple[str, pd.Series] | None:
        """The name and values of the estimate that uses no model, if the quantity has one."""
        rows = self.rows(quantity)
        model = self.posterior.model
        if quantity not in ESTIMANDS:
            return None
        if isinstance(model, AreaModel):
            share = self.among_respondents(rows.index)
            return "Respondents' share", share["events"] / share["n"]
        if "hajek" not in rows:
            return None
        if isinstance(model, ProxyModel):
            return "Seen units", rows["hajek"]
        return "Weighted (Hájek)", rows["hajek"]

    def among_respondents(self, areas: pd.Index) -> pd.DataFrame:
        """The successes (`events`) and the respondents (`n`) of some areas, or of "all"."""
        data = self.posterior.model.data
        counts = pd.DataFrame({"events": data.successes, "n": data.respondents}, list(data.domains))
        counts.loc[OVERALL] = counts.sum()
        return counts.reindex(areas)

    def optional_baseline(self) -> tuple["Results | None", str]:
        """The baseline if there is one that can be fitted, and otherwise why it cannot."""
        try:
            return self.baseline(), ""
        except InputError as error:
            return None, f"The simpler model could not be fitted for comparison. {error}"

"""`Fit`: a posterior, and one short method for each thing that can be asked of it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from typing_extensions import override

from nonignorable.data.groups import Columns
from nonignorable.data.record import domain_name
from nonignorable.diagnostics import contrasts, criteria, predictive, summary
from nonignorable.inference.driver import sample_posterior
from nonignorable.inference.posterior import Posterior
from nonignorable.models.base import Model
from nonignorable.models.priors import Unsaved
from nonignorable.readers.table import Source
from nonignorable.reporting import account, cautions, display, tables
from nonignorable.reporting.export import export_table
from nonignorable.reporting.results import Results
from nonignorable.support.errors import AssumptionWarning, InputError
from nonignorable.support.findings import Check, TippingPoint
from nonignorable.support.output import PathLike
from nonignorable.support.parallel import connected

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from nonignorable.diagnostics.indicators import Indicators


class Fit:
    """The result of `proportion`, `shares`, `nonresponse`, `mean`, `sample` or `load`."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @override
    def __repr__(self) -> str:
        return display.as_text(self._results())

    def _repr_html_(self) -> str:
        return display.as_html(self._results())

    def _results(self) -> Results:
        return Results(
            self._posterior,
            self._summary.table,
            self.warnings,
            converged=not self._convergence_warnings(),
            pointwise=lambda: self._pointwise,
            baseline=lambda: None if self._baseline is None else self._baseline._results(),
        )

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
        assumed = cautions.assumption_warnings(self._posterior)
        return [*self._convergence_warnings(), *assumed, *self.model.data.notes]

    def _convergence_warnings(self) -> list[str]:
        return cautions.convergence_warnings(self._posterior, self._summary)

    @cached_property
    def idata(self) -> Any:
        """ArviZ's own container, with all its groups. Most are computed only when read."""
        from nonignorable.reporting.arviz_export import to_arviz

        return to_arviz(self._posterior)

    @cached_property
    def _summary(self) -> summary.Summary:
        return summary.summarise(self._posterior)

    @cached_property
    def _pointwise(self) -> pd.DataFrame:
        return criteria.pointwise(self._posterior)

    def summary(
        self, *, level: float = 0.95, quantities: Sequence[str] | str | None = None
    ) -> pd.DataFrame:
        """One row for each domain and quantity, with its HPD interval at `level`.

        `quantities` may name any variable, one element such as "b[age]", or the predictors "P0" to
        "P3". By default they are the model's own, and every variable that was added to it.
        """
        if level == 0.95 and quantities is None:
            return self._summary.table.copy()
        return summary.summarise(self._posterior, level, quantities).table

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
        self,
        first: object,
        second: object,
        *,
        quantity: str | None = None,
        level: float = 0.95,
        between: str | None = None,
    ) -> pd.DataFrame:
        """The difference and the ratio of two domains, allowing for clusters that they share.

        `quantity` is "p" by default, or for a mean "mu". A fit by `shares` compares two categories
        in each domain, or two domains in each category. If the labels could be either, say which as
        `between`: "categories" or "domains".
        """
        return contrasts.contrast(self._posterior, first, second, quantity, level, between)

    def indicators(
        self,
        indicators: Any,
        *,
        line: float | str | None = None,
        level: float = 0.95,
        draws: int | None = None,
        client: Any = None,
    ) -> pd.DataFrame:
        """A mean's quantiles, poverty and inequality, by domain and for all, as in `summary`.

        Args:
            indicators: Names among "mean", "median", "poverty_rate", "poverty_gap", "gini" and
                percentiles such as "q90"; or functions of one domain's outcomes, by name.
            line: The poverty line: an amount, or a fraction of the overall median such as "60%",
                which is the default.
            level: The probability of the intervals, which have equal tails.
            draws: How many populations to draw. By default there is one for each of the fit's
                draws, or fewer, down to 1,000, if they are large.
            client: A Dask client, cluster or scheduler's address, to share them among.
        """
        found = self._indicators(indicators, line, level, draws, client)
        for message in found.warnings:
            warnings.warn(message, AssumptionWarning, stacklevel=2)
        return found.table

    def _indicators(
        self, wanted: Any, line: object, level: float, draws: int | None, client: Any
    ) -> "Indicators":
        from nonignorable.diagnostics.indicators import indicators

        with connected(client) as client:
            found = indicators(
                self._posterior, wanted, line, level=level, draws=draws, client=client
            )
        if self._convergence_warnings():
            found.table["note"] = [
                "; ".join(filter(None, [note, "from a fit that has not converged"]))
                for note in found.table["note"]
            ]
        return found

    def tipping_point(
        self,
        threshold: float | None = None,
        *,
        shifts: Sequence[float] | None = None,
        phis: Sequence[float] | None = None,
        domain: str = "all",
        level: float = 0.95,
        category: object = None,
    ) -> TippingPoint:
        """The estimate at each fixed shift δ, and the δ at which it crosses `threshold`.

        For a proxy model, it is the estimate at each of `phis`. For `shares`, one `category` is
        shifted against the others: by default the first.
        """
        sensitivity = self._posterior.sensitivity.of_category(category)
        grids = {"shift": shifts, "phi": phis}
        values = grids.pop(sensitivity.parameter)
        if any(other is not None for other in grids.values()):
            raise InputError(
                "The proxy model's table runs over phis=, and any other's over shifts=."
            )
        return sensitivity.tipping_point(threshold, values, domain_name(domain), level)

    def predict(
        self,
        frame: Source,
        by: Columns = None,
        frame_count: str | None = None,
        frame_weight: str | None = None,
        *,
        frame_where: str | Sequence[str] | None = None,
        frame_sheet: str | int | None = None,
    ) -> "Fit":
        """A regression's estimates for another population or other domains, from the same draws.

        Args:
            frame: The population, with `frame_count` or `frame_weight` as in `proportion`. With
                neither, the fit's own is used if the frame has that column.
            by: The frame's columns that define domains: by default the fit's, and with [] none.
            frame_where: With `frame_sheet`, as in `proportion`. The fit's own are not used.
        """
        from nonignorable.data.covariates.frame import FrameFile
        from nonignorable.inference.carrying import carry

        file = FrameFile(frame, frame_count, frame_weight, None, frame_where, frame_sheet)
        facts = {label: line for label, line in self.facts.items() if label != "Sampler"}
        return Fit(carry(self._posterior, file, by, facts, self.warnings))

    def baseline(self) -> "Fit":
        """The ignorable model, or for a mean Pfeffermann's method, fitted to the same data."""
        if self._baseline is None:
            raise InputError(f"This {self.model.label} fit has no simpler one to stand beside it.")
        return self._baseline

    @cached_property
    def _baseline(self) -> "Fit | None":
        model = self.model.baseline()
        if model is None or any(isinstance(prior, Unsaved) for prior in model.priors.values()):
            return None
        settings = replace(self._posterior.settings, tune=None, thin=None)
        model = self.model._kept_by(model)
        if model._extensions:
            try:
                model.build()
            except (KeyError, AttributeError):  # They read what only the fuller model has.
                model._extensions = ()
        baseline = sample_posterior(model, settings, rival=self._posterior)
        left_out = cautions.left_out_of(baseline, self._posterior)
        return Fit(replace(baseline, left_out=left_out))

    def plot(self, kind: str | None = None, *, domains: object = None, **options: Any) -> "Figure":
        """Draw one plot, which a notebook shows and `savefig` writes.

        Args:
            kind: "selection", "posteriors", "forest", "direct", "map", "cpo", "tipping", "check",
                "trace", "rank" or "distribution". By default it is "distribution" for shares,
                "forest" for several domains, and else "posteriors".
            domains: The domain, or list of domains, to show.
            options: `quantity` (posteriors, forest, direct, map, trace, rank); `other`, a `Fit` in
                place of the baseline or a mapping from names to fits, and `name`, this fit's
                (posteriors, cpo); `threshold`, `domain` and `category` (tipping); `prior` (check);
                `boundaries`, as GeoJSON, unless the fit's neighbours were that (map); `category`,
                by default the first (for shares, with any `quantity` but a distribution's).
        """
        from nonignorable.reporting.plots import plot

        if (other := options.get("other")) is not None:
            others = other if isinstance(other, Mapping) else {None: other}
            if not others or not all(isinstance(fit, Fit) for fit in others.values()):
                raise InputError(
                    f"other is a {type(other).__name__}. Give another fit, or fits by name."
                )
            options["other"] = {name: fit._results() for name, fit in others.items()}
        return plot(self._results(), kind, domains=domains, **options)

    def report(self, path: PathLike, *, boundaries: Any = None) -> None:
        """Write one self-contained HTML page: warnings, estimates, assumptions and plots.

        It has a map if it is given `boundaries`, as GeoJSON, or if the fit's neighbours were that.
        """
        from nonignorable.reporting.html import write_report

        write_report(self._results(), path, boundaries)

    def export(self, path: PathLike) -> None:
        """Write the summary as .csv, or as .xlsx with the sheets summary, sample and about."""
        sheets = {"sample": self.describe(), "about": tables.about(self._results())}
        export_table(self._summary.table, path, extra_sheets=sheets)

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `load` and ArviZ open."""
        from nonignorable.reporting.saved import save

        save(self._posterior, path)

"""A fit as the plots, the report and the displays see it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nonignorable.data.estimands import Estimand, names_of
from nonignorable.data.record import OVERALL
from nonignorable.diagnostics.quantities import added, draws_of
from nonignorable.diagnostics.summary import summarise
from nonignorable.inference.posterior import Posterior
from nonignorable.models.categories import CATEGORY, of_category
from nonignorable.models.wording import Reference, Vocabulary, Wording
from nonignorable.support.errors import InputError
from nonignorable.support.text import one_line


def spelt_out(summary: pd.DataFrame) -> pd.DataFrame:
    """Summary rows with any category in the quantity's name, as in p[good] or b[age, good]."""
    if "category" not in summary:
        return summary
    names = [
        f"{name[:-1]}, {label}]" if label and "[" in name else f"{name}[{label}]" if label else name
        for name, label in zip(summary["quantity"], summary["category"], strict=True)
    ]
    return summary.assign(quantity=names).drop(columns="category")


@dataclass(frozen=True, eq=False)
class Results:
    """`pointwise` and `baseline` cost time, so they are called only when needed."""

    posterior: Posterior
    summary: pd.DataFrame
    warnings: list[str]
    converged: bool
    pointwise: Callable[[], pd.DataFrame]
    baseline: Callable[[], "Results | None"]
    category: str = ""
    """The one that these results are of, if they come from `of_category`."""

    @property
    def wording(self) -> Wording:
        """The family's words."""
        return self.posterior.as_sampled._wording()

    @cached_property
    def words(self) -> Vocabulary:
        return self.wording.vocabulary()

    @property
    def title(self) -> str:
        return f"{self.words.subject}: {self.label} model"

    @property
    def label(self) -> str:
        """The model's name as it reads in a sentence."""
        return self.words.name

    @property
    def heading(self) -> str:
        """The same over a column, or in a legend."""
        return f"{self.label[:1].upper()}{self.label[1:]} model"

    @property
    def noun(self) -> str:
        """What this family calls a domain."""
        return self.words.domain

    @property
    def categories(self) -> tuple[str, ...]:
        """The labels of the categories, if the summary has rows for several."""
        return self.posterior.model._categories if "category" in self.summary else ()

    def of_category(self, label: str) -> "Results":
        """The results as if that one category were all that had been estimated."""
        posterior, place = self.posterior, self.categories.index(label)
        dims = {
            k: tuple(dim for dim in own if dim != CATEGORY) for k, own in posterior.dims.items()
        }
        draws = of_category(posterior.draws, posterior.dims, place)
        rows = self.summary[self.summary["category"].isin([label, ""])]
        return replace(
            self,
            posterior=replace(posterior, draws=draws, dims=dims),
            summary=rows.drop(columns="category"),
            baseline=lambda: (other := self.baseline()) and other.of_category(label),
            category=label,
        )

    @cached_property
    def described(self) -> dict[str, Estimand]:
        """The model's estimands by name, whether or not the fit has them."""
        return {estimand.name: estimand for estimand in self.posterior.model._estimands()}

    @property
    def has_coefficients_alone(self) -> bool:
        """Whether it is a regression with no population to predict."""
        return bool(self.words.coefficients) and not self.described

    @property
    def estimands(self) -> list[str]:
        """The quantities that the fit is for, the one to show by default first."""
        names = list(self.summary["quantity"].unique())
        own = [name for name in self.described if name in names]
        # A subclass may lead its summary with a quantity of its own.
        is_led = names[0] not in own and names[0] in self.posterior.model.quantities()
        return [names[0], *own] if is_led or not own else own

    @property
    def recommended(self) -> str:
        """The quantity to report: the finite population's, wherever its N is really known."""
        known = set(self.summary["quantity"][self.summary["mean"].notna()])
        ranked = sorted(self.described.values(), key=lambda estimand: not estimand.is_recommended)
        wanted = [*names_of(ranked), *self.estimands]
        return next((name for name in wanted if name in known), self.estimands[0])

    @property
    def added(self) -> pd.DataFrame:
        """The summary's rows for the variables that a modeler added, unless they are the answer."""
        if self.has_coefficients_alone:
            return self.summary[:0]
        names = {name.removesuffix("_all") for name in added(self.posterior)}
        variables = self.summary["quantity"].map(lambda name: name.partition("[")[0])
        return spelt_out(self.summary[variables.isin(names) & ~variables.isin(self.estimands)])

    def meaning(self, quantity: str) -> str:
        """A quantity in words, with its name in the summary."""
        meanings = {name: estimand.meaning for name, estimand in self.described.items()}
        meaning = (dict(self.words.meanings) | meanings).get(quantity)
        of = f" of {one_line(self.category, 40)}" if self.category else ""
        return f"{meaning}{of} ({quantity})" if meaning else quantity + of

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
            rows = summarise(self.posterior, quantities=quantity).table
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
        values = self.wording.direct(self.rows(quantity)) if quantity in self.described else None
        return None if values is None else (self.words.direct, values)

    def reference(self, rows: pd.DataFrame) -> Reference | None:
        """What some rows of the summary are compared with. It is NaN in any but the estimands'."""
        applies = rows["quantity"].isin(list(self.described)).to_numpy()
        found = self.wording.reference(rows)
        if found is None or not (applies & np.isfinite(found.estimate)).any():
            return None
        return replace(found, estimate=np.where(applies, found.estimate, np.nan))

    def optional_baseline(self) -> tuple["Results | None", str]:
        """The baseline if there is one that can be fitted, and otherwise why it cannot."""
        try:
            return self.baseline(), ""
        except InputError as error:
            return None, f"The simpler model could not be fitted for comparison. {error}"

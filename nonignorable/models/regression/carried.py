"""A regression's draws, carried to another population or to other domains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.estimands import MEANS, SHARES, Estimand, names_of
from nonignorable.data.groups import Columns
from nonignorable.data.record import Record
from nonignorable.design.estimates import Correlation
from nonignorable.models import categories, unseen
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_stock, overrides, underivable
from nonignorable.models.regression import prediction
from nonignorable.models.regression.changes import changes_of
from nonignorable.models.regression.new_levels import new_effects
from nonignorable.models.unstated import Unstated
from nonignorable.models.wording import MEAN_SUBJECT, SHARE_SUBJECT, Vocabulary, Wording
from nonignorable.support.errors import UnderivableError, listing

if TYPE_CHECKING:
    from nonignorable.data.covariates.frame import FrameFile
    from nonignorable.models.regression.base import RegressionModel
    from nonignorable.models.regression.other_frame import OtherFrame

WHAT = "another population's estimates"
_ESTIMANDS = (*SHARES, *MEANS)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PredictedDomains(Record):
    """The domains of the other population, and what the fit's own model said of itself."""

    n: np.ndarray
    """The sampled rows in each, or NaN if the sample does not show them."""
    population: np.ndarray
    function: str
    label: str
    assumption: str
    quantities: tuple[str, ...]
    unshown: tuple[str, ...]
    finite_note: str
    designed: bool
    """Whether the sample had strata, clusters or replicates. Before format 10, it may have."""
    categories: tuple[str, ...] = ()

    _dims: ClassVar = {}

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = {"categories": ()} if version < 14 else {}
        return found | ({"designed": True} if version < 10 else {})


class Prediction(Unstated[PredictedDomains]):
    """What describes the fit that `Fit.predict` returns. It has draws, and no statement."""

    name = "regression, carried to another frame"

    def __init__(self, data: PredictedDomains, priors: Mapping[str, Any] | None = None) -> None:
        by_domain = dict.fromkeys(set(data.quantities) & set(names_of(_ESTIMANDS)), ("domain",))
        dims = categories.DIMS if data.categories else by_domain
        vars(self).update(family=data.function, assumption=data.assumption, dims=dims)
        super().__init__(data, priors)

    @override
    def build(self, *, likelihood: bool = True) -> NoReturn:
        raise UnderivableError(
            "This fit holds predictions alone. For criteria, checks, new priors or other "
            "predictions, go back to the fit that predict was called on."
        )

    @override
    def with_priors(self, **priors: Any) -> Self:
        return self.build() if priors else self

    @property
    @override
    def label(self) -> str:
        return self.data.label

    @override
    def quantities(self) -> list[str]:
        return list(self.data.quantities)

    @override
    def _estimands(self) -> Sequence[Estimand]:
        known = categories.ESTIMANDS if self._categories else _ESTIMANDS
        return [own for own in known if own.name in self.data.quantities]

    @property
    @override
    def _categories(self) -> tuple[str, ...]:
        return self.data.categories

    @override
    def coords(self) -> dict[str, list[Any]]:
        along = {categories.CATEGORY: list(self._categories)} if self._categories else {}
        return super().coords() | along

    @override
    def _populations(self, draws: Draws, rng: np.random.Generator) -> NoReturn:
        raise underivable(self, "indicators", "it holds no frame. Fit the data with that frame=.")

    @override
    def _correlation_of_categories(self, first: int, second: int) -> np.ndarray:
        return np.full(len(self.data.domains) + 1, np.nan if self.data.designed else np.inf)

    @override
    def _unshown_variables(self) -> set[str]:
        return set(self.data.unshown)

    @override
    def _design_correlation(
        self, quantity: str, draws: Draws, pair: np.ndarray, first: int, second: int
    ) -> Correlation:
        return Correlation(np.nan if self.data.designed else 0.0)

    @override
    def describe(self) -> pd.DataFrame:
        data = self.data
        return pd.DataFrame({"domain": data.domains, "n": data.n, "population": data.population})

    @override
    def _wording(self) -> Wording:
        return _PredictionWording(self)


class _PredictionWording(Wording):
    model: Prediction

    @override
    def vocabulary(self) -> Vocabulary:
        subject = SHARE_SUBJECT if "p" in self.model.data.quantities else MEAN_SUBJECT
        subject = categories.SUBJECT if self.model._categories else subject
        return Vocabulary(name=self.model.label, subject=subject, technical=("Coefficients",))

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        population = self.model.data.population
        each = population.repeat(len(self.model._categories) or 1)
        return {"population": population.sum() if quantity.endswith("_all") else each}

    @override
    def notes(self, quantity: str) -> list[str] | str:
        data = self.model.data
        doubt = "" if quantity.removesuffix("_all") in ("p", "mu") else data.finite_note
        if quantity not in names_of(_ESTIMANDS):
            return doubt if quantity in data.quantities else ""
        sizes = data.n.repeat(len(data.categories) or 1)
        empty = ["not sampled: predicted" if n == 0 else "" for n in sizes]
        return ["; ".join(filter(None, [own, doubt])) for own in empty]

    @override
    def cautions(self, draws: Draws) -> list[str]:
        return []


def carry(
    model: RegressionModel, draws: Draws, frame: FrameFile, by: Columns, rng: np.random.Generator
) -> tuple[Prediction, Draws]:
    """The estimands in the population that `frame` lists."""
    from nonignorable.models.regression.other_frame import read_other_frame

    refuse_what_cannot_move(model)
    other = read_other_frame(model, frame, by)
    population, notes = other.population, list(other.notes)
    _, finite, *_ = estimands = names_of(model.data.distribution.estimands)
    draws = {name: own for name, own in draws.items() if name.removesuffix("_all") not in estimands}
    draws |= with_new_levels(model, draws, other.new_levels, rng)
    found = prediction.predict(model, draws, population, rng)
    if finite not in found and not np.isnan(population.size).any():
        try:
            prediction.refuse_finite(model, draws, population, rng)
        except UnderivableError as error:
            notes.append(f"The summary has no {finite!r}. {error}")
    return Prediction(described(model, other, found, notes)), found


def described(
    model: RegressionModel, other: OtherFrame, found: Draws, notes: Sequence[str]
) -> PredictedDomains:
    """The table that goes with what was `found` in the other frame."""
    population = other.population
    rate, finite, *_ = names_of(model.data.distribution.estimands)
    is_counted = population.sample_domain is not None and changes_of(model).records_truth
    sample = "counted among its units" if is_counted else "not counted: every unit is predicted"
    doubt = unseen.note(model, finite)
    if population.sample_domain is None and overrides(model, "nonsampled_distribution"):
        doubt = "takes every unit for one that was not sampled"
    return PredictedDomains(
        domains=other.domains,
        facts=other.facts | ({"The sample": sample} if finite in found else {}),
        notes=tuple(notes),
        n=other.n,
        population=population.size,
        function=model.family,
        label=model.label,
        assumption=model.assumption,
        quantities=tuple(sorted(found, key=lambda name: name.endswith("_all"))),
        unshown=tuple(sorted(model._unshown_variables() - {rate})),
        finite_note=doubt,
        designed=model.data.designed,
    )


def refuse_what_cannot_move(model: Model[Any]) -> None:
    """Refuse a fit that holds something of its first population alone."""
    if model._additions.own_likelihood:
        raise underivable(model, WHAT, "")
    if model.data.recipe is None or model._additions.lacks_design_error:
        why = "an earlier release saved it, without the covariates' own values. Fit the data again."
        raise underivable(model, WHAT, why)
    own = {name.removesuffix("_all") for name in model._additions.names}
    if own := own & set(names_of(_ESTIMANDS)):
        why = f"its pm.Model has a {listing(own)} of its own, which is of the first population."
        raise underivable(model, WHAT, why)
    if overrides(model, "complete"):
        why = "its own complete() is written for the first population. Fit it with this frame=."
        raise underivable(model, WHAT, why)


def with_new_levels(
    model: RegressionModel,
    draws: Draws,
    new_levels: Sequence[Sequence[str]],
    rng: np.random.Generator,
) -> Draws:
    """Each grouping's effects, followed by new ones for the levels that the fit's frame lacked."""
    found = {}
    for group, (name, labels) in enumerate(zip(model.effects, new_levels, strict=True)):
        if labels and not (is_stock(model) and model.is_hierarchical(name)):
            why = (
                f"it has no {name} for {listing(labels, 5)}, and only the built-in prior of a "
                "stock model says how to draw one. Fit it with a frame that lists them."
            )
            raise underivable(model, WHAT, why)
        if labels:
            found[name] = np.hstack([draws[name], new_effects(model, draws, group, labels, rng)])
    return found

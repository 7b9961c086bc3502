"""From the keywords of `model="proxy"` to its priors and its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nonignorable.choices.covariates import Covariates, refuse_unused
from nonignorable.data import population as sizes
from nonignorable.data.continuous import ContinuousOutcome
from nonignorable.data.groups import column_names
from nonignorable.data.outcome import Coding
from nonignorable.data.survey import Survey
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.proxy.table import ProxyData
from nonignorable.models.registry import defined_model
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source
from nonignorable.support.errors import InputError

if TYPE_CHECKING:
    from nonignorable.data.covariates.formula import Formula
    from nonignorable.models.proxy.assembly import Found

_ONLY_MEANS = (
    "The frame is a single row of values. If those are the population's means, give them as "
    "frame_means= (--frame-means), with N as population=."
)
_INSTEAD = {
    "shift": "It works the shift out from φ.",
    "pool": "Its domains share the proxy and φ already.",
    "calibrate": "It always allows for the design.",
    "size": "Put the size among the covariates.",
}


@dataclass(frozen=True, eq=False)
class Proxy:
    """What a user says of φ, the covariates and the population."""

    covariates: Covariates
    phi: Any
    frame_means: Any

    def model(self, family: str, name: str | None) -> Any:
        """The class, if `name` is a proxy model's. Otherwise its keywords are refused."""
        kind = defined_model(family, name)
        if kind is not None and issubclass(kind, ProxyModel):
            return kind
        for keyword in ("phi", "frame_means"):
            if getattr(self, keyword) is not None:
                raise InputError(
                    f"{keyword}= belongs to the proxy model. Give model='proxy' (--model proxy), "
                    "or leave it out."
                )
        return None

    def refuse(self, **given: bool) -> None:
        """Refuse the keywords that were given, which the proxy model has no use for."""
        refuse_unused(given | {"pool": self.covariates.pool}, "the proxy model", _INSTEAD)

    def priors(self, others: dict[str, Any]) -> dict[str, Any]:
        """The named priors, with φ's."""
        if self.phi is not None and "phi" in others:
            raise InputError("φ has a prior in both phi= and prior=. Keep one.")
        return others if self.phi is None else others | {"phi": self.phi}

    def read(
        self,
        data: Source,
        outcome: Coding | ContinuousOutcome,
        survey: Survey,
        where: str | Sequence[str] | None,
        options: ReadOptions,
    ) -> ProxyData:
        """Check the sample, and whatever it is set against."""
        from nonignorable.models.proxy.assembly import assemble
        from nonignorable.models.proxy.frame import against_frame

        formula = self._formula(outcome)
        if self.covariates.frame is None:
            return assemble(self._without_frame(data, outcome, survey, formula, (where, options)))
        if self.frame_means is not None:
            raise InputError("frame= and frame_means= both describe the population. Keep one.")
        regression = self.covariates.regression(outcome, survey, formula)
        if isinstance(self.covariates.frame, Mapping | pd.Series):
            raise InputError(_ONLY_MEANS)
        rows, listed = regression.files(data, where, options)
        if listed.count.size == 1:
            raise InputError(_ONLY_MEANS)
        return assemble(against_frame(regression, rows, listed))

    def _formula(self, outcome: Coding | ContinuousOutcome) -> "Formula":
        formula = self.covariates.parsed(outcome)
        if formula.groups:
            raise InputError(
                "A proxy has no varying intercepts. Write the grouping as a factor, as in "
                f"C({formula.groups[0][0]}), or give it as by=."
            )
        if not formula.variables:
            raise InputError(
                "The proxy model needs covariates that predict the outcome, and that are known of "
                "the unseen units too. Give covariates= (--covariates)."
            )
        return formula

    def _without_frame(
        self,
        data: Source,
        outcome: Coding | ContinuousOutcome,
        survey: Survey,
        formula: "Formula",
        reading: tuple[str | Sequence[str] | None, ReadOptions],
    ) -> "Found":
        from nonignorable.models.proxy.reading import (
            against_means,
            against_nonrespondents,
            read_rows,
        )

        for name in ("frame_count", "frame_weight", "unit"):
            if getattr(self.covariates, name) is not None:
                raise InputError(
                    f"{name}= is a column of the frame. Give frame= too, or leave it out."
                )
        if self.frame_means is None:
            rows = read_rows(data, outcome, survey, formula, reading, nonrespondents=True)
            return against_nonrespondents(rows)
        if column_names(survey.by) or not isinstance(survey.population, Real | None):
            raise InputError(
                "frame_means= describes one population, so it takes no by=, and population= is one "
                "number. Give a frame=, or fit each domain with where= and its own means."
            )
        size = np.nan if survey.population is None else sizes.check_size(survey.population)
        rows = read_rows(data, outcome, survey, formula, reading, nonrespondents=False)
        return against_means(rows, self.frame_means, np.array([size]))

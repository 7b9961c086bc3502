"""From the keywords that describe covariates to a regression and its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nonignorable.data.continuous import ContinuousOutcome
from nonignorable.data.design import Design
from nonignorable.data.groups import column_names
from nonignorable.data.outcome import Coding
from nonignorable.data.survey import Survey
from nonignorable.models.registry import find_model
from nonignorable.models.regression.base import RegressionModel
from nonignorable.models.regression.table import RegressionData
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source
from nonignorable.support.errors import InputError

if TYPE_CHECKING:
    from nonignorable.data.covariates.formula import Formula
    from nonignorable.models.regression.reading import Regression

_LINKS = {"proportion": "logistic", "mean": "linear"}
_INSTEAD = {
    "population": "The frame gives N.",
    "shift": "Rows with a missing outcome are predicted from their covariates.",
    "size": "Put the size among the covariates.",
}


@dataclass(frozen=True, eq=False)
class Covariates:
    """What a user says of the formula and the population."""

    formula: str | Sequence[str] | None
    frame: Source | None
    frame_count: str | None
    frame_weight: str | None
    unit: str | None
    pool: bool

    @property
    def are_given(self) -> bool:
        keywords = (self.formula, self.frame, self.frame_count, self.frame_weight, self.unit)
        return any(value is not None for value in keywords)

    def refuse(self, **given: bool) -> None:
        """Refuse the keywords that were given, which a regression has no use for."""
        refuse_unused(given, "a frame=", _INSTEAD)

    def model(self, family: str, name: str | None, design: Design) -> Any:
        """The class. Without weights, the nonignorable model is the ignorable one."""
        name = name or "nonignorable"
        if name in ("nonignorable", "ignorable"):
            name = f"{name if design.is_weighted else 'ignorable'}_{_LINKS[family]}"
        kind = find_model(family, name)
        if not issubclass(kind, RegressionModel):
            raise InputError(
                f"The {name} model takes no covariates. Choose 'nonignorable' or 'ignorable', or "
                f"a subclass of Nonignorable{_LINKS[family].capitalize()}."
            )
        return kind

    def read(
        self,
        data: Source,
        outcome: Coding | ContinuousOutcome,
        survey: Survey,
        where: str | Sequence[str] | None,
        options: ReadOptions,
    ) -> RegressionData:
        """Check the sample and the frame."""
        if self.frame is None:
            raise InputError(
                "A regression needs the population to predict. Give frame= (--frame): its units, "
                "its cells with frame_count=, or a survey of it with frame_weight=. To set "
                "respondents against nonrespondents instead, give model='proxy' (--model proxy)."
            )
        return self.regression(outcome, survey, self.parsed(outcome)).read(data, where, options)

    def parsed(self, outcome: Coding | ContinuousOutcome) -> "Formula":
        """The formula, which is the intercept alone if none was given."""
        # The formula's library takes as long to import as a fit without covariates does to run.
        from nonignorable.data.covariates.formula import Formula

        return Formula.parse("1" if self.formula is None else self.formula, outcome.column)

    def regression(
        self, outcome: Coding | ContinuousOutcome, survey: Survey, formula: "Formula"
    ) -> "Regression":
        """The reader of a sample and its frame."""
        from nonignorable.data.covariates.frame import FrameFile
        from nonignorable.models.regression.reading import Regression

        self.refuse(population=survey.population is not None)
        frame = FrameFile(self.frame, self.frame_count, self.frame_weight, self.unit)
        by = [str(name) for name in column_names(survey.by)]
        return Regression(outcome, survey.design, formula, frame, by, self.pool)


def refuse_unused(given: Mapping[str, bool], beside: str, reasons: Mapping[str, str]) -> None:
    """Refuse the first keyword that was given. One with no listed reason is about bins."""
    for name in filter(given.__getitem__, given):
        reason = reasons.get(name, "Each row keeps its own weight.")
        raise InputError(f"{name}= does not go with {beside}. {reason} Leave it out.")


def without_covariates(kind: Any) -> Any:
    """Return a model's class, unless it is a regression."""
    if issubclass(kind, RegressionModel):
        raise InputError(f"The {kind.name} model needs covariates= and frame=. Give them.")
    return kind

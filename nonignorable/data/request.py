"""What a user asked of a fitting function, and the refusal of keywords that do not apply."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nonignorable.data.groups import column_names
from nonignorable.data.outcome import several
from nonignorable.data.stages import fpc_stages
from nonignorable.data.survey import Outcome, Survey, Where
from nonignorable.readers.options import ReadOptions
from nonignorable.readers.table import Source
from nonignorable.support.errors import InputError

_OF_THE_PROXY = (
    "{keyword}= belongs to the proxy model. Give model='proxy' (--model proxy), or leave it out."
)
_OF_COVARIATES = (
    "The {model} model takes no covariates, and so no {keyword}=. Choose 'nonignorable' or "
    "'ignorable', or a subclass of NonignorableLogistic or NonignorableLinear."
)
_OF_A_REGRESSION = (
    "The {model} model takes no {keyword}=. Choose 'nonignorable' or 'ignorable', or a subclass of "
    "NonignorableLogistic or NonignorableLinear."
)
OF_A_FRAME = ("frame_count", "frame_weight", "frame_where", "frame_sheet", "unit")
OF_COVARIATES = ("covariates", "frame", *OF_A_FRAME)
OF_A_SURVEY = ("by", "not_applicable", "strata", "cluster", "fpc", "replicates")
_BELONGING_ELSEWHERE = dict.fromkeys(("phi", "frame_means"), _OF_THE_PROXY)
_BELONGING_ELSEWHERE |= dict.fromkeys(OF_COVARIATES, _OF_COVARIATES)
_BELONGING_ELSEWHERE |= dict.fromkeys(("neighbours", "se"), _OF_A_REGRESSION)
_BELONGING_ELSEWHERE["transform"] = (
    "transform= is for a linear regression, and the {model} model is none. Give covariates= and "
    "frame=, or pool=True; or leave it out. A survey's indicators assume no shape, and need none."
)


@dataclass(frozen=True, kw_only=True)
class Keywords:
    """The keywords that a family accepts, besides the ones that every model does."""

    accepted: Collection[str]
    only_as: Mapping[str, object] = field(default_factory=dict)
    """Keywords that are accepted with one value, which says what the family does anyway."""
    refusal: str = "{keyword}= does not go with the {model} model. {reason} Leave it out."
    reasons: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The keywords' values, checked as far as they can be without a file or a model."""

    data: Source
    outcome: Outcome
    survey: Survey
    where: Where
    reading: ReadOptions
    priors: dict[str, Any]
    overall: bool
    pool: bool
    calibrate: bool | None
    covariates: str | Sequence[str] | None
    frame: Source | None
    frame_count: str | None
    frame_weight: str | None
    frame_where: Where
    frame_sheet: str | int | None
    unit: str | None
    frame_means: Any = None
    phi: Any = None
    neighbours: Any = None
    se: str | None = None
    trials: str | None = None
    size: str | None = None
    transform: str | None = None
    known: Any = None
    binning: str = "mean"
    bins: int = 5

    def given(self) -> list[str]:
        """The keywords that are not at their defaults, of those that some model refuses."""
        design = self.survey.design
        optional = [*OF_COVARIATES, "phi", "frame_means", "calibrate", "size"]
        optional += ["neighbours", "se", "transform"]
        is_given = {name: getattr(self, name) is not None for name in optional} | {
            "pool": self.pool,
            "shift": self.outcome.nonrespondents,
            "binning": self.binning != "mean",
            "bins": self.bins != 5,
            "population": self.survey.population is not None,
            "by": column_names(self.survey.by),
            "not_applicable": several(self.outcome.not_applicable),
            "strata": column_names(design.strata),
            "cluster": column_names(design.cluster),
            "fpc": fpc_stages(design.fpc),
            "replicates": design.replication,
        }
        return [name for name, value in is_given.items() if value]

    def refuse_all_but(self, keywords: Keywords, model: str) -> None:
        """Refuse the first keyword that was given, and that the model has no use for."""
        for name in self.given():
            is_idle = name in keywords.only_as and getattr(self, name) == keywords.only_as[name]
            if name not in keywords.accepted and not is_idle:
                refusal = _BELONGING_ELSEWHERE.get(name, keywords.refusal)
                reason = keywords.reasons.get(name, "")
                message = refusal.format(keyword=name, model=model, reason=reason)
                raise InputError(" ".join(message.split()))

    @property
    def options(self) -> dict[str, Any]:
        """`calibrate`, only if it was given: a subclass's own constructor need not take it."""
        return {} if self.calibrate is None else {"calibrate": self.calibrate}

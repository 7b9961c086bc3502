"""The respondents' own table, with what is known of everyone else."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.known import Known
from nonignorable.data.record import Record
from nonignorable.models.evidence.scales import SCALES
from nonignorable.support.frozen import Frozen, require


@dataclass(frozen=True, eq=False, kw_only=True)
class ResponseRates(Frozen):
    """Each domain's rate is Beta(`answering`, `silent`), given its effective sample."""

    answering: np.ndarray
    silent: np.ndarray
    shared_sd: float
    """That of an error in log-odds which the domains share."""

    _dims: ClassVar = {}


@dataclass(frozen=True, eq=False, kw_only=True)
class FollowUp(Frozen):
    """The *late* respondents are those who would answer a second try."""

    followed: np.ndarray
    reached: np.ndarray
    total: np.ndarray
    """The outcomes of those who were reached, added up."""
    parts: np.ndarray
    loadings: np.ndarray
    """Each domain's part of their weight, and of their mean's response to a shift."""
    bend: np.ndarray
    """That response's curvature over its slope. For a share of p, it is 1 − 2p."""
    mean: np.ndarray
    variance: np.ndarray
    """Their weighted mean, and its variance under the design."""
    response: ResponseRates
    """The late respondents' part of the nonrespondents."""
    foreseen: np.ndarray
    """What the anchor makes of the people who were reached, given their covariates."""
    gap: np.ndarray
    information: np.ndarray
    """How far they lie from it, on the scale of a shift; and one over that estimate's variance."""
    shared: float
    """How much of the anchor's sampling error they share, by being in the same clusters."""

    _dims: ClassVar = {
        "domain column": (
            "total",
            "loadings",
            "bend",
            "mean",
            "variance",
            "foreseen",
            "gap",
            "information",
        )
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonresponse(Frozen):
    """Arrays by place have a row for each domain, and a last one for all."""

    approached: np.ndarray
    answered: np.ndarray
    """How many were sampled, and how many of them answered at once."""
    response: ResponseRates
    steadying: np.ndarray
    """What takes the bias of small domains' own response rates out of the overall level."""
    anchor: np.ndarray
    """A quick estimate of each domain's level, were everyone like those who answered at once."""
    has_covariates: bool
    composition: np.ndarray
    """How far the nonrespondents' covariates alone shift them from their domains."""
    attenuation: float
    """What a shift of each unit's log-odds does to those of a mixed group. It is 1 if none vary."""
    least: np.ndarray
    unknown: np.ndarray
    """By place, the weight of the known events and that of the unknown outcomes, as parts."""
    size_slope: np.ndarray
    size_sd: np.ndarray
    """By place, how an estimated N's relative error follows the mean's; and the rest of it."""
    follow_up: FollowUp | None

    _dims: ClassVar = {
        "column": ("composition", "steadying"),
        "domain column": ("anchor",),
        "place column": ("least",),
        "place": ("unknown", "size_slope", "size_sd"),
    }


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evidence(Record):
    """`respondents` is the table of the model that `function` and `kind` name."""

    respondents: Record
    function: str
    kind: str
    scale: str
    unit: float
    """What the default priors are multiples of: 1 for log-odds, and half an amount's sd."""
    nonresponse: Nonresponse | None
    known: Known | None

    @property
    def follow_up(self) -> FollowUp | None:
        return None if self.nonresponse is None else self.nonresponse.follow_up

    @override
    def _sample_sizes(self) -> np.ndarray:
        counted = self.nonresponse
        return self.respondents._sample_sizes() if counted is None else counted.approached

    @override
    def _estimated(self) -> np.ndarray:
        return self.respondents._estimated()

    def counts(self) -> pd.DataFrame:
        """How many people were approached, and what became of them."""
        counts = {}
        if self.nonresponse is not None:
            counts["nonrespondents"] = self.nonresponse.approached - self.nonresponse.answered
        if self.follow_up is not None:
            counts |= {"followed_up": self.follow_up.followed, "reached": self.follow_up.reached}
        return pd.DataFrame({"domain": self.domains} | counts)

    @override
    def _check(self) -> None:
        require(self.scale in SCALES and self.domains == self.respondents.domains, "respondents")
        if self.known is not None:
            require(np.isin(self.known.place, range(len(self.domains) + 1)).all(), "known")

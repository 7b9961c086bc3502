"""Counts of sampled people, respondents and successes by area."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.record import Record
from nonignorable.support.frozen import Frozen


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaCovariates(Frozen):
    """The covariates of a nonresponse model's areas."""

    terms: tuple[str, ...]
    columns: np.ndarray
    """Areas by terms, less their means."""
    standardising: np.ndarray

    _dims: ClassVar = {"domain term": ("columns",), "term term": ("standardising",)}


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaFollowUp(Frozen):
    """The nonrespondents who were tried again, those of them who answered, and their successes."""

    followed: np.ndarray
    reached: np.ndarray
    successes: np.ndarray
    worth: np.ndarray
    worth_of_successes: np.ndarray
    """The random sample of all the nonrespondents that would say as much."""
    shift: float
    shift_sd: float
    """Of the log-odds of those who refuse twice, less those of the people who were reached."""

    _dims: ClassVar = {}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Areas(Record):
    """In the symbols of Han and Nandram, `sampled` is n, `respondents` r and `successes` y."""

    sampled: np.ndarray
    respondents: np.ndarray
    successes: np.ndarray
    covariates: AreaCovariates | None = None
    follow_up: AreaFollowUp | None = None
    """For the nonignorable model. In the sensitivity model, a follow-up is a second stage."""

    _dims: ClassVar = {}

    @property
    def nonrespondents(self) -> np.ndarray:
        return self.sampled - self.respondents

    @override
    def _sample_sizes(self) -> np.ndarray:
        return self.sampled

    def cells(self) -> np.ndarray:
        """Areas by the counts of responding successes, responding failures and nonrespondents."""
        failures = self.respondents - self.successes
        return np.column_stack([self.successes, failures, self.nonrespondents])

    def bounds(self, *, overall: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The share of successes if no nonrespondent is one, and if all are."""
        counts = np.array([self.successes, self.successes + self.nonrespondents, self.sampled])
        if (later := self.follow_up) is not None:
            counts[:2] += np.array([later.successes, later.successes - later.reached])
        least, most, n = counts.sum(axis=1, keepdims=True) if overall else counts
        return least / np.maximum(n, 1), np.where(n > 0, most / np.maximum(n, 1), 1)

    @override
    def describe(self) -> pd.DataFrame:
        """The counts, with the two observed rates."""
        with np.errstate(invalid="ignore"):
            return pd.DataFrame(
                {
                    "domain": self.domains,
                    "sampled": self.sampled,
                    "respondents": self.respondents,
                    "successes": self.successes,
                    "response_rate": self.respondents / self.sampled,
                    "respondent_share": self.successes / self.respondents,
                }
            )

    @classmethod
    @override
    def _upgraded(cls, version: int, saved: dict[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = {"follow_up": None} if version < 15 else {}
        return found | ({"covariates": None} if version < 6 else {})

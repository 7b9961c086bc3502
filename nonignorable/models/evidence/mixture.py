"""The second stage's formulas, which serve for draws as they do for a `pm.Model`'s variables.

`values` holds either, by name. Levels are by domain and then by category, as in `scales.py`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.models.evidence.scales import LOG_ODDS
from nonignorable.models.evidence.table import ResponseRates

if TYPE_CHECKING:
    from nonignorable.models.evidence.model import WithEvidence

SHIFT, GAP, RESPONSE, LATE_RESPONSE = "shift", "late_gap", "response", "late_response"
OF_THE_REFUSERS = "second_shift"
"""The shift's name, beside a model that calls something else so."""


def sd_of(name: str) -> str:
    """The name of the sd with which the shift, or the gap, varies over domains."""
    return f"sd_{name}"


def departure_of(name: str) -> str:
    """The name of each domain's standard normal departure from it."""
    return f"{name}_departure"


def error_of(name: str) -> str:
    """The name of the standard normal error that a response rate has in every domain."""
    return f"{name}_error"


def of_respondents(name: str) -> str:
    """What the first stage's estimand is called, once its own name is the whole population's."""
    return f"{name.removesuffix('_all')}_respondents" + "_all" * name.endswith("_all")


@dataclass(frozen=True)
class Groups:
    """The levels of each domain, and the groups' parts of it."""

    respondents: Any
    expected: Any
    """The nonrespondents' level, if nothing but their covariates set them apart."""
    late: Any
    refusers: Any
    response: Any
    late_response: Any

    @property
    def nonrespondents(self) -> Any:
        return self.refusers + self.late_response * (self.late - self.refusers)


class Mixture:
    """The formulas at some `values`: draws, or with `maths` the variables of a `pm.Model`."""

    def __init__(self, model: WithEvidence, values: Any, maths: Any = np) -> None:
        self.model, self.values, self.maths = model, values, maths
        self.data, self.scale, self.stage = model.data, model.scale, model.first_stage

    def level(self, name: str) -> Any:
        """A variable, with axes for the domains and the categories whether it has them or not."""
        value = self.values[name]
        value = value if self.model._categories else value[..., None]
        return value if value.ndim == 2 + (self.maths is np) else value[..., None, :]

    def varying(self, name: str) -> Any:
        """The shift or the gap, with each domain's departure from it."""
        if sd_of(name) not in self.model.priors:
            return self.level(name)
        sd = self.values[sd_of(name)][..., None, None]
        return self.level(name) + sd * self.level(departure_of(name))

    def _rate(self, name: str, rates: ResponseRates) -> Any:
        rate = self.values[name][..., None]
        if error_of(name) not in self.values:
            return rate
        error = rates.shared_sd * self.values[error_of(name)][..., None, None]
        return LOG_ODDS.shifted(rate, error, self.maths)

    def groups(self) -> Groups:
        """Those who answer at once, those who would answer a second try, and the refusers."""
        counted, scale, maths = self.data.nonresponse, self.scale, self.maths
        assert counted is not None
        respondents = self.level(of_respondents(self.model.rate))
        expected = respondents
        if counted.composition.any():
            expected = scale.shifted(respondents, counted.composition, maths)
        late, late_response = expected, 0.0
        if counted.follow_up is not None:
            late = scale.shifted(expected, self._gap(respondents), maths)
            late_response = self._rate(LATE_RESPONSE, counted.follow_up.response)
        refusers = scale.shifted(late, counted.attenuation * self.varying(SHIFT), maths)
        response = self._rate(RESPONSE, counted.response)
        return Groups(respondents, expected, late, refusers, response, late_response)

    def _gap(self, respondents: Any) -> Any:
        """The late respondents' shift from the first ones'.

        The follow-up measures it from an anchor. So as far as a domain's gap rests on the
        follow-up, the anchor's error must come out of it again.
        """
        follow_up = self.data.follow_up
        assert follow_up is not None
        error = self.scale.linked(respondents, self.maths) - self.scale.linked(follow_up.anchor)
        spread = 0.0
        if sd_of(GAP) in self.model.priors:
            spread = self.values[sd_of(GAP)][..., None, None] ** 2
        weight = follow_up.information / (1 + spread * follow_up.information)
        common = (weight * error).sum(axis=-2, keepdims=True) / weight.sum(axis=-2, keepdims=True)
        error = common + spread * weight * (error - common)
        return self.varying(GAP) - (1 - follow_up.shared) * error

    def population(self) -> tuple[Any, Any]:
        """The level of each domain, and that of all. It is the first stage's if none is shifted."""
        model, shares = self.model, self.stage.shares[:, None]
        first = of_respondents(model.rate) if model.has_shift else model.rate
        own = by_domain = self.level(first)
        pull = self.stage.pull * (not model.knows_overall)
        if model.has_shift:
            groups = self.groups()
            silent = 1 - groups.response
            by_domain = own + silent * (groups.nonrespondents - groups.expected)
            by_domain = self.scale.bounded(by_domain, self.maths)
            pull = pull * (1 if self.data.follow_up is None else groups.response)
        overall = (shares * (by_domain - pull)).sum(axis=-2, keepdims=True)
        if f"{first}_all" in self.values:  # It has the error in the domains' sizes too.
            overall += self.level(f"{first}_all") - (shares * own).sum(axis=-2, keepdims=True)
        return by_domain, self.scale.bounded(overall, self.maths)

    def refusers_effect(self) -> Any:
        """How far all nonrespondents lie from the late ones, where the first stage states them."""
        follow_up = self.data.follow_up
        assert follow_up is not None
        level = self.level(self.stage.nonrespondents)
        late_response = self._rate(LATE_RESPONSE, follow_up.response)
        shift = (1 - late_response) * self.level(OF_THE_REFUSERS)
        return level - self.scale.shifted(level, -shift, self.maths)

    def observed(self) -> Any:
        """What each of the model's `figures` estimates."""
        known, follow_up, parts = self.data.known, self.data.follow_up, []
        if known is not None:
            places = self.maths.concatenate(self.population(), axis=-2)
            parts.append(places[..., known.place, known.category])
        if follow_up is not None and not self.model.has_shift:
            late = self.level(self.stage.nonrespondents) - self.refusers_effect()
            parts.append((late * late_parts(follow_up.reached)).sum(axis=-2))
        return self.maths.concatenate(parts, axis=-1)


def late_parts(reached: np.ndarray) -> np.ndarray:
    """Each domain's part of those who were reached."""
    return np.asarray(reached[:, None] / reached.sum())

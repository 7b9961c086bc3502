"""The second stage's formulas, which serve for draws as they do for a `pm.Model`'s variables.

`values` holds either, by name. Levels are by domain and then by category, as in `scales.py`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.design.estimates import quotient
from nonignorable.models.evidence.scales import LOG_ODDS
from nonignorable.models.evidence.table import Nonresponse, ResponseRates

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
    """The name of the standard normal error that a response rate, or the gap, has everywhere."""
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
        self.data, self.scale, self.stage = model.data, model._scale, model._first_stage

    @property
    def counted(self) -> Nonresponse:
        """What is known of the nonrespondents, in a model that has any."""
        assert self.data.nonresponse is not None
        return self.data.nonresponse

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

    def groups(self, respondents: Any = None) -> Groups:
        """Those who answer at once, those who would answer a second try, and the refusers."""
        counted, scale, maths = self.counted, self.scale, self.maths
        if respondents is None:
            respondents = self.level(of_respondents(self.model._rate))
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
        follow-up, the anchor's error must come out of it again. Domains borrow from each other by
        their precisions and not their weights, which a GREG correction makes up for.
        """
        counted, follow_up, maths = self.counted, self.data.follow_up, self.maths
        assert follow_up is not None
        error = self.scale.linked(respondents, maths) - self.scale.linked(counted.anchor)
        error = (1 - follow_up.shared) * error
        if sd_of(GAP) not in self.model.priors:
            return self.varying(GAP) - error

        def total(values: Any) -> Any:
            return values.sum(axis=-2, keepdims=True)

        information = follow_up.information
        spread = self.values[sd_of(GAP)][..., None, None] ** 2
        borrowed = 1 / (1 + spread * information)
        weight = borrowed * information / total(borrowed * information)
        # How each domain's estimate counts in the weighted residuals about the smoothed ones.
        influence = follow_up.loadings * borrowed
        influence = influence - weight * total(influence)
        variance = total(influence**2 * quotient(np.ones(information.shape), information, 0.0))
        correction = total(influence * (follow_up.gap - error))
        correction += maths.sqrt(variance + 1e-300) * self.level(error_of(GAP))
        smoothed = error + borrowed * (total(weight * error) - error)
        if self.scale.is_share:
            # What is unknown of each domain's log-odds would raise a rare share.
            unknown = spread * borrowed + (error - smoothed) ** 2
            correction -= total(follow_up.loadings * follow_up.bend * unknown) / 2
        return self.varying(GAP) - smoothed + correction

    def in_step(self) -> Any:
        """The anchors, all moved by the error of the respondents' overall level.

        Thin separate domains do not add up well, so these stand for them in the overall estimate.
        """
        anchor, linked = self.counted.anchor, self.scale.linked
        overall = self.level(of_respondents(f"{self.model._rate}_all")) + self.counted.steadying
        overall = self.scale.bounded(overall, self.maths)
        error = linked(overall, self.maths) - linked(self.stage.shares @ anchor)
        return self.scale.shifted(anchor, error, self.maths)

    def everyone(self, respondents: Any) -> Any:
        """Each domain's level, given that of its respondents."""
        groups = self.groups(respondents)
        moved = (1 - groups.response) * (groups.nonrespondents - groups.expected)
        return self.scale.bounded(respondents + moved, self.maths)

    def population(self) -> tuple[Any, Any]:
        """The level of each domain, and that of all. It is the first stage's if none is shifted."""
        model, shares, pull = self.model, self.stage.shares[:, None], self.stage.pull
        first = model._first_rate
        own = self.level(first)
        parts = by_domain = self.everyone(own) if model._has_shift else own
        if model._fits_all_as_one:
            own, pull = self.in_step(), -self.counted.steadying
            parts = self.everyone(own)
        elif model._has_shift and self.data.follow_up is not None:
            pull = pull * self._rate(RESPONSE, self.counted.response)
        overall = (shares * (parts - pull)).sum(axis=-2, keepdims=True)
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
        if follow_up is not None and not self.model._has_shift:
            late = self.level(self.stage.nonrespondents) - self.refusers_effect()
            parts.append((late * follow_up.parts[:, None]).sum(axis=-2))
        return self.maths.concatenate(parts, axis=-1)

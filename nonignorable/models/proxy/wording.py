"""What a fit of a proxy model says about itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.estimands import names_of
from nonignorable.models.draws import Draws
from nonignorable.models.proxy.mixture import fixed_phi, mixture_of
from nonignorable.models.wording import CENSUS, Reference, Vocabulary, Wording, design_assumption
from nonignorable.support.errors import listing

if TYPE_CHECKING:
    from nonignorable.models.proxy.base import ProxyModel


WEAK = 0.3
_OFTEN = 0.025
"""A share of the draws that can move the end of a 95% interval."""
_MUCH_OF_THE_POPULATION = 0.05
_ADJUSTED = (
    "The proxy sees only the differences that the weights leave. If they were raked or adjusted to "
    "these covariates, they hide the gap that it needs, and the interval is too narrow: give the "
    "design's own weights, or none."
)


class ProxyWording(Wording):
    """The words of a proxy model, and the seen units' figures that stand beside it."""

    model: ProxyModel

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        """The seen units' weighted mean, on the quantity's scale; and a share's logical bounds."""
        data = self.model.data
        name = quantity.removesuffix("_all")
        if name not in names_of(self.model.data.estimands):
            return {}
        seen = np.where(data.n > 0, data.patterns.seen_mean, np.nan)
        population = data.population
        lower, upper = data.bounds()
        if name != quantity:
            seen = np.average(data.outcome[data.cell], weights=data.weight)
            population = population.sum()
            lower, upper = (data.patterns.domain_share @ bound for bound in (lower, upper))
        found = {"population": population, "hajek": seen * (population if name == "total" else 1)}
        return found | ({"bound_lower": lower, "bound_upper": upper} if data.is_share else {})

    @override
    def notes(self, quantity: str) -> list[str] | str:
        data = self.model.data
        names = names_of(self.model.data.estimands)
        if quantity not in names:
            return ""
        is_census = (data.n == data.listed) & (data.n == data.population) & (quantity != names[0])
        flags = {
            "none seen: the prior alone": data.n == 0,
            CENSUS: is_census,
        }
        return np.select(list(flags.values()), list(flags), "").tolist()

    @override
    def cautions(self, draws: Draws) -> list[str]:
        model = self.model
        found = [
            _weak(model, draws),
            _impossible(model, draws),
            _unsampled(model),
            _ADJUSTED if _seems_adjusted(model, draws) else "",
        ]
        return [message for message in found if message]

    @override
    def criteria_note(self) -> str:
        return (
            "These score the proxy's regression among the seen units. They are the same for every "
            "φ, and cannot judge it."
        )

    @override
    def reference(self, rows: pd.DataFrame) -> Reference:
        noun = self.model.data.distribution.noun
        if self.model.data.has_nonrespondents:
            return Reference.weighted("respondents", f"respondents' {noun}", rows)
        return Reference.weighted("sample", f"sample's {noun}", rows)

    @override
    def vocabulary(self) -> Vocabulary:
        data = self.model.data
        cause = "nonresponse" if data.has_nonrespondents else "unrecorded selection"
        comparison = "Beside the model stands the estimate from the seen units alone."
        if data.is_share:
            comparison += (
                " The bounds assume nothing: they are the share if no unseen unit is an event, and "
                "if all are."
            )
        return Vocabulary(
            name=self.model.label,
            subject=f"A {self.model.family} under {cause}",
            direct="Seen units",
            meanings={"rho": "Correlation of the proxy and the outcome"},
            definitions={"rho": "the correlation of the proxy and the outcome"},
            comparison=comparison,
            assumptions=design_assumption(data.designed),
        )


def _weak(model: ProxyModel, draws: Draws) -> str:
    data = model.data
    by_domain = draws["rho"].mean(axis=0)
    common = draws.get("rho_all", draws["rho"]).mean()
    names = [name for name, rho in zip(data.domains, by_domain, strict=True) if rho < WEAK]
    if common >= WEAK and not names:
        return ""
    where = f"ρ is {common:.2f}," if common < WEAK else f"in {listing(names, 5)}, ρ is"
    instead = ", or state a shift= instead" if data.is_share and data.has_nonrespondents else ""
    return (
        f"The proxy is weak: {where} below {WEAK}. The covariates say little of how the unseen "
        "units differ, so the interval may be very wide, and still miss. Add covariates that "
        f"predict the outcome{instead}."
    )


def _impossible(model: ProxyModel, draws: Draws) -> str:
    data = model.data
    negative = mixture_of(model).is_impossible(draws)
    shares = negative.mean(axis=0) * (data.patterns.share_seen < 1) * (data.n > 0)
    if shares.max() <= _OFTEN:
        return ""
    names = [name for name, share in zip(data.domains, shares, strict=True) if share > _OFTEN]
    worst = int(shares.argmax())
    phi = np.broadcast_to(draws["phi"].reshape(len(negative), -1), negative.shape)[:, worst]
    remedy = "a smaller phi="
    if fixed_phi(model) is None:
        remedy = f"phi= a prior below about {np.quantile(phi[negative[:, worst]], 0.1):.2f}"
    where = f" in {listing(names, 5)}" if data.has_overall else ""
    how_often = ("up to " if len(names) > 1 else "") + f"{shares.max():.0%}"
    return (
        f"The proxy varies less among the unseen units than the model allows at a large φ{where}: "
        f"their variance would be negative in {how_often} of the draws. Those put the estimate at "
        f"a logical bound. To leave them out, give {remedy}."
    )


def _unsampled(model: ProxyModel) -> str:
    share = model.data.patterns.domain_share @ (model.data.n == 0)
    if share <= _MUCH_OF_THE_POPULATION:
        return ""
    return (
        f"Domains in which nobody was seen hold {share:.0%} of the population. The overall "
        "estimate takes them to be like the seen units. Group by coarser columns, or leave out by=."
    )


def _seems_adjusted(model: ProxyModel, draws: Draws) -> bool:
    """Whether the weights differ, and leave a gap that is far smaller than chance would."""
    data = model.data
    if data.has_nonrespondents or np.ptp(data.weight) == 0:
        return False
    gap = draws["d"] @ data.patterns.domain_share
    return bool(abs(gap.mean()) < gap.std() / 2)

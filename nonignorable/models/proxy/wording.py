"""What a fit of a proxy model says about itself."""

import numpy as np

from nonignorable.inference.estimands import estimands
from nonignorable.models.draws import Draws
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.proxy.mixture import fixed_phi, unseen_variance
from nonignorable.reporting import remarks
from nonignorable.support.errors import listing

WEAK = 0.3
_OFTEN = 0.025
"""A share of the draws that can move the end of a 95% interval."""
_MUCH_OF_THE_POPULATION = 0.05
_ADJUSTED = (
    "The proxy sees only the differences that the weights leave. If they were raked or adjusted to "
    "these covariates, they hide the gap that it needs, and the interval is too narrow: give the "
    "design's own weights, or none."
)


def label(model: ProxyModel) -> str:
    """The baseline goes by the same name as every family's."""
    return remarks.short_label(model)


def notes(model: ProxyModel, quantity: str) -> list[str] | str:
    """What is unusual about each domain."""
    data = model.data
    names = estimands(model)
    if quantity not in names:
        return ""
    is_census = (data.n == data.listed) & (data.n == data.population) & (quantity != names[0])
    flags = {
        "none seen: the prior alone": data.n == 0,
        remarks.CENSUS: is_census,
    }
    return np.select(list(flags.values()), list(flags), "").tolist()


def cautions(model: ProxyModel, draws: Draws) -> list[str]:
    """What limits the proxy."""
    found = [
        _weak(model, draws),
        _impossible(model, draws),
        _unsampled(model),
        _ADJUSTED if _seems_adjusted(model, draws) else "",
    ]
    return [message for message in found if message]


def _weak(model: ProxyModel, draws: Draws) -> str:
    data = model.data
    by_domain = draws["rho"].mean(axis=0)
    common = draws.get("rho_all", draws["rho"]).mean()
    names = [name for name, rho in zip(data.domains, by_domain, strict=True) if rho < WEAK]
    if common >= WEAK and not names:
        return ""
    where = f"ρ is {common:.2f}," if common < WEAK else f"in {listing(names, 5)}, ρ is"
    instead = ", or state a shift= instead" if data.binary and data.has_nonrespondents else ""
    return (
        f"The proxy is weak: {where} below {WEAK}. The covariates say little of how the unseen "
        "units differ, so the interval may be very wide, and still miss. Add covariates that "
        f"predict the outcome{instead}."
    )


def _impossible(model: ProxyModel, draws: Draws) -> str:
    if not model.data.binary:
        return ""
    data = model.data
    negative = unseen_variance(draws) <= 0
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


def criteria_note(model: ProxyModel) -> str:
    """What these criteria are of."""
    return (
        "These score the proxy's regression among the seen units. They are the same for every φ, "
        "and cannot judge it."
    )

"""Differences and ratios between domains.

The likelihood takes the rows as independent, but domains that share clusters err together. One
domain's draws are therefore re-paired with the other's, by a Gaussian copula that has the design's
correlation. Each domain's own posterior is left as it is. Where a modeler's prior or data tie the
two domains together, re-pairing would undo that, so the draws keep their own pairing.
"""

import numpy as np
import pandas as pd

from nonignorable.data.record import domain_name
from nonignorable.design.estimates import Correlation
from nonignorable.diagnostics.draws import normal_scores
from nonignorable.diagnostics.quantities import draws_of
from nonignorable.inference.posterior import Posterior
from nonignorable.models.lineage import is_stock
from nonignorable.models.priors import is_code
from nonignorable.models.shift import revised
from nonignorable.support.errors import InputError, choose
from nonignorable.support.intervals import check_level, hpd

_CHANCE = 4
"""Standard errors within which the draws' own correlation is taken for none."""
_HIGHEST = 0.999
_LARGEST = 1e150
"""A ratio beyond this, whose square would overflow, comes from a share that is as good as 0."""
_UNKNOWN = "the design's correlation of these domains is unknown here, and is not allowed for"


def contrast(
    posterior: Posterior, first: object, second: object, quantity: str | None, level: float
) -> pd.DataFrame:
    """`first` less `second`, and `first` over `second`."""
    model = posterior.as_sampled
    level = check_level(level)
    if not model._estimands():
        raise InputError("This fit has coefficients alone, and no domains. Use predict for those.")
    usual = min(model._estimands(), key=lambda estimand: estimand.is_finite)
    quantity = quantity or usual.name
    names = [domain_name(first), domain_name(second)]
    a, b = (
        model.data.domains.index(choose("domain", name, model.data._estimated_domains()))
        for name in names
    )
    if a == b:
        raise InputError(f"Both domains are {names[0]!r}. Name two different ones.")
    values = draws_of(posterior, quantity)
    if values.ndim == 1 or np.isnan(values[:, [a, b]]).any():
        raise InputError(
            f"{quantity!r} has no value in these two domains. Contrast {usual.name!r}."
        )
    remark = ""
    pair, design = values[:, [a, b]], Correlation()
    if np.ptp(pair, axis=0).all():
        design = model._design_correlation(quantity, posterior.draws, pair, a, b)
    correlation = design.of_errors * design.reliance
    if np.isnan(correlation):
        remark = _UNKNOWN
    elif correlation:
        leader = model._source_of(quantity)
        if _tied(posterior, leader, a, b):
            remark = (
                "the model ties these domains, so this leaves out their design correlation of "
                f"{correlation:.2f}"
                + (f", but for the {design.stated:.2f} that it states" if design.stated else "")
            )
            correlation = design.stated
        else:
            values, correlation = _paired(posterior.draws[leader], a, b, design)
            paired = {leader: values}
            if leader != quantity:
                paired = revised(
                    model, posterior.draws, paired, posterior.settings.stream("contrast")
                )
            values = paired[quantity]
    with np.errstate(divide="ignore", invalid="ignore"):
        results = {"difference": values[:, a] - values[:, b], "ratio": values[:, a] / values[:, b]}
    why = "the second share can be 0: contrast p"
    if not usual.is_share:
        why = "the second's interval holds 0"
        lower, upper = hpd(values[:, b], level)
        if lower <= 0 <= upper:
            results["ratio"] = np.full(len(values), np.nan)
    rows = []
    for kind, found in results.items():
        row = {"first": names[0], "second": names[1], "quantity": quantity, "contrast": kind}
        draws = np.where(np.abs(found) < _LARGEST, found, np.inf)
        defined = bool(np.isfinite(draws).all())
        rows.append(
            row
            | _described(draws, level)
            | {
                "probability_greater": float(np.mean(values[:, a] > values[:, b])),
                "design_correlation": correlation,
                "note": remark if defined else f"undefined, since {why}",
            }
        )
    return pd.DataFrame(rows)


def _described(draws: np.ndarray, level: float) -> dict[str, float]:
    """Blanks, unless every draw is finite."""
    names = ("mean", "median", "sd", "lower", "upper")
    if not np.isfinite(draws).all():
        return dict.fromkeys(names, np.nan)
    numbers = (draws.mean(), np.median(draws), draws.std(ddof=1), *hpd(draws, level))
    return dict(zip(names, map(float, numbers), strict=True))


def _paired(values: np.ndarray, a: int, b: int, design: Correlation) -> tuple[np.ndarray, float]:
    """Draws by domains in which two have the design's correlation; and how much of it they took.

    What they share for other reasons, such as a hierarchy, stays, and is no sampling error.
    """
    values, scores = values.copy(), normal_scores(values[:, [a, b]].T)
    own = np.corrcoef(scores)[0, 1]
    other = own - design.stated
    other *= abs(other) > _CHANCE / np.sqrt(len(values))
    correlation = float(design.of_errors * min(design.reliance, 1 - abs(other)))
    wanted = np.clip(other + correlation, -_HIGHEST, _HIGHEST)
    residual = scores[1] - own * scores[0]
    mixed = wanted * scores[0] + np.sqrt((1 - wanted**2) / (1 - own**2)) * residual
    values[np.argsort(mixed), b] = np.sort(values[:, b])
    return values, correlation


def _tied(posterior: Posterior, leader: str, a: int, b: int) -> bool:
    """Whether something that a modeler wrote makes the two domains depend on each other."""
    model = posterior.as_sampled
    if "P" in posterior.additions.names:
        return True
    plain = not any(map(is_code, model.priors.values()))
    if is_stock(model) and plain and not posterior.extended:
        return False
    scores = normal_scores(posterior.draws[leader][:, [a, b]].T)
    return bool(abs(np.corrcoef(scores)[0, 1]) > _CHANCE / np.sqrt(posterior.settings.total))

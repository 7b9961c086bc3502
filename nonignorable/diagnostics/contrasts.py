"""Differences and ratios between domains, or between categories.

The likelihood takes the rows as independent, but domains that share clusters err together. One
domain's draws are therefore re-paired with the other's, by a Gaussian copula that has the design's
correlation. Each domain's own posterior is left as it is. Where a modeler's prior or data tie the
two domains together, re-pairing would undo that, so the draws keep their own pairing.
"""

from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL, domain_name
from nonignorable.design.estimates import Correlation
from nonignorable.diagnostics.draws import normal_scores
from nonignorable.diagnostics.quantities import all_draws, draws_of
from nonignorable.inference.posterior import Posterior
from nonignorable.models.base import Model
from nonignorable.models.categories import DIMS, of_category
from nonignorable.models.lineage import is_stock
from nonignorable.models.priors import is_code
from nonignorable.models.shift import revised
from nonignorable.support.errors import InputError, choose, listing
from nonignorable.support.intervals import check_level, hpd

BETWEEN = ("categories", "domains")
_CHANCE = 4
"""Standard errors within which the draws' own correlation is taken for none."""
_HIGHEST = 0.999
_LARGEST = 1e150
"""A ratio beyond this, whose square would overflow, comes from a share that is as good as 0."""
_UNKNOWN = "the design's correlation of these domains is unknown here, and is not allowed for"


def contrast(
    posterior: Posterior,
    first: object,
    second: object,
    quantity: str | None,
    level: float,
    between: str | None = None,
) -> pd.DataFrame:
    """`first` less `second`, and `first` over `second`."""
    model = posterior.as_sampled
    level = check_level(level)
    if not model._estimands():
        raise InputError("This fit has coefficients alone, and no domains. Use predict for those.")
    usual = min(model._estimands(), key=lambda estimand: estimand.is_finite)
    quantity = quantity or usual.name
    names = [domain_name(first), domain_name(second)]
    if _are_categories(model, names, between):
        return _of_categories(posterior, names, quantity, level)
    a, b = (
        model.data.domains.index(choose("domain", name, model.data._estimated_domains()))
        for name in names
    )
    if a == b:
        raise InputError(f"Both domains are {names[0]!r}. Name two different ones.")
    if model._categories:
        return _in_each_category(posterior, names, (a, b), quantity, level)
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
    about = {"first": names[0], "second": names[1], "quantity": quantity}
    rows = _rows(values[:, [a, b]], level, correlation, remark, is_share=usual.is_share)
    return pd.DataFrame([about | row for row in rows])


def _rows(
    pair: np.ndarray, level: float, correlation: float, remark: str, *, is_share: bool = True
) -> list[dict[str, Any]]:
    """The difference and the ratio, from draws by two."""
    first, second = pair.T
    with np.errstate(divide="ignore", invalid="ignore"):
        results = {"difference": first - second, "ratio": first / second}
    why = "the second share can be 0: contrast p"
    if not is_share:
        why = "the second's interval holds 0"
        lower, upper = hpd(second, level)
        if lower <= 0 <= upper:
            results["ratio"] = np.full(len(pair), np.nan)
    rows = []
    for kind, found in results.items():
        draws = np.where(np.abs(found) < _LARGEST, found, np.inf)
        defined = bool(np.isfinite(draws).all())
        rows.append(
            {"contrast": kind}
            | _described(draws, level)
            | {
                "probability_greater": float(np.mean(first > second)),
                "design_correlation": correlation,
                "note": remark if defined else f"undefined, since {why}",
            }
        )
    return rows


def _are_categories(model: Model[Any], names: list[str], between: str | None) -> bool:
    """Whether two labels are to be taken for categories, and not for domains."""
    if between is not None and choose("between", between, BETWEEN) == BETWEEN[1]:
        return False
    if between is not None and not model._categories:
        raise InputError("This fit has no categories. Leave out between= (--between).")
    known = set(names) & set(model._categories), set(names) & set(model.data.domains)
    if model._categories and not any(known):
        return len(model.data.domains) == 1 or between is not None
    if between is None and len(known[0]) == len(known[1]) == 2:
        raise InputError(
            f"{listing(names)} are both categories and domains. Say which, as between='categories' "
            "or between='domains' (--between)."
        )
    return between is not None or len(known[0]) > len(known[1])


def _shares(posterior: Posterior, quantity: str) -> np.ndarray:
    """Draws by domains by categories."""
    if (values := all_draws(posterior, quantity)).ndim != 3 or quantity not in DIMS:
        raise InputError(f"{quantity!r} is no share of the categories. Contrast 'p' or 'P'.")
    return values


def _of_categories(
    posterior: Posterior, names: list[str], quantity: str, level: float
) -> pd.DataFrame:
    """Two categories in each domain. Clusters may oppose them more than the draws do."""
    model, values = posterior.as_sampled, _shares(posterior, quantity)
    a, b = (model._categories.index(choose("category", name, model._categories)) for name in names)
    if a == b:
        raise InputError(f"Both categories are {names[0]!r}. Name two different ones.")
    correlations, domains = model._correlation_of_categories(a, b), model.data.domains
    pairs = {at: values[:, at, [a, b]] for at in np.flatnonzero(model.data._estimated()).tolist()}
    if f"{quantity}_all" in posterior.draws:
        pairs[-1] = posterior.draws[f"{quantity}_all"][:, [a, b]]
    rows = []
    for at, pair in pairs.items():
        correlation = correlations[at] if len(model._categories) > 2 else np.inf
        remark = _UNKNOWN.replace("domains", "categories") * bool(np.isnan(correlation))
        own = np.corrcoef(normal_scores(pair.T))[0, 1] if np.ptp(pair, axis=0).all() else -1.0
        if correlation < own:
            pair = _paired(pair, 0, 1, Correlation(correlation, 1.0, own))[0]
        about = {"domain": OVERALL if at < 0 else domains[at], "first": names[0]}
        about |= {"second": names[1], "quantity": quantity}
        shown = np.nan if np.isnan(correlation) else min(correlation, own)
        rows += [about | row for row in _rows(pair, level, shown, remark)]
    return pd.DataFrame(rows)


def _in_each_category(
    posterior: Posterior, names: list[str], places: tuple[int, int], quantity: str, level: float
) -> pd.DataFrame:
    """Two domains, in each category's share."""
    model, values, rows = posterior.as_sampled, _shares(posterior, quantity), []
    if np.isnan(values[:, places]).any():
        raise InputError(f"{quantity!r} has no value in these two domains. Contrast 'p'.")
    is_plain = is_stock(model) and not (
        posterior.extended or any(map(is_code, model.priors.values()))
    )
    for at, label in enumerate(model._categories):
        pair, design = values[:, places, at], Correlation()
        if np.ptp(pair, axis=0).all():
            draws = of_category(posterior.draws, posterior.dims, at)
            design = model._of_category(at)._design_correlation(quantity, draws, pair, *places)
        correlation = design.of_errors * design.reliance
        if correlation and not is_plain:
            correlation = np.nan
        elif correlation and not np.isnan(correlation):
            pair, correlation = _paired(pair, 0, 1, design)
        about = {"first": names[0], "second": names[1], "quantity": quantity, "category": label}
        remark = _UNKNOWN * bool(np.isnan(correlation))
        rows += [about | row for row in _rows(pair, level, correlation, remark)]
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

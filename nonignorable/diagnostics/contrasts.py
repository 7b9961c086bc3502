"""Differences and ratios between domains.

The model's domains are independent, but domains that share clusters err together. One domain's
draws are therefore re-paired with the other's, by a Gaussian copula that has the design's
correlation. Each domain's own posterior is left as it is.
"""

import numpy as np
import pandas as pd

from nonignorable.data.record import domain_name
from nonignorable.diagnostics.draws import hpd, normal_scores
from nonignorable.diagnostics.summary import check_level, draws_of, stream
from nonignorable.errors import InputError, choose
from nonignorable.inference.posterior import Posterior
from nonignorable.models.proportion.base import SelectionModel


def contrast(
    posterior: Posterior, first: object, second: object, quantity: str, level: float
) -> pd.DataFrame:
    """`first` less `second`, and `first` over `second`."""
    model, level = posterior.model, check_level(level)
    names = [domain_name(first), domain_name(second)]
    a, b = (model.data.domains.index(choose("domain", name, model.data.domains)) for name in names)
    if a == b:
        raise InputError(f"Both domains are {names[0]!r}. Name two different ones.")
    values, correlation = draws_of(posterior, quantity), 0.0
    if values.ndim == 1 or np.isnan(values[:, [a, b]]).any():
        raise InputError(f"{quantity!r} has no value in these two domains. Contrast 'p'.")
    if isinstance(model, SelectionModel) and (correlation := _correlation(posterior, model, a, b)):
        if quantity not in ("p", "P"):
            raise InputError(f"With strata or clusters, contrast 'p' or 'P', not {quantity!r}.")
        rates, rng = posterior.draws[model.rate].copy(), stream(posterior, "contrast")
        scores = normal_scores(rates[:, [a, b]].T)
        own = np.corrcoef(scores)[0, 1]
        wanted = np.clip(own + correlation, -0.99, 0.99)
        mixed = wanted * scores[0] + np.sqrt((1 - wanted**2) / (1 - own**2)) * (
            scores[1] - own * scores[0]
        )
        rates[np.argsort(mixed), b] = np.sort(rates[:, b])
        values = model.complete(posterior.draws | {model.rate: rates}, rng)[quantity]
    with np.errstate(divide="ignore", invalid="ignore"):
        results = {"difference": values[:, a] - values[:, b], "ratio": values[:, a] / values[:, b]}
    rows = []
    for kind, draws in results.items():
        row = {"first": names[0], "second": names[1], "quantity": quantity, "contrast": kind}
        defined = bool(np.isfinite(draws).all())
        numbers = (
            (draws.mean(), np.median(draws), draws.std(ddof=1), *hpd(draws, level))
            if defined
            else (np.nan,) * 5
        )
        rows.append(
            row
            | dict(
                zip(("mean", "median", "sd", "lower", "upper"), map(float, numbers), strict=True)
            )
            | {
                "probability_greater": float(np.mean(values[:, a] > values[:, b])),
                "design_correlation": correlation,
                "note": "" if defined else "undefined, since the second share can be 0: contrast p",
            }
        )
    return pd.DataFrame(rows)


def _correlation(posterior: Posterior, model: SelectionModel, a: int, b: int) -> float:
    """The design's correlation of two estimates, as far as each posterior rests on its own data."""
    share = model.data.share
    variances = share.variance[[a, b]]
    if not model.data.designed or not share.varies[[a, b]].all():
        return 0.0
    sizes = np.sum(model.effective_counts(), axis=0)[[a, b]]
    reliance = sizes / (sizes + np.median(posterior.draws.get("tau_p", 2)))
    return float(share.covariance(a, b) * np.sqrt((reliance / variances).prod()))

"""Whether a linear regression's errors have the shape that it states.

A mean hardly depends on that shape. A median, a poverty rate and a Gini coefficient do, and so does
a mean that comes back through a transform.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from nonignorable.design.estimates import effective
from nonignorable.models import statement
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.lineage import is_stock, overrides
from nonignorable.models.regression.changes import changes_of
from nonignorable.models.regression.design_error import as_the_sample_sees_it
from nonignorable.models.regression.sums import Formulated

if TYPE_CHECKING:
    from nonignorable.models.regression.base import RegressionModel

_LEVELS = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
_DRAWS, _VALUES = 60, 2_000_000
_BEYOND_CHANCE, _HEAP = 3.3, 0.08
_FEWEST_BEYOND = 10
"""The rows that must be expected in a tail, for it to be judged."""


def misfit(model: RegressionModel, draws: Draws) -> str:
    """How the sample's errors differ from those of new samples, if by more than chance."""
    if not changes_of(model).is_stated:
        return ""
    observed, expected, new = _beside_new_samples(model, draws)
    weight = effective(model.data.weight if model.uses_weights else np.ones(len(expected[0])))
    weight *= min(1.0, model.worth().sum() / weight.sum())
    errors, new_errors = observed - expected, new - expected
    errors -= np.average(errors, axis=1, weights=weight, keepdims=True)
    rank = np.argsort(np.argsort(expected.mean(axis=0))) / max(weight.size - 1, 1) - 0.5
    is_small = [
        (np.abs(own) <= np.median(np.abs(new_errors))).mean(axis=0) for own in (errors, new_errors)
    ]
    trend = (is_small[0] - is_small[1]) * rank * 12**0.5
    if (
        np.ptp(expected.mean(axis=0)) > 0
        and _largest(trend[None], np.array([0.5]), weight) > _BEYOND_CHANCE
    ):
        return f"their spread {'falls' if trend @ weight > 0 else 'grows'} as the prediction grows"

    cuts = np.quantile(new_errors, _LEVELS)
    gaps = np.array([(errors <= cut).mean(axis=0) for cut in cuts]) - _LEVELS[:, None]
    if _largest(gaps, _LEVELS, weight) > _BEYOND_CHANCE:
        return _in_words(gaps @ weight)

    cuts = np.quantile(new, _LEVELS)
    gaps = np.array([(observed <= cut).mean(axis=0) - (new <= cut).mean(axis=0) for cut in cuts])
    if _largest(gaps, _LEVELS, weight, are_residuals=True) > _BEYOND_CHANCE:
        return "the outcomes' quantiles are not those that it predicts"
    return ""


def heaping(model: RegressionModel) -> str:
    """A value that many units share, if the model takes the outcome to be continuous."""
    values, place, rows = np.unique(model.data.outcome, return_inverse=True, return_counts=True)
    shares = np.bincount(place, model.data.weight) / model.data.weight.sum()
    most = int(np.argmax(shares * (rows >= _FEWEST_BEYOND)))
    is_heaped = rows[most] >= _FEWEST_BEYOND and shares[most] > _HEAP
    if not is_heaped or overrides(model, "outcome_distribution"):
        return ""
    return f"{shares[most]:.0%} of the outcomes are exactly {values[most]:g}"


def _beside_new_samples(model: RegressionModel, draws: Draws) -> tuple[np.ndarray, ...]:
    """Draws by rows of the outcomes, their means and new ones, on the regression's scale."""
    data, rng = model.data, np.random.default_rng(0)
    count = int(np.clip(_VALUES // data.outcome.size, 20, _DRAWS))
    kept = np.linspace(0, size_of(draws) - 1, count).astype(int)
    draws = {name: values[kept] for name, values in draws.items()}
    observed = data.modelled(draws["power"][:, None] if "power" in draws else None)
    if is_stock(model):
        expected = Formulated.of(model, draws, data.sample, True).predictor().T
        new = rng.normal(expected, draws["sigma"][:, None])
    else:

        def write(built: Any) -> list[Any]:
            seen = as_the_sample_sees_it(model, built)
            outcomes = seen.outcome_distribution(built, data.sample)
            return [
                seen.expected(built, data.sample),
                statement.for_each(outcomes, len(data.sample)),
            ]

        expected, new = statement.expressions(model, draws, "indicators", write, rng)
    return np.broadcast_to(observed, new.shape), expected, new


def _largest(
    gaps: np.ndarray, levels: np.ndarray, weight: np.ndarray, *, are_residuals: bool = False
) -> float:
    """The largest weighted mean of the rows' `gaps` at any level, in its standard errors."""
    relative = weight / weight.sum()
    size = min(weight.sum(), 1 / (relative @ relative))
    variance = gaps**2 @ relative**2 / (size * (relative @ relative))
    variance = np.maximum(variance, levels * (1 - levels) / size / (4 if are_residuals else 1))
    is_judged = np.minimum(levels, 1 - levels) * size >= _FEWEST_BEYOND
    return float(np.max(np.abs(gaps @ relative) / np.sqrt(variance) * is_judged))


def _in_words(gaps: np.ndarray) -> str:
    """From the weighted excess of errors that lie below each of the `_LEVELS`."""
    low, middle, high = gaps[2:4].mean(), gaps[4], gaps[5:7].mean()
    if abs(middle) > abs(high - low) / 2:
        return f"they are more skewed to the {'right' if middle > 0 else 'left'}"
    return f"their tails are {'heavier' if high > low else 'lighter'}"


def _sentence(model: RegressionModel, found: str) -> tuple[str, str]:
    remedy = "Try transform='power', or state another distribution in a subclass."
    if model.data.transform is not None or not is_stock(model):
        remedy = "Try other covariates, or state another distribution in a subclass."
    if model.data.transform is not None and "power" not in model.priors:
        remedy = "Try transform='power'."
    return f"The errors do not have the shape that the model states: {found}.", remedy


def mean_caution(model: RegressionModel, draws: Draws) -> list[str]:
    """A warning for a transformed fit, whose means depend on the shape."""
    if not (found := misfit(model, draws)):
        return []
    fault, remedy = _sentence(model, found)
    return [
        f"{fault} Means come back through the transform by that shape, so their intervals may "
        f"cover less often than they claim. {remedy}"
    ]


def indicators_caution(model: RegressionModel, found: str, is_corrected: bool) -> list[str]:
    """A warning for any indicator, given what `misfit` has `found`."""
    if not found:
        return []
    fault, remedy = _sentence(model, found)
    effect = "So the indicators may be biased, and their"
    if is_corrected:
        effect = (
            "So the indicators for 'all' are corrected by the weighted sample, and may differ from "
            "the domains' together. Those still rest on the shape, and their"
        )
    if is_corrected and len(model.data.domains) == 1:
        return [f"{fault} So the indicators are corrected by the weighted sample. {remedy}"]
    warning = (
        f"{fault} {effect} intervals may cover less often than they claim, above all for the Gini "
        f"coefficient and for far quantiles. {remedy}"
    )
    return [warning]

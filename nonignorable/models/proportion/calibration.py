"""What a row is worth, once its weight has been replaced by that of its cell.

A sample that misses a few heavily weighted events understates both the share and its variance, so
an interval that matches the observed variance covers too seldom. The allowances here all vanish
with equal weights, and fade as the sample grows. Their constants come from the coverage study.
"""

import numpy as np
from scipy import special

from nonignorable.design.estimates import DesignEstimate, quotient

CLASSES = 61
"""Classes of weight for the trend. A prime number of them puts no round weight on a boundary."""
_SLOPE_SD = 3.0
_SWAPS = 2.0
_SKEW_WIDENING = 0.4


def weight_classes(others: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Rows of counts, events and squared weights, in classes of equal width in log weight.

    Each outcome's weights come heaviest first. The squares are relative to the heaviest of all.
    """
    ends = np.concatenate([others[:1], others[-1:], events[:1], events[-1:]])
    cuts = (ends.min() / ends.max()) ** (np.arange(1, CLASSES) / CLASSES)
    table = np.zeros((3, CLASSES))
    for outcome, weights in enumerate((others, events)):
        relative = weights / ends.max()
        starts = np.append(0, relative.size - np.searchsorted(relative[::-1], cuts))
        counts = np.diff(starts, append=relative.size)
        table[: outcome + 1] += counts
        table[2, counts > 0] += np.add.reduceat(relative**2, starts[counts > 0])
    return table


def trend(counts: np.ndarray, events: np.ndarray, log_weight: np.ndarray) -> np.ndarray:
    """Each class's event rate, by logistic regression on log weight within each domain.

    A wide normal prior keeps the slope finite when the weights separate the outcomes.
    """
    n = counts.sum(axis=1)
    overall = quotient(events.sum(axis=1), n, 0.0)
    rates = overall[:, None] * np.ones(counts.shape)
    mixed = (overall > 0) & (overall < 1)
    centre = quotient((counts * log_weight).sum(axis=1), n, 0.0)
    counts, events = counts[mixed], events[mixed]
    x = (log_weight - centre[:, None])[mixed] * (counts > 0)
    terms = np.stack([np.ones(x.shape), x], axis=1)
    precision = np.array([0, _SLOPE_SD**-2])
    line = special.logit(overall[mixed])[:, None] * [1, 0]
    for _ in range(200):
        rate = special.expit(np.einsum("dk,dkc->dc", line, terms))
        gradient = np.einsum("dkc,dc->dk", terms, events - counts * rate) - precision * line
        curvature = np.einsum("dkc,dlc,dc->dkl", terms, terms, counts * rate * (1 - rate))
        step = np.linalg.solve(curvature + np.diag(precision + 1e-12), gradient[..., None])[..., 0]
        reach = np.abs(np.einsum("dk,dkc->dc", step, terms)).max(axis=1)
        if np.all(reach < 1e-10):
            break
        # Newton's step, shortened so that it cannot overshoot a logistic likelihood.
        line += step * quotient(np.log1p(reach), reach, 1.0)[:, None]
    rates[mixed] = rate
    return rates


def cautious_variance(
    classes: np.ndarray, heaviest: np.ndarray, share: DesignEstimate
) -> np.ndarray:
    """The variance from the weights alone, or its expectation under the trend if that is larger.

    `heaviest` is the largest weight's share of the total. The trend may be wrong, so it adds no
    more than the rarer outcome on two more units of that weight would.
    """
    counts, events, squares = classes.transpose(1, 0, 2)
    rate = trend(counts, events, 0.5 * np.log(np.maximum(quotient(squares, counts, 1.0), 1e-300)))
    p, observed = share.estimate[:, None], share.unit_variance
    expected = heaviest**2 * (squares * (rate * (1 - p) ** 2 + (1 - rate) * p**2)).sum(axis=1)
    most = observed + _SWAPS * heaviest**2 * np.abs(1 - 2 * share.estimate)
    return np.clip(expected, observed, most)


def weight_factor(
    counts: np.ndarray, weight_total: np.ndarray, variance: np.ndarray, share: DesignEstimate
) -> np.ndarray:
    """The factor, at most 1, by which to multiply each domain's counts.

    With counts times c, the posterior variance is about data/c + prior/c², where the prior adds one
    unit of each outcome. We solve for the c that gives `variance` plus two such units from the
    heavy bins. Then the interval is widened for the skewness that the cells do not show.
    """
    mass = quotient(weight_total, weight_total.sum(axis=(1, 2), keepdims=True), 0.0)
    bin_mass = mass.sum(axis=1, keepdims=True)
    bin_weight = quotient(bin_mass, counts.sum(axis=1, keepdims=True), 0.0)
    weight = np.where(counts > 0, quotient(mass, counts, 0.0), bin_weight)
    residual = weight * (np.arange(2) - share.estimate[:, None])[..., None]

    def moment(units: np.ndarray, power: int) -> np.ndarray:
        return np.asarray((units * residual**power).sum(axis=(1, 2)))

    cubes = bin_mass * bin_weight**2
    data, prior = moment(counts, 2), moment(bin_mass, 2)
    target = variance + moment(quotient(cubes, cubes.sum(axis=2, keepdims=True), 0.0), 2)
    matched = quotient(data + np.sqrt(data**2 + 4 * prior * target), 2 * target, 1.0)
    hidden = np.abs(share.skewness) - np.abs(quotient(moment(counts, 3), data**1.5, 0.0))
    factor = np.minimum(matched, 1) * np.exp(-2 * _SKEW_WIDENING * np.maximum(hidden, 0))
    # A hundredth of an observation in all is as good as none, and keeps the counts in range.
    factor = np.maximum(factor, 0.01 / np.maximum(share.n, 1))
    return np.where((share.n > 0) & (factor < 1 - 1e-9), factor, 1.0)


def format_1_factor(arrays: dict[str, np.ndarray]) -> np.ndarray:
    """The factor that a fit saved in format 1 was sampled with, from the arrays that it holds."""
    counts, weight_total = arrays["counts"], arrays["weight_total"]
    total = weight_total.sum(axis=(1, 2), keepdims=True)
    squares = quotient(quotient(weight_total, total, 0.0) ** 2, counts, 0.0)
    residual = (np.arange(2) - arrays["share_estimate"][:, None])[..., None] ** 2
    dealt = quotient(counts, counts.sum(axis=1, keepdims=True), 0.0)
    averaged = quotient(arrays["square_total"][:, None], total**2, 0.0) * dealt * residual
    actual = np.maximum(arrays["share_unit_variance"], averaged.sum(axis=(1, 2)))
    binning = np.where(
        actual > 0,
        quotient((squares * residual).sum(axis=(1, 2)), actual, 1.0),
        squares.sum(axis=(1, 2)) * arrays["share_kish_units"],
    )
    degrees_of_freedom = np.maximum(arrays["share_freedom"], 1)
    limited = np.minimum(degrees_of_freedom, 6 + 2 * arrays["share_dominant"])
    dominance = (special.stdtrit(degrees_of_freedom, 0.975) / special.stdtrit(limited, 0.975)) ** 2
    return np.where(arrays["share_n"] > 0, np.minimum(binning, 1), 1.0) * dominance

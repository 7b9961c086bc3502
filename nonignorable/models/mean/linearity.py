"""Tests of the straight line and the equal variance that the predictive model assumes."""

import numpy as np
from scipy import special


def _added_term(response: np.ndarray, base: list[np.ndarray], term: np.ndarray) -> float:
    """The p-value of the t test for one more term in a regression."""
    design = np.column_stack([np.ones(term.size), *base])
    both = np.column_stack([response, term])
    left, extra = (both - design @ np.linalg.lstsq(design, both)[0]).T
    degrees_of_freedom = term.size - design.shape[1] - 1
    if degrees_of_freedom < 2 or min(left.var() / max(response.var(), 1e-300), extra.var()) < 1e-18:
        return 1.0
    explained = (left @ extra) ** 2 / ((left @ left) * (extra @ extra))
    return float(special.betainc(degrees_of_freedom / 2, 0.5, max(1 - explained, 0)))


def departures(outcome: np.ndarray, size: np.ndarray, threshold: float = 0.01) -> list[str]:
    """The ways in which a standardised outcome departs from the model, each with its p-value."""
    slope, intercept = np.polyfit(size - size.mean(), outcome, 1)
    residual = outcome - intercept - slope * (size - size.mean())
    if residual.std() < 1e-9:
        return []
    tests = {
        "is curved in size": min(
            2 * min(_added_term(outcome, [size], term) for term in (np.log(size), size**2)), 1
        ),
        "has a spread that changes with size": _added_term(np.abs(residual), [], np.log(size)),
    }
    return [f"{fault} (p = {p:.1g})" for fault, p in tests.items() if p < threshold]

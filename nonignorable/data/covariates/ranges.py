"""Amounts that are out of place: codes for no answer, and two files in different units."""

from collections.abc import Collection, Mapping

import numpy as np

from nonignorable.readers.filters import filter_name

FAR = 0.5
"""How far beyond a range a value is far, as a share of that range."""
_HIGH_CODES = [9, *(10**digits - less for digits in range(2, 10) for less in (1, 2, 3))]
_HIGH_CODES += [int(digit * length) for digit in "78" for length in range(2, 8)]
_LOW_CODES = [*range(-9, 0), *(-code for code in _HIGH_CODES), -666666666]
_FAR_FROM_A_SURVEY, _MANY = 10, 0.05
"""A survey lacks a skewed covariate's largest values, so a row must lie further, or many must."""


def stray_codes(name: str, values: np.ndarray, labelled: Collection[float] = ()) -> list[str]:
    """A note if repeated values such as 999 or -9 lie apart from all the others in one file."""
    is_code = np.isin(values, _HIGH_CODES[1:] + _LOW_CODES)
    rest = values[~is_code & (values != _HIGH_CODES[0])]
    if not rest.size or not np.ptp(rest):
        return []
    low, high = rest.min(), rest.max()
    is_high = np.isin(values, _HIGH_CODES) & (values - high > max(FAR * (high - low), 3))
    is_low = is_code & (values < 0) & (low >= 0) & (low - values > max((high - low) / 20, 2))
    strays = values[(is_high | is_low) & ~np.isin(values, list(labelled))]
    if strays.size < 2 or (is_code & ~is_low & (values < 0)).any():
        return []
    return [
        f"Column {name!r} has {_listed(strays)} in {strays.size:,} rows, and otherwise runs from "
        f"{low:g} to {high:g}. That was used as an amount. {_remedy(name, strays)}"
    ]


def beyond_the_frame(
    sample: Mapping[str, np.ndarray],
    frame: Mapping[str, np.ndarray],
    *,
    is_survey: bool,
    of_cells: bool,
) -> list[str]:
    """A note for each amount of which the sample has values that its population could not."""
    notes = []
    for name, values in sample.items():
        low, high = frame[name].min(), frame[name].max()
        beyond = np.maximum(low - values, values - high)
        is_far = beyond > FAR * (high - low) + 1e-4 * abs(high)
        if is_survey and is_far.mean() < _MANY:
            is_far &= beyond > _FAR_FROM_A_SURVEY * (high - low)
        may_be_means = of_cells and np.isin(values, frame[name]).mean() < 0.5
        if may_be_means and low - FAR * abs(low) <= values.mean() <= high + FAR * abs(high):
            continue  # A cell's mean says nothing of its units' range.
        is_code = np.isin(values, _HIGH_CODES[1:] + _LOW_CODES) & (beyond > 2)
        is_code &= is_far | (np.count_nonzero(is_code) > max(1, np.sum(~is_code & (beyond > 0))))
        if is_far.any() or is_code.any():
            remedy = "Check that both files have the same unit of measure, and the same population."
            if not (is_far & ~is_code).any():
                remedy = _remedy(name, values[is_code])
            notes.append(
                f"{np.count_nonzero(is_far | is_code):,} of the sample's {values.size:,} rows lie "
                f"far outside the frame's range: {_spans(name, values, frame[name])}. {remedy}"
            )
    return notes


def in_smaller_units(
    sample: Mapping[str, np.ndarray], frame: Mapping[str, np.ndarray]
) -> list[str]:
    """Another frame may be a narrow part of the first, but hardly one near 0 in an amount."""
    return [
        f"The frame's values are all far smaller than most of the sample's: "
        f"{_spans(name, values, frame[name])}. Check that both have the same unit of measure."
        for name, values in sample.items()
        if np.median(np.abs(values)) > 10 * np.abs(frame[name]).max()
        and np.unique(frame[name]).size > 5
    ]


def _spans(name: str, sample: np.ndarray, frame: np.ndarray) -> str:
    return (
        f"{name!r} runs from {sample.min():g} to {sample.max():g} in the sample, and from "
        f"{frame.min():g} to {frame.max():g} in the frame"
    )


def _listed(codes: np.ndarray) -> str:
    return ", ".join(f"{code:.0f}" for code in np.unique(codes))


def _remedy(name: str, codes: np.ndarray) -> str:
    condition = f"{filter_name(name)} not in ({_listed(codes)})"
    return (
        "If it is a code for no answer, make it blank, or leave those rows out with where= "
        f'(--where) "{condition}".'
    )

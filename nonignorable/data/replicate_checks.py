"""Whether replicate weights look as their method says, and belong to the main weight."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from nonignorable.readers.options import option
from nonignorable.support.errors import InputError, listing

_VALUES_INSPECTED = 2_000_000
_LEAST, _MOST = 0.6, 1.9
"""What adjusting the weights, or a sampling fraction, can make of a sum that should be 1."""


class Inspection:
    """Some rows of the replicates, as multipliers of the main weight."""

    def __init__(
        self,
        names: list[str],
        columns: tuple[np.ndarray, ...],
        weight: np.ndarray,
        drawn: np.ndarray,
    ) -> None:
        rows = drawn
        if drawn.size > (most := max(_VALUES_INSPECTED // len(names), 5000)):
            rows = drawn[np.random.default_rng(0).integers(drawn.size, size=most)]
        self._names, self._weight = names, weight[rows]
        self._replicates = np.array([values[rows] for values in columns])
        multipliers = np.clip(self._replicates / self._weight, -1e50, 1e50)
        # A unit that was taken with certainty has its own weight in every replicate.
        self._multipliers = multipliers[:, (np.abs(multipliers - 1) > 0.05).any(axis=0)]

    def check_whole_weights(self) -> None:
        """Refuse multipliers, and other columns that a pattern caught."""
        remedy = (
            "Replicates must be whole weights, on the scale of the main one. If they are "
            "multipliers, multiply them by it. If a pattern caught another column, narrow it."
        )
        names, full = self._names, self._weight
        sums = self._replicates.sum(axis=1) / full.sum()
        # One bootstrap sample of a few uneven clusters may be far off, so the others set the limit.
        typical = np.median(sums)
        limit = max(0.9, 20 * np.median(np.abs(sums - typical)))
        for index in np.flatnonzero((np.abs(sums - 1) > limit) | (not 0.5 < typical < 2))[:1]:
            raise InputError(
                f"Column {names[index]!r} sums to {sums[index]:.3g} times the weights. {remedy}"
            )
        average = self._replicates.mean(axis=0)
        if np.std(average) < 0.3 * np.std(full) and np.std(full) > 0.1 * full.mean():
            raise InputError(
                f"The replicates {names[0]!r} to {names[-1]!r} do not follow the weights. {remedy}"
            )

    def of_two_sets(self) -> list[str]:
        """A note if the names are of more than one series."""
        stems = Counter(re.sub(r"\d+", "#", name) for name in self._names)
        if len(stems) in (1, len(self._names)):
            return []
        firsts = {re.sub(r"\d+", "#", name): name for name in reversed(self._names)}
        return [
            f"The pattern matches columns of {len(stems)} kinds, such as "
            f"{listing((firsts[stem] for stem in stems), 3)}. If some are not replicates of this "
            "weight, the standard errors are wrong. Narrow the pattern, as with [0-9] before the *."
        ]

    def of_part_of_a_set(self, header: Sequence[str]) -> list[str]:
        """A note if the file has more columns of the same series."""
        stems = {re.sub(r"\d+", "#", name) for name in self._names}
        known = set(self._names)
        others = [own for own in header if own not in known and re.sub(r"\d+", "#", own) in stems]
        if len(others) < 2:  # The main weight may be numbered 0.
            return []
        return [
            f"The pattern leaves out {listing(others, 3)}, which are named like the replicates. "
            "If they are replicates too, the standard errors are wrong. Widen the pattern."
        ]

    def of_another_weight(self) -> list[str]:
        """Over the replicates, a row's weight averages its main one, but for chance."""
        if not self._multipliers.size:
            return []
        departures = self._multipliers - 1
        steady = departures.mean(axis=0) ** 2 / (departures**2).mean(axis=0)
        # Half-samples may have one stratum that never changes, so no row counts in full.
        typical = max(np.quantile(steady, 0.7), np.minimum(steady, 0.5).mean())
        if typical <= max(3.5 / len(self._names), 0.02):
            return []
        gap = np.abs(departures.mean(axis=0)).mean()
        return [
            f"The replicates {self._names[0]!r} to {self._names[-1]!r} seem to belong to another "
            f"weight: a row's average is typically {gap:.0%} from its main weight. The standard "
            "errors may be far too large. Give the replicates that the survey's guide pairs with "
            "this weight."
        ]

    def of_another_method(self, factors: np.ndarray, fay: float | None) -> list[str]:
        """Under every method, a row's Σ factor × (multiplier − 1)² is about 1.

        It is what one row, drawn by itself, adds to the variance of a total. `fay` is the
        multiplier that half-samples should show.
        """
        if not self._multipliers.size:
            return []
        sums = factors @ (self._multipliers - 1) ** 2
        typical = float(np.median(sums))
        is_off = np.quantile(sums, 0.75) < _LEAST or typical > _MOST
        if not is_off and (fay is None or abs(self._lowered() - fay) <= 0.1):
            return []
        found = f"The replicates look like {self._likeness()}."
        if fay is not None and self._changed() > 0.4:
            found += (
                f" They lower a weight to about {self._lowered():.2f} of itself, where this method "
                f"expects {fay:g}."
            )
        size = f"about {np.sqrt(typical):.2g} times what they should be" if is_off else "wrong"
        return [
            f"{found} As they were declared, the standard errors may be {size}. Check "
            f"{option('replicate_method')} and its factors against the survey's guide."
        ]

    def _lowered(self) -> float:
        """The typical multiplier of a row that is weighted down."""
        lowered = self._multipliers[self._multipliers < 0.95]
        return float(np.median(lowered)) if lowered.size else 1.0

    def _changed(self) -> float:
        return float(np.mean(np.abs(self._multipliers - 1) > 0.2))

    def _likeness(self) -> str:
        multipliers = self._multipliers
        left_out = np.mean(np.abs(multipliers) < 0.01)
        squares = float(np.median(((multipliers - 1) ** 2).sum(axis=0)))
        distance = np.abs(multipliers - 1)
        if left_out and self._changed() < 0.3 and squares < 3:
            if np.mean(multipliers > 1.7) < left_out / 2:
                return "a jackknife ('jk1', or with strata 'jkn')"
            return "a paired jackknife ('jk2')" + (squares > 1.5) * ", with the factor 0.5"
        if np.std(distance) < 0.35 * np.mean(distance):
            if left_out > 0.3:
                return "balanced half-samples ('brr')"
            return f"Fay's half-samples ('fay'), with a factor near {self._lowered():.1f}"
        if left_out > 0.1:
            is_naive = squares < _LEAST * len(multipliers)
            return "a bootstrap ('bootstrap')" + is_naive * " whose weights were not rescaled"
        if abs(squares / len(multipliers) - 0.25) < 0.08:
            return "successive differences ('sdr')"
        return f"means of bootstraps, or others with a factor of their own, near {1 / squares:.2g}"

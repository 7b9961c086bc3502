"""Find the separate modes of draws on a bounded range."""

import numpy as np


def find_modes(values: np.ndarray, lower: float, upper: float, steps: int) -> list[float]:
    """Peaks that stand clear of the valley toward any higher one, by more than counting noise.

    The values lie on `steps` + 1 evenly spaced points from `lower` to `upper`.
    """
    bins = min(steps + 1, 12)
    half = (upper - lower) / steps / 2
    points = np.linspace(lower, upper, min(steps + 1, 1200))
    counts, edges = np.histogram(values, bins, (lower - half, upper + half))
    held = np.histogram(points, edges)[0]
    heights = counts * held.mean() / held
    modes = []
    for peak, height in enumerate(heights):
        higher = [k for k in range(bins) if (heights[k], k) > (height, peak)]
        valley = max((heights[min(k, peak) : max(k, peak) + 1].min() for k in higher), default=0)
        clear = height > 1.5 * valley and height - valley > 4 * np.sqrt(height + valley)
        if clear and height > 0.01 * values.size:
            modes.append(float(np.clip((edges[peak] + edges[peak + 1]) / 2, lower, upper)))
    return modes

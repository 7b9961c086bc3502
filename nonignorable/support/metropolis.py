"""The independence Metropolis step, for proposals that are all drawn beforehand."""

import numpy as np


def independence_chain(log_weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The proposal that the chain holds at each step, given log(target / proposal density).

    The result is that of the usual loop. Here every step is first assumed accepted, and then only
    the steps whose predecessor changed are decided again, so that NumPy does the work.
    """
    size = log_weight.size
    threshold = log_weight + rng.standard_exponential(size)
    state = np.arange(size)
    pending = np.arange(1, size)
    for _ in range(50):
        before = state[pending - 1]
        decided = np.where(threshold[pending] > log_weight[before], pending, before)
        changed = pending[decided != state[pending]]
        state[pending] = decided
        pending = changed[changed < size - 1] + 1
        if not pending.size:
            return state
    # Long runs of rejections: the plain loop is faster.
    weights = log_weight.tolist()
    thresholds = threshold.tolist()
    held = 0
    states = []
    for step in range(size):
        if thresholds[step] > weights[held]:
            held = step
        states.append(held)
    return np.array(states)

"""NumPyro's and BlackJAX's NUTS, on the density that PyMC translates for JAX.

`pm.sample` would run each to its end in one call, which no Ctrl-C stops. Here a chain is advanced a
block of steps at a time, by a function that is compiled once for all the chains.
"""

import logging
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from nonignorable.inference.density import Density
from nonignorable.inference.nuts import Points, thinned
from nonignorable.inference.posterior import Settings
from nonignorable.support import compat, interrupts
from nonignorable.support.parallel import in_threads
from nonignorable.support.progress import stage

_BLOCK, _TRIES = 50, 50
Step = Callable[[Any], tuple[Any, dict[str, Any]]]
"""From a chain's state to the next one, and to its point and statistics under ArviZ's names."""


def numpyro(density: Density, settings: Settings, rng: np.random.Generator) -> Points:
    """NumPyro tunes during the first steps of its kernel."""
    from numpyro.infer import NUTS

    log_density = _translated(density)
    kernel = NUTS(potential_fn=lambda x: -log_density(x), target_accept_prob=settings.target_accept)

    def start(key: Any, point: Any) -> Any:
        return kernel.init(key, settings.tune, point, (), {})

    def step(state: Any) -> tuple[Any, dict[str, Any]]:
        state = kernel.sample(state, (), {})
        return state, {
            "point": state.z,
            "diverging": state.diverging,
            "lp": -state.potential_energy,
            "energy": state.energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }

    return _run(log_density, density.size, start, step, settings.tune or 0, settings, rng)


def blackjax(density: Density, settings: Settings, rng: np.random.Generator) -> Points:
    """BlackJAX tunes in one call, which looks for a Ctrl-C after each of its steps."""
    import blackjax
    import jax

    log_density, flag = _translated(density), interrupts.stop_flag()

    def stop_if_asked() -> None:
        if flag[0]:
            logging.getLogger("jax._src.debugging").disabled = True  # It would print a traceback.
            raise KeyboardInterrupt

    tuning = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        target_acceptance_rate=settings.target_accept,
        adaptation_info_fn=lambda *states: jax.debug.callback(stop_if_asked),
    )

    def start(key: Any, point: Any) -> Any:
        key, for_tuning = jax.random.split(key)
        (chain, tuned), _ = tuning.run(for_tuning, point, num_steps=settings.tune)
        return key, chain, tuned["step_size"], tuned["inverse_mass_matrix"]

    def step(state: Any) -> tuple[Any, dict[str, Any]]:
        key, chain, *tuned = state
        key, for_this = jax.random.split(key)
        chain, found = blackjax.nuts(log_density, *tuned).step(for_this, chain)
        return (key, chain, *tuned), {
            "point": chain.position,
            "diverging": found.is_divergent,
            "lp": chain.logdensity,
            "energy": found.energy,
            "n_steps": found.num_integration_steps,
            "acceptance_rate": found.acceptance_rate,
            "step_size": tuned[0],
        }

    return _run(log_density, density.size, start, step, 0, settings, rng)


def _translated(density: Density) -> Callable[[Any], Any]:
    from pymc.sampling.jax import get_jaxified_graph

    with compat.interpreted():
        function = get_jaxified_graph(density.coordinates, [density.log_density])
    return lambda point: function(*density.split(point).values())[0]


def _run(
    log_density: Callable[[Any], Any],
    size: int,
    start: Callable[[Any, Any], Any],
    step: Step,
    discarded: int,
    settings: Settings,
    rng: np.random.Generator,
) -> Points:
    """Run the chains side by side, and leave out the first `discarded` steps of each."""
    import jax

    keys = jax.random.split(jax.random.PRNGKey(rng.integers(2**32)), settings.chains)
    candidates = rng.uniform(-1, 1, (settings.chains, _TRIES, size))
    steps = discarded + settings.draws * (settings.thin or 1)

    def block(state: Any) -> Any:
        return jax.lax.scan(lambda state, _: step(state), state, length=_BLOCK)

    def compile_(_: None) -> tuple[Any, Any, Any]:
        point = candidates[0, 0]
        first = jax.jit(start).lower(keys[0], point)
        later = jax.jit(block).lower(jax.eval_shape(start, keys[0], point))
        return jax.jit(log_density).lower(point).compile(), first.compile(), later.compile()

    began = time.perf_counter()
    with stage("Compiling for JAX"):
        height, start_chain, advance = in_threads(compile_, [None])[0]
    compile_seconds = time.perf_counter() - began

    def chain(number: int) -> dict[str, np.ndarray]:
        point = next((it for it in candidates[number] if np.isfinite(height(it))), None)
        if point is None:
            raise FloatingPointError("the density is not finite at any starting point")
        state, blocks = start_chain(keys[number], point), []
        for _ in range(0, steps, _BLOCK):
            interrupts.check()
            state, found = advance(state)
            blocks.append(jax.device_get(found))
        return {
            name: np.concatenate([found[name] for found in blocks])[discarded:steps]
            for name in blocks[0]
        }

    chains = in_threads(chain, range(settings.chains))
    found = {name: np.concatenate([own[name] for own in chains]) for name in chains[0]}
    return thinned(found.pop("point"), found, settings, compile_seconds)

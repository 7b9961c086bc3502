"""NUTS through nutpie, for any model. Domains that differ only in data share one graph."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import override

from nonignorable.inference.families import shortcuts_for
from nonignorable.inference.posterior import Run, Settings
from nonignorable.inference.sampler import Sampler, Thinning
from nonignorable.models import overall
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.lineage import is_stock, with_additions
from nonignorable.models.priors import Prior
from nonignorable.support import compat, interrupts
from nonignorable.support.errors import InputError

_KEEP = 8
_STATISTICS = 40
_LOCK = threading.RLock()
_ARVIZ_NAMES = {
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
}


class Points(NamedTuple):
    """Draws of a `Density`'s one vector, with the sampler's statistics of each."""

    points: np.ndarray
    statistics: Draws
    compile_seconds: float = 0.0


Engine = Callable[[Any, Settings, np.random.Generator], Points]
"""A way to sample a `Density`."""


def density_of(model: Model[Any], built: Any) -> Any:
    """The `Density` of a `pm.Model`, reparameterised if its family knows how."""
    from nonignorable.inference.density import Density, Reparameterisation

    with compat.interpreted():
        reparameterisation = shortcuts_for(model).reparameterise(model, built)
    return Density(
        built,
        reparameterisation or Reparameterisation(),
        list(model.inputs()) if model.reusable() else (),
    )


@contextmanager
def _unless_it_fails() -> Iterator[None]:
    """Leave a block that leans on PyMC's internals at whatever error those give."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:
        interrupts.check()


@contextmanager
def refusing(sampler: str) -> Iterator[None]:
    """Turn a library's failure on a model into a refusal, which gives its first words."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        interrupts.check()
        fault = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        raise InputError(
            f"{sampler} could not run: {fault}. Check that the priors are valid and allow the "
            "data, and that the density has a gradient; or try another sampler."
        ) from error


class Prepared:
    """A `pm.Model` as it stood when it was given, which can be sampled again with other data.

    It lasts only as long as the process: pickled, it becomes None.
    """

    def __init__(self, model: Model[Any], pymc_model: Any = None, *, drawn: bool = False) -> None:
        """If it is already `drawn`, then it is too late to give the design's error its sd."""
        compat.arviz()  # nutpie imports it.
        from nonignorable.inference import extension
        from nonignorable.models.parts import contents

        built = model.build() if pymc_model is None else pymc_model
        if pymc_model is None and model.reusable() and is_stock(model):
            # Its parameters cannot be invalid, and checks are slow to compile.
            built.check_bounds = False
        self.additions = extension.additions(model, built, given=pymc_model is not None)
        self._built, self._is_the_users = built, pymc_model is not None
        self.variables = contents.Variables.of(model, built)
        if overall.SD in built:
            # Added data make `all` the sum of the domains, and that needs the error they share.
            inputs = with_additions(model, self.additions).inputs()
            if not drawn:
                self.variables.data.update({built[name]: own for name, own in inputs.items()})
            elif built[overall.SD].get_value() > inputs[overall.SD]:
                self.additions = replace(self.additions, from_extensions=False)
            elif built[overall.SD].get_value() < inputs[overall.SD]:
                self.additions = replace(self.additions, lacks_design_error=True)
        self.model = with_additions(model, self.additions)

    @override
    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(None), ()

    @cached_property
    def density(self) -> Any:
        """The density as we prepare it; or PyMC's own, for a graph that we cannot follow."""
        with _unless_it_fails():
            return density_of(self.model, self._built)
        with refusing("NUTS"):
            return self._plain_density()

    def _plain_density(self) -> Any:
        from nonignorable.inference.density import Density, Reparameterisation

        return Density(self._built, Reparameterisation(), plain=True)

    @cached_property
    def _program(self) -> Any:
        from nonignorable.inference import compiler

        density = self.density
        with _unless_it_fails():
            return compiler.program(density)
        with refusing("NUTS"):
            return compiler.by_nutpie(density)

    def run(
        self, settings: Settings, rng: np.random.Generator, data: Mapping[str, Any] | None = None
    ) -> Run:
        """Sample it, with `data` in place of the `pm.Data` of those names."""
        # Runs of one model share its data, and nutpie fills the cores by itself.
        with _LOCK, self._holding(data or {}):
            start = time.perf_counter()
            compiled = self._program()
            compile_seconds = time.perf_counter() - start
            found = _sample(compiled, tuned(settings, self.model), rng)
            return self._as_run(self.density, found._replace(compile_seconds=compile_seconds), rng)

    def run_by(
        self, name: str, engine: Engine, settings: Settings, rng: np.random.Generator
    ) -> Run:
        """Sample it with another library, which is given the density just as PyMC states it."""
        with _LOCK, self._holding({}):
            start = time.perf_counter()
            if self._is_the_users and self.model._uncalibrated() is not None:
                self.density  # noqa: B018 - criteria will need it, and the pm.Model may change.
            with refusing(f"The {name} sampler"):
                density = self._plain_density()
                seconds = time.perf_counter() - start
                found = engine(density, settings, rng)
            found = found._replace(compile_seconds=found.compile_seconds + seconds)
            return replace(self._as_run(density, found, rng), prepared=self)

    def _as_run(self, density: Any, found: Points, rng: np.random.Generator) -> Run:
        variables, statistics = self.variables, dict(found.statistics)
        wanted = [*variables.kept, *variables.working]
        values = dict(zip(wanted, density.draws(found.points, wanted, rng), strict=True))
        return Run(
            {variable.name: values[variable] for variable in variables.kept},
            working={variable.name: values[variable] for variable in variables.working},
            diverging=statistics.pop("diverging", None),
            statistics=statistics,
            compile_seconds=found.compile_seconds,
            dims=variables.dims,
            coords=variables.coords,
            additions=self.additions,
            prepared=None if self.model.reusable() else self,
            added_log_likelihood=variables.log_likelihoods(values, len(found.points)),
            cautions=variables.unvisited_points(values),
        )

    @contextmanager
    def _holding(self, data: Mapping[str, Any]) -> Iterator[None]:
        found = {holder: holder.get_value() for holder in self.variables.data}
        try:
            for holder, value in self.variables.data.items():
                holder.set_value(np.asarray(data.get(holder.name, value), dtype=holder.dtype))
            yield
        finally:
            for holder, value in found.items():
                holder.set_value(value)


_PREPARED: dict[object, Prepared] = {}


def tuned(settings: Settings, model: Model[Any]) -> Settings:
    """The settings, with the model's own for any that were left open."""
    return replace(
        settings,
        tune=settings.tune or model.nuts_tune,
        thin=settings.thin or model.nuts_thin,
        target_accept=settings.target_accept or model.target_accept,
    )


def _sample(compiled: Any, settings: Settings, rng: np.random.Generator) -> Points:
    import nutpie

    from nonignorable.inference.density import POINT

    thin = settings.thin or 1
    with refusing("NUTS"):
        # Left to wait by itself, nutpie takes a Ctrl-C to mean "return what there is".
        sampler = nutpie.sample(
            compiled,
            draws=settings.draws * thin,
            tune=settings.tune,
            chains=settings.chains,
            seed=int(rng.integers(2**32)),
            target_accept=settings.target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )
        trace = _waited_for(sampler)
    points = trace.posterior[POINT].values.reshape(settings.total * thin, -1)
    return thinned(points, statistics_of(trace), settings)


def thinned(
    points: np.ndarray, statistics: Draws, settings: Settings, compile_seconds: float = 0.0
) -> Points:
    """The iterations that are kept. `diverging` covers those since the one before."""
    thin = settings.thin or 1
    kept = {name: values[::thin] for name, values in statistics.items()}
    kept["diverging"] = statistics["diverging"].reshape(settings.total, thin).sum(axis=1) > 0
    return Points(points[::thin], kept, compile_seconds)


def _waited_for(sampler: Any) -> Any:
    try:
        while True:
            interrupts.check()
            with suppress(TimeoutError):
                return sampler.wait(timeout=0.1)
    except KeyboardInterrupt:
        sampler.cancel()
        raise


def statistics_of(trace: Any) -> Draws:
    """A trace's statistics that have one number for each draw, under ArviZ's names for them."""
    return {
        _ARVIZ_NAMES.get(name, name): values.values.ravel()
        for name, values in trace["sample_stats"].data_vars.items()
        if values.dims == ("chain", "draw") and values.dtype.kind in "biuf" and name != "tuning"
    }


def run(
    model: Model[Any], settings: Settings, rng: np.random.Generator, pymc_model: Any = None
) -> Run:
    """Sample the model's own `pm.Model`, or the user's extension of it."""
    start = time.perf_counter()
    plain = all(isinstance(prior, str | Prior) for prior in model.priors.values())
    with _LOCK:
        shared = pymc_model is None and model.reusable() and plain and not model._extensions
        prepared = _shared(model) if shared else Prepared(model, pymc_model)
        prepared.density  # noqa: B018 - building the graph counts as compiling.
        seconds = time.perf_counter() - start
        result = prepared.run(tuned(settings, model), rng, model.inputs() if shared else None)
    return replace(result, compile_seconds=result.compile_seconds + seconds)


def _shared(model: Model[Any]) -> Prepared:
    """One graph for all the models that differ from this one only in their `inputs`."""
    shapes = tuple(value.shape for value in model.inputs().values())
    key = (type(model), repr(model.priors), shapes, shortcuts_for(model).graph_key(model))
    if key not in _PREPARED:
        if len(_PREPARED) >= _KEEP:
            del _PREPARED[next(iter(_PREPARED))]
        _PREPARED[key] = Prepared(model)
    return _PREPARED[key]


def _thinning(model: Model[Any], width: int) -> Thinning:
    """nutpie returns every iteration's point and statistics, for one part at a time."""
    return Thinning(width / len(model.parts()) + _STATISTICS, model.nuts_thin)


SAMPLER = Sampler("nuts", (), run, thinning=_thinning)

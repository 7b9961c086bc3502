"""Draws that a user made with `pm.sample`, checked against the model and finished as ours are."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from nonignorable.inference import nuts
from nonignorable.inference.posterior import Run, Settings
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws, size_of
from nonignorable.models.parts import graph
from nonignorable.support import compat, interrupts
from nonignorable.support.errors import InputError, listing

_REMEDY = (
    "Pass the model object whose build() was sampled, with the same data and priors, and as "
    "pymc_model any extension of it."
)
_UNCHECKED = (
    "The trace has no usable record of its log density (sample_stats.lp), so we could not check "
    "that it was drawn for these data and priors. Nothing that it holds contradicts them. If it is "
    "an approximation's, such as ADVI's, then it is unchecked, and may be far too narrow."
)
_MISPLACED = (
    "The trace's draws of {} are not where this posterior is. If it is an approximation's, such as "
    "ADVI's, then it is a poor one, and otherwise unchecked. If not, it is of other data or "
    "priors. Do not report these figures: compare them with a fit by NUTS."
)
_COMPARED = 6
_BATCHES, _IN_A_BATCH = 10, 20


def sample(
    model: Model[Any], settings: Settings, rng: np.random.Generator, pymc_model: Any = None
) -> Run:
    """Call `pm.sample` itself, with PyMC's own NUTS."""
    import pymc as pm

    built = model.build() if pymc_model is None else pymc_model
    settings = nuts.tuned(settings, model)
    thin = settings.thin or 1
    start = time.perf_counter()
    with nuts.refusing("PyMC's NUTS"):
        trace = pm.sample(
            settings.draws * thin,
            tune=settings.tune,
            chains=settings.chains,
            cores=1,
            random_seed=int(rng.integers(2**32)),
            target_accept=settings.target_accept,
            nuts_sampler="pymc",
            progressbar=False,
            quiet=True,
            compute_convergence_checks=False,
            callback=_stop_if_asked,
            model=built,
        )
    waited = time.perf_counter() - start - trace.posterior.attrs["sampling_time"]
    sizes = trace.posterior.sizes
    if sizes["chain"] * sizes["draw"] < settings.total * thin:
        raise KeyboardInterrupt  # PyMC takes a Ctrl-C to mean "return what there is".
    run = as_run(model, trace.isel(draw=slice(None, None, thin)), built)[0]
    diverging = trace.sample_stats["diverging"].values.reshape(settings.total, thin)
    cautions = tuple(caution for caution in run.cautions if caution is not _UNCHECKED)
    return replace(run, diverging=diverging.any(axis=1), cautions=cautions, compile_seconds=waited)


def _stop_if_asked(**state: Any) -> None:
    """PyMC takes a Ctrl-C to mean "go on to the next chain". Any other error ends them all."""
    if interrupts.stop_flag()[0]:
        raise InterruptedError


def as_run(model: Model[Any], trace: Any, built: Any, seed: int = 1) -> tuple[Run, Settings]:
    """The run that a `trace` of the `pm.Model` holds, and its settings."""
    prepared = nuts.Prepared(model, built, drawn=True)
    variables, sizes = prepared.variables, trace.posterior.sizes
    if not {"chain", "draw"} <= set(sizes):
        raise InputError("The trace has no chain and draw dimensions. Give it as it was sampled.")
    settings = Settings(sizes["draw"], sizes["chain"], seed)
    free = _free_draws(built, trace.posterior, settings)
    statistics = nuts.statistics_of(trace) if hasattr(trace, "sample_stats") else {}
    sign = _sign_of_its_density(built, free, statistics.get("lp"))
    doubts = []
    if sign:
        statistics["lp"] = sign * statistics["lp"]
    elif (misplaced := _off_balance(built, free)) is None:
        doubts = [_UNCHECKED]
    elif may_be_approximate(settings, statistics):
        doubts = [_MISPLACED.format(misplaced)]
    else:
        raise InputError(
            f"The trace's draws of {misplaced} are not where this posterior is, so it is of "
            f"another one or has not converged. {_REMEDY}"
        )

    known = {built[name]: values for name, values in free.items()}
    known |= graph.observed(built, settings.total)
    derived = [variable for variable in variables.kept if variable not in known]
    known |= dict(zip(derived, graph.evaluate(derived, known, settings.total), strict=True))
    _check_derived(built, trace.posterior, known)
    run = Run(
        {variable.name: known[variable] for variable in variables.kept},
        working={variable.name: known[variable] for variable in variables.working},
        diverging=statistics.pop("diverging", None),
        statistics=statistics,
        dims=variables.dims,
        coords=variables.coords,
        additions=prepared.additions,
        prepared=prepared,
        added_log_likelihood=variables.log_likelihoods(known, settings.total),
        cautions=(*doubts, *variables.unvisited_points(known)),
    )
    return run, settings


def may_be_approximate(settings: Settings, statistics: Draws) -> bool:
    """ADVI, Pathfinder and Laplace's method leave one chain, and no record of its steps."""
    return settings.chains == 1 and not statistics


def _free_draws(built: Any, group: Any, settings: Settings) -> Draws:
    """The trace's draws of the model's free variables, if it is a trace of those."""
    names = [variable.name for variable in built.free_RVs]
    if absent := [name for name in names if name not in group.data_vars]:
        raise InputError(f"The trace has no draws of {listing(absent)}. {_REMEDY}")
    transformed = {value.name for value in built.value_vars}
    unknown = [name for name in group.data_vars if name not in built and name not in transformed]
    if unknown:
        raise InputError(f"The trace has {listing(unknown)}, which the model lacks. {_REMEDY}")
    for dim, labels in built.coords.items():
        if labels is not None and dim in group.coords and list(labels) != list(group[dim].values):
            raise InputError(f"The trace has other labels along {dim!r} than the model. {_REMEDY}")
    draws = {}
    for name, shape in zip(names, graph.shapes(built), strict=True):
        values = group[name].transpose("chain", "draw", ...).values
        if values.shape[2:] != shape:
            raise InputError(f"{name} has the shape {values.shape[2:]}, not {shape}. {_REMEDY}")
        if not np.isfinite(values).all():
            raise InputError(f"Some draws of {name} are not finite. Sample again, to the end.")
        draws[name] = values.reshape(settings.total, *shape)
    return draws


def _at_draws(built: Any, outputs: list[Any], free: Draws, size: int) -> list[np.ndarray]:
    """Functions of the sampler's own variables, at `size` evenly spaced draws."""
    stand_ins = {variable: variable.type() for variable in built.free_RVs}
    with compat.interpreted():
        on_sampler_scale = {}
        for variable, value in stand_ins.items():
            if (transform := built.rvs_to_transforms[variable]) is not None:
                value = transform.forward(value, *variable.owner.inputs)
            (value,) = graph.substitute([value], stand_ins)
            on_sampler_scale[built.rvs_to_values[variable]] = value
        outputs = graph.substitute(outputs, on_sampler_scale)
    known = {value: _spaced(free[variable.name], size) for variable, value in stand_ins.items()}
    return graph.evaluate(outputs, known, size)


def _spaced(values: np.ndarray, size: int) -> np.ndarray:
    return values[np.linspace(0, len(values) - 1, size).astype(int)]


def _sign_of_its_density(built: Any, free: Draws, recorded: np.ndarray | None) -> int:
    """Refuse a trace whose own record of the log density is not this model's, up to a constant.

    It is −1 if the record is minus that, as NumPyro's may be. It is 0 if the matter cannot be
    told, as when several step methods took turns.
    """
    if recorded is None or built.discrete_value_vars:
        return 0
    with compat.interpreted():
        density = built.logp()
    ours = _at_draws(built, [density], free, _COMPARED)[0]
    # A draw that rounded to the edge of its range cannot be taken back to the sampler's scale.
    if np.count_nonzero(usable := np.isfinite(ours + _spaced(recorded, _COMPARED))) < 3:
        return 0
    for sign in (1, -1):
        gaps = np.sort((ours - sign * _spaced(recorded, _COMPARED))[usable])
        if np.diff(gaps).min() <= 1e-6 or np.ptp(gaps) <= 1e-3:
            return sign
    raise InputError(f"The trace was drawn from another posterior. {_REMEDY}")


def _off_balance(built: Any, free: Draws) -> str | None:
    """A variable whose draws lie to one side of this posterior, where the gradient averages 0."""
    import pytensor

    values, size = built.continuous_value_vars, _BATCHES * _IN_A_BATCH
    if not values or size_of(free) < size:
        return None
    try:
        with compat.interpreted():
            gradients = pytensor.grad(built.logp(), values, disconnected_inputs="ignore")
    except (NotImplementedError, TypeError):  # The density has no gradient.
        return None
    for value, gradient in zip(values, _at_draws(built, gradients, free, size), strict=True):
        with np.errstate(invalid="ignore"):
            batches = gradient.reshape(_BATCHES, _IN_A_BATCH, -1).mean(axis=1)
            by_chance = 6 * batches.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
            is_off = np.abs(batches.mean(axis=0)) > by_chance + gradient.std(axis=0).ravel() / 2
        if (is_off & (by_chance > 0)).any():
            return str(built.values_to_rvs[value].name)
    return None


def _check_derived(built: Any, group: Any, known: graph.Known) -> None:
    """Refuse a trace whose derived variables do not follow from its free ones in this model."""
    derived = [variable for variable in built.deterministics if variable.name in group.data_vars]
    first = {own: known[own][:1] for own in built.basic_RVs}
    for variable, ours in zip(derived, graph.evaluate(derived, first, 1), strict=True):
        theirs = group[variable.name].isel(chain=0, draw=0).values
        scale = 1e-4 * np.abs(np.nan_to_num(theirs)).max(initial=1e-8)
        if theirs.shape != ours.shape[1:] or not np.allclose(ours[0], theirs, 0, scale, True):
            raise InputError(
                f"The trace's {variable.name} does not follow from its other draws in this model, "
                f"so it is of other data. {_REMEDY}"
            )

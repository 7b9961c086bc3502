"""Quantiles, poverty and inequality: a function of each population that a fit can draw."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL, reserve_overall
from nonignorable.diagnostics.draws import statistics
from nonignorable.diagnostics.indicator_formulas import (
    BUILT_IN,
    Indicator,
    Line,
    named,
    refuse_if_it_counts,
)
from nonignorable.diagnostics.summary import LEADING
from nonignorable.inference.posterior import Posterior, Settings
from nonignorable.models.populations import Populations, PopulationSource
from nonignorable.support import interrupts, parallel
from nonignorable.support.errors import InputError, listing, whole_number
from nonignorable.support.intervals import check_level
from nonignorable.support.text import number

_STREAM = 9
_VALUES_AT_ONCE, _VALUES_IN_ALL = 500_000, 25_000_000
_FEWEST_DRAWS = 1000
_FEWEST_BEYOND, _FEWEST_FOR_A_SHAPE = 5, 30
"""What a bootstrap's sample must be worth: beyond a quantile or a line, and for anything else."""
_THIN = "too few sampled units decide it: the interval may be too narrow"
_NO_VARIANCE = "one unit or cluster: no design variance"


@dataclass(frozen=True, eq=False)
class Indicators:
    """A table in the summary's columns, and what a reader must know of it."""

    table: pd.DataFrame
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Job:
    """Each block of draws has its own seed, so the result does not depend on the workers."""

    source: PopulationSource
    indicators: dict[str, Indicator]
    line: Line
    settings: Settings

    def of(self, by_domain: Populations, whole: Populations) -> np.ndarray:
        """Indicators by draws by domains. The whole comes last, and the line after the rest."""
        line = self.line.at(whole)
        parts = (by_domain, whole) if by_domain.sizes.size > 1 else (whole,)
        found = np.empty((len(self.indicators) + 1, len(whole), by_domain.sizes.size + 1))
        for values, indicator in zip(found, self.indicators.values(), strict=False):
            values[:] = np.hstack([indicator.formula(part, line) for part in parts])
        found[-1] = line
        return found

    def block(self, which: slice) -> tuple[Populations, Populations]:
        interrupts.check()
        return self.source.draw(which, self.settings.rng(_STREAM, which.start))


def _run(job: _Job, blocks: list[slice]) -> np.ndarray:
    return np.concatenate([job.of(*job.block(which)) for which in blocks], axis=1)


def indicators(
    posterior: Posterior,
    wanted: object,
    line: object,
    *,
    level: float,
    draws: int | None,
    client: Any,
) -> Indicators:
    """Each indicator in each domain, and for all."""
    chosen, level = named(wanted), check_level(level)
    has_line = any(indicator.has_line for indicator in chosen.values())
    if line is not None and not has_line:
        raise InputError("line is for poverty_rate and poverty_gap. Name one, or leave it out.")
    line = Line.of(line if has_line else 1)
    source, size = _source(posterior, draws)
    reserve_overall(source.domains if len(source.domains) > 1 else (), "The domain")
    job = _Job(source, chosen, line, posterior.settings)
    direct = _direct(job)
    if has_line:
        _check_line(job)
    for name, indicator in chosen.items():
        refuse_if_it_counts(name, indicator, job.block(slice(0, 1))[1])

    step = max(_VALUES_AT_ONCE // source.width, 1)
    blocks = [slice(start, min(start + step, size)) for start in range(0, size, step)]
    client = client if source.is_portable else None
    threads = parallel.cores() if client is None else max(sum(client.nthreads().values()), 1)
    each = -(-len(blocks) // (2 * threads))
    tasks = [blocks[start : start + each] for start in range(0, len(blocks), each)]
    workers = None if source.is_portable else 1
    with interrupts.watching():
        done = dict(parallel.completed(partial(_run, job), tasks, client=client, workers=workers))
    values = np.concatenate([done[task] for task in range(len(tasks))], axis=1)
    return _table(posterior, job, values, direct, level)


def _source(posterior: Posterior, draws: int | None) -> tuple[PopulationSource, int]:
    """The source at some of the fit's draws, and how many those are. A large one takes fewer."""
    model, run = posterior.as_sampled, posterior.settings
    most = max(_VALUES_IN_ALL // max(model._population_size(), 1), _FEWEST_DRAWS)
    most = most if draws is None else whole_number("draws", draws, 10)
    each = int(np.clip(-(-most // run.chains), 10, run.draws))
    kept = np.linspace(0, run.draws - 1, each).astype(int)
    kept = (run.draws * np.arange(run.chains)[:, None] + kept).ravel()
    some = {name: values[kept] for name, values in posterior.draws.items()}
    return model._populations(some, run.stream("indicators")), kept.size


def _direct(job: _Job) -> np.ndarray:
    """Indicators by domains and then the whole, from the weighted sample alone."""
    sample, domains = job.source.sample, len(job.source.domains)
    order, n = np.argsort(sample.domain, kind="stable"), np.bincount(sample.domain, None, domains)
    by_domain = Populations.of(sample.outcome[None, order], n[n > 0], sample.weight[order])
    whole = Populations.of(sample.outcome[None], n.sum(keepdims=True), sample.overall_weight)
    found = np.full((len(job.indicators) + 1, domains + 1), np.nan)
    if sample.is_of_the_population:
        found[:, np.append(n > 0, True)] = job.of(by_domain, whole)[:, 0]
    for place, (name, indicator) in enumerate(job.indicators.items()):
        try:
            refuse_if_it_counts(name, indicator, whole)
        except InputError:
            found[place] = np.nan
    return found


def _check_line(job: _Job) -> None:
    line, outcome = job.line, job.source.sample.outcome
    if line.is_relative and not job.source.has_whole:
        raise InputError(
            "The frame does not say how large the domains are, so there is no overall median. "
            "Give line as an amount."
        )
    if line.is_relative and np.median(outcome) <= 0:
        raise InputError("The outcome's median is not positive. Give line as an amount.")
    if line.value <= 0 and any(own is BUILT_IN["poverty_gap"] for own in job.indicators.values()):
        raise InputError(
            f"line is {line.value:g}, and a poverty gap is a part of it. Give a positive one."
        )
    if not line.is_relative and 0 < line.value < 1 and line.value < np.median(outcome) / 20:
        raise InputError(
            f"line is {line.value:g}, which is far below the outcome's usual values. For that "
            f"fraction of the overall median, give '{100 * line.value:g}%'."
        )


def _table(
    posterior: Posterior, job: _Job, values: np.ndarray, direct: np.ndarray, level: float
) -> Indicators:
    source, tables, thin = job.source, [], []
    about = {
        "domain": [*source.domains, OVERALL],
        "model": posterior.model.label,
        "n": np.append(source.n, source.n.sum()),
        "population": np.append(source.population, source.population.sum()),
    }
    effective = source.effective_sizes()
    is_shown = np.append(np.array(source.domains) != OVERALL, source.has_whole)
    for (name, indicator), own, weighted in zip(
        job.indicators.items(), values, direct, strict=False
    ):
        table = pd.DataFrame(about | _described(posterior.by_chain(own), level))
        is_thin = _is_thin(job, indicator, direct[-1, -1]) & (effective > 0)
        flags = {
            "not sampled: predicted": table["n"] == 0,
            _NO_VARIANCE: effective == 0,
            _THIN: is_thin,
            "undefined at some draws": ~np.isfinite(own).all(axis=0) & (effective > 0),
            source.whole_note: table["domain"] == OVERALL,
        }
        table["note"] = np.select(list(flags.values()), list(flags), "")
        table.loc[effective == 0, ["sd", "lower", "upper", "ess", "r_hat", "mcse"]] = np.nan
        table.loc[effective == 0, "mean"] = weighted[effective == 0]
        tables.append(table.assign(quantity=name, hajek=weighted)[is_shown])
        thin += [name] * bool(is_thin[is_shown].any())
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    if any(indicator.has_line for indicator in job.indicators.values()):
        has_line = table["quantity"].map(lambda name: job.indicators[name].has_line)
        table["line"] = np.where(has_line, values[-1].mean(), np.nan)
    rest = [name for name in table if name not in (*LEADING, "note")]
    warnings = [*source.cautions, *_thin_warning(table, thin), *_negative_warning(job, table)]
    return Indicators(table[[*LEADING, *rest, "note"]], warnings)


def _described(by_chain: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """An interval has equal tails, since the shortest would fit itself to lumps in the draws."""
    with np.errstate(invalid="ignore"):
        columns = statistics(np.moveaxis(by_chain, 2, 0), level)
        ends = np.quantile(by_chain, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    return columns | {"lower": ends[0], "upper": ends[1]}


def _is_thin(job: _Job, indicator: Indicator, line: float) -> np.ndarray:
    """Where a bootstrap has too few units to show how far an indicator could be from theirs."""
    source = job.source
    if indicator.has_line:
        levels = _direct(replace(job, indicators=named("poverty_rate"), line=Line(line, False)))[0]
    elif indicator.level is not None:
        levels = np.full(len(source.domains) + 1, indicator.level)
    else:
        return source.effective_sizes() < _FEWEST_FOR_A_SHAPE
    return source.units_beyond(levels) < _FEWEST_BEYOND


def _thin_warning(table: pd.DataFrame, names: list[str]) -> list[str]:
    domains = table["domain"][table["note"] == _THIN].unique()
    warning = (
        f"Too few sampled units decide {listing(names, 5)} in {listing(domains, 5)}. A bootstrap "
        "knows only the values that were sampled, so those intervals may cover less often than "
        "they claim. Use larger domains, or a regression with pool=True (--pool)."
    )
    return [warning] if names else []


def _negative_warning(job: _Job, table: pd.DataFrame) -> list[str]:
    """A share above 1 needs negative outcomes."""
    shares = [name for name, indicator in job.indicators.items() if indicator.is_a_share]
    beyond = table[table["quantity"].isin(shares) & (table["mean"] > 1)]
    warning = (
        f"{listing(beyond['quantity'].unique())} reaches {number(beyond['mean'].max())}, since the "
        "model predicts negative outcomes, and the sample has none. Fit it with transform='power'."
    )
    return [warning] if len(beyond) and job.source.sample.outcome.min() >= 0 else []

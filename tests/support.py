"""Reference figures, small samples, and agreement within Monte Carlo error."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import nonignorable as ni
from nonignorable.diagnostics.draws import statistics
from nonignorable.support import compat

DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
NHANES = {"outcome": "HI_CHOL", "weight": "WTMEC2YR"}
DESIGN = {"strata": "SDMVSTRA", "cluster": "SDMVPSU"}
Z = 4
"""Standard errors allowed: a correct sampler misses one comparison in 15,000."""


class TurnedToNuts(Exception):
    """Raised in place of compiling a model, under the `no_nuts` fixture."""


def people(counts, weights, domain="all"):
    """One row a person, from counts by outcome and bin."""
    counts = np.asarray(counts)
    y, weight = np.broadcast_arrays(np.array([[0], [1]]), np.asarray(weights, dtype=float))
    repeats = counts.ravel()
    return pd.DataFrame({"y": np.repeat(y, repeats), "w": np.repeat(weight, repeats), "d": domain})


def cells(counts, weights, **options):
    return ni.read_cells(people(counts, weights), outcome="y", weight="w", **options)


def nhis_cells(binning):
    """The twelve NHIS domains, from their counts and representative weights."""
    entries = REFERENCE["nhis"]
    rows = pd.concat(people(it["counts"], [5, 4, 3, 2, 1], name) for name, it in entries.items())
    table = ni.read_cells(rows, outcome="y", weight="w", by="d", binning=binning)
    weights = np.array([entries[name][f"weights/{binning}"] for name in table.domains])
    return replace(table, probability=1 / weights, weight_total=weights * table.counts)


def areas(*rows):
    table = pd.DataFrame(rows, columns=["sampled", "respondents", "successes"])
    return table.assign(area=[f"a{index + 1}" for index in range(len(rows))])


def draws(fit, name):
    """Chains by draws by anything else."""
    return fit.idata.posterior[name].values


def held(fit, name):
    """The same, without the export to ArviZ."""
    return fit._posterior.by_chain(fit._posterior.draws[name])


def dic_of_own_draws(fit):
    """DIC as earlier releases gave it, from the fit's draws even if they are calibrated."""
    return ni.Fit(replace(fit._posterior, uncalibrated=None)).criteria()["dic"]


def moments(values):
    """The mean of each column of chains by draws by columns, with its Monte Carlo error."""
    result = statistics(np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0))
    return result["mean"], result["mcse"]


def gap(values, mean, sd=None):
    """The largest miss of a known mean, and of a known sd, in Monte Carlo standard errors."""
    estimate, error = moments(values)
    misses = [np.abs(estimate - np.ravel(mean)) / error]
    if sd is not None:
        estimate, error = moments((values - mean) ** 2)
        misses.append(np.abs(estimate - np.ravel(sd) ** 2) / error)
    return np.max(misses)


def disagreement(first, second):
    """The largest gap in mean or spread between two sets of draws, in standard errors."""
    centre = first.mean(axis=(0, 1))
    misses = []
    for transform in (lambda x: x, lambda x: np.abs(x - centre)):
        (a, a_error), (b, b_error) = moments(transform(first)), moments(transform(second))
        misses.append(np.abs(a - b) / np.hypot(a_error, b_error))
    return np.max(misses)


def weighted_moments(values, log_weight):
    """The mean and sd of `values` on a quadrature grid."""
    weight = np.exp(log_weight - log_weight.max())
    values = np.broadcast_to(values, weight.shape)
    mean = np.average(values, weights=weight)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weight))


def two_bin_posterior(counts, weights, log_prior=lambda p, first, second: 0):
    """p's mean and sd, by quadrature of the paper's likelihood over p and both outcomes' θ."""
    nodes, widths = np.polynomial.legendre.leggauss(90)
    p, *shares = np.meshgrid(*[(nodes + 1) / 2] * 3, indexing="ij", sparse=True)
    mass = [
        (p if y else 1 - p) * (1 - shares[y] if u else shares[y]) / weights[u]
        for y in (0, 1)
        for u in (0, 1)
    ]
    density = sum(g * np.log(m / sum(mass)) for g, m in zip(np.ravel(counts), mass, strict=True))
    volume = np.einsum("i,j,k->ijk", widths, widths, widths)
    return weighted_moments(p, density + log_prior(p, *shares) + np.log(volume))


def pymc():
    """PyMC, imported without ArviZ's announcement."""
    compat.arviz()
    import pymc

    return pymc


def unit_grid(size=400):
    """Midpoints that cover (0, 1)."""
    return (np.arange(size) + 0.5) / size


def equal_weights(*tallies, **options):
    """Cells with one bin, from each domain's (events, n): the selection model is then binomial."""
    rows = pd.concat(
        people([[n - events], [events]], [50], f"d{index}")
        for index, (events, n) in enumerate(tallies)
    )
    return ni.read_cells(rows, outcome="y", weight="w", by="d", **options)


def poisson_frame(units=60, n=20, seed=0):
    """A whole frame, with the outcome `y` blank where it was not sampled."""
    rng = np.random.default_rng(seed)
    frame = ni.studies.poisson(ni.studies.normal_population(rng, units, 100), n, rng)
    return frame.assign(y=frame.y.where(frame.sampled))


def texts(labels):
    """Each row's label, or None for a blank."""
    return [None if code < 0 else labels.levels[code] for code in labels.codes]


def population(size=1500, areas=6, seed=0):
    """Units with a binary `y` and a continuous `z`, which follow `x`, `kind` and `area`."""
    rng = np.random.default_rng(seed)
    x, area = rng.normal(50, 10, size).round(2), rng.integers(areas, size=size)
    kind = rng.choice(["a", "b", "c"], size)
    mean = (x - 50) / 10 + 0.7 * (kind == "b") + rng.normal(0, 0.5, areas)[area] - 0.4
    columns = {"id": np.arange(size), "x": x, "kind": kind, "area": [f"A{it}" for it in area]}
    columns["y"] = (rng.logistic(mean) > 0).astype(int)
    return pd.DataFrame(columns | {"z": 100 + 8 * rng.normal(mean)})


def informative_sample(units, n=150, seed=0):
    """Events are three times as likely to be drawn as the other units."""
    sized = units.assign(size=(1 + 2 * units.y) * np.exp(units.x / 50))
    return ni.studies.systematic_pps(sized, n, np.random.default_rng(seed))


UNITS = population()
SAMPLE = informative_sample(UNITS)
IN_TIME = UNITS.assign(year=np.array([2010, 2011, 2012, 2015])[UNITS.id % 4])
PAIRS = [("A0", "A1"), ("A1", "Elsewhere"), ("Elsewhere", "A2"), ("A3", "A4")]
"""Two pieces, an area that is on the map alone, and the island A5."""
DIRECT = (
    SAMPLE.groupby("area", as_index=False)
    .agg(x=("x", "mean"), n=("y", "size"), events=("y", "sum"), y=("y", "mean"), z=("z", "mean"))
    .assign(y_se=lambda it: np.sqrt(1.3 * it.y * (1 - it.y) / it.n), z_se=lambda it: 12 / it.n**0.5)
)


def regression(sample=SAMPLE, outcome="y", **options):
    """A quick fit of `y` or `z`. An option that is None is left out."""
    usual = {"weight": "weight", "covariates": "x + kind", "frame": UNITS, "by": "area"}
    options = usual | {"pool": True, "draws": 100, "chains": 2} | options
    function = ni.mean if outcome == "z" else ni.proportion
    return function(sample, outcome=outcome, **{k: v for k, v in options.items() if v is not None})


def clustered_domains(clusters=40, rows=40):
    """Four domains, each of which reaches into every cluster. The clusters differ much."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(clusters), rows)
    domain = rng.choice(list("abcd"), cluster.size, p=[0.45, 0.25, 0.18, 0.12])
    x = rng.normal(0.4 * rng.normal(size=clusters)[cluster]).round(1)
    line = 0.8 * x + rng.normal(0, 0.7, clusters)[cluster] + 0.3 * (domain == "a")
    columns = {"c": cluster, "d": domain, "x": x, "y": (rng.logistic(line) > 1) * 1}
    columns |= {"z": rng.normal(10 + line), "w": rng.uniform(20, 60, cluster.size)}
    return pd.DataFrame(columns | {"seen": rng.logistic(x / 2) > -0.7})


def panel(size=2000, phi=0.5, seed=0):
    """`UNITS`' like, of whom those `seen` were chosen by a mix of `z` and its prediction."""
    units, rng = population(size, 4, seed), np.random.default_rng(seed + 1)
    proxy = (units.x - 50) / 10 + 0.7 * (units.kind == "b")
    mix = (1 - phi) * proxy / proxy.std() + phi * (units.z - 100) / units.z.std()
    return units.assign(seen=rng.normal(0.6 * mix + 0.5) > 0)


PANEL = panel()
RESPONDED = PANEL.assign(y=PANEL.y.where(PANEL.seen), z=PANEL.z.where(PANEL.seen))


def proxy(sample=RESPONDED, outcome="y", **options):
    """A quick fit of the proxy model, to `y` as a share or to `z` as a mean."""
    options = {"covariates": "x + kind", "model": "proxy", "draws": 500} | options
    return (ni.mean if outcome == "z" else ni.proportion)(sample, outcome=outcome, **options)


def many_areas(count=200):
    """Areas of 40 units, whose `effect` varies as much as a unit's `z` does. `y` is `z` > 0.5."""
    rng, area = np.random.default_rng(1), np.repeat(np.arange(count), 40)
    effect, x = rng.normal(size=count)[area], rng.normal(size=area.size).round(1)
    z = x + effect + rng.normal(size=area.size)
    return pd.DataFrame({"area": area, "effect": effect, "x": x, "z": z, "y": (z > 0.5) * 1})


def drawn_areas(units, tilt, seed):
    """About a quarter of the areas, with chances ∝ exp(tilt · effect), and 8 units in each."""
    rng, size = np.random.default_rng(seed), np.exp(tilt * units["effect"].to_numpy()[::40])
    chance = np.minimum(size / size.mean() / 4, 1)
    rows = units[(rng.random(size.size) < chance)[units["area"]]]
    rows = rows.groupby("area").sample(8, random_state=rng)
    return rows.assign(w=5 / chance[rows["area"]])


def followed_up(units=PANEL, fraction=0.3, answering=1.0, seed=0):
    """Some who were not `seen` are `chased`. The outcomes are blank for all who never answered."""
    rng = np.random.default_rng(seed)
    chased = ~units.seen & (rng.random(len(units)) < fraction)
    known = units.seen | (chased & (rng.random(len(units)) < answering))
    blanks = {name: units[name].where(known) for name in ("y", "z", "kind") if name in units}
    return units.assign(chased=chased, **blanks)

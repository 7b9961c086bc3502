"""Our samplers and command beside JAGS, direct PyMC and R survey, as ratios from one run.

python benchmarks/speed.py [SECTION...] [--nhis FILE] [--recs FILE]

Sections: selection, nonresponse, command, replicates, samplers, priors, bambi, covariates, frames,
files, scaling. It needs Linux, Bambi, JAGS, and R with rjags and survey (Debian: jags r-cran-rjags
r-cran-survey).
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from fresh import NHANES, NHIS

import nonignorable as ni
from nonignorable.data.shipped import example_path
from nonignorable.diagnostics.draws import statistics
from nonignorable.parallel import cores, in_threads

HERE = Path(__file__).parent
REFERENCE = json.loads((HERE.parent / "tests" / "data" / "reference.json").read_text())


def output(*command: object, **options: Any) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def fresh(*job: object, cold: bool = False) -> dict[str, Any]:
    """Run a job of fresh.py. A `cold` one finds every compiler's cache empty."""
    with tempfile.TemporaryDirectory() as cache:
        caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        return json.loads(
            output(
                sys.executable, HERE / "fresh.py", *job, env=os.environ | (caches if cold else {})
            )
        )


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    """The result, and the median time after one call to warm up."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, float(np.median(times))


def rate(name: str, draws: np.ndarray, seconds: float, expected: dict, tolerance: float) -> float:
    """Effective draws a second of the worst p, if the run matches the reference.

    A peer that misses it is credited all the same, so that our ratio to it is a lower bound.
    """
    found = statistics(np.moveaxis(draws.reshape(*draws.shape[:2], -1), 2, 0))
    miss = np.max([np.abs(found[key] - expected[key]) for key in ("mean", "sd")], axis=0)
    if miss.max() > tolerance:
        print(f"  {name}: misses the reference by {miss.max():.4f}, so its draws do not count")
        if name.startswith("auto"):
            return np.nan
        name += ", if they did"
    ess = found["ess"].min()
    print(
        f"  {name}: {ess / seconds:,.1f} effective draws a second ({ess:,.0f} in {seconds:.3f} s)"
    )
    return float(ess / seconds)


def jags(
    model: str, data: dict, iterations: int, thin: int, folder: Path
) -> tuple[np.ndarray, float]:
    """A chain on each core. Start-up, compilation and warm-up are not charged to JAGS."""

    def vector(values: Any) -> str:
        return f"c({', '.join(map(str, np.ravel(values, 'F')))})"

    values = [f"{k} = array({vector(v)}, {vector(np.shape(v) or 1)})" for k, v in data.items()]
    (folder / "data.R").write_text(f"list({', '.join(values)})")

    def chain(seed: int) -> tuple[np.ndarray, float]:
        files = HERE / "peers" / "jags.R", HERE / "peers" / f"{model}.jags", folder / "data.R"
        seconds = output("Rscript", *files, seed, iterations, thin, folder / f"{seed}.csv")
        return pd.read_csv(folder / f"{seed}.csv").to_numpy(), float(seconds)

    draws, seconds = zip(*in_threads(chain, range(1, cores() + 1)), strict=True)
    return np.array(draws), max(seconds)


def first_calls(family: str) -> None:
    cold, cached = (fresh("ours_first_call", family, cold=it)["seconds"] for it in (True, False))
    print(f"  auto, first call of a process: {cached:.2f} s, or {cold:.2f} s with empty caches")


def selection(folder: Path, nhis: Path) -> None:
    rows, expected = ni.example("nhanes"), REFERENCE["nhanes"]["midpoint/uniform"]
    fit, seconds = timed(lambda: ni.proportion(rows, **NHANES, prior="uniform", draws=100_000), 7)
    check, cells = (expected, 0.1 * expected["sd"]), fit.model.data
    ours = rate("auto, warm", fit.idata.posterior["p"].values, seconds, *check)
    first_calls("proportion")
    data = {
        "counts": cells.counts.ravel(),
        "chance": cells.probability[0],
        "bins": 5,
        "n": cells.n[0],
    }
    peer = rate("JAGS", *jags("selection", data, 100_000, 1, folder), *check)
    run = fresh("pymc_nhanes", cold=True)
    direct = rate(
        f"direct PyMC, after {run['compile']:.0f} s of compiling",
        np.array(run["draws"]),
        run["sampling"],
        *check,
    )
    print(f"  auto / JAGS: {ours / peer:.0f}; auto / direct PyMC: {ours / direct:.0f}")


def nonresponse(folder: Path, nhis: Path) -> None:
    table, check, rates = ni.example("nfies"), (REFERENCE["nfies"]["nonignorable"], 0.006), []
    for draws in (1000, 10_000):
        fit, seconds = timed(lambda draws=draws: ni.nonresponse(table, draws=draws), 3)
        rates.append(
            rate(f"auto, warm, 4 x {draws:,}", fit.idata.posterior["p"].values, seconds, *check)
        )
    first_calls("nonresponse")
    n, r, y = (table[name].to_numpy() for name in ("sampled", "respondents", "successes"))
    data = {"counts": np.column_stack([y, r - y, n - r]), "n": n, "areas": len(n)}
    peer = rate("JAGS", *jags("nonresponse", data, 100_000, 10, folder), *check)
    print(f"  auto / JAGS: {rates[0] / peer:.0f} and {rates[1] / peer:.0f}")


def command(folder: Path, nhis: Path) -> None:
    options = "--outcome LA1AR --event 1 --missing 3 --weight WTFA --by domain"
    options += " --strata PSTRAT --cluster PPSU"
    ours = [sys.executable, "-m", "nonignorable", "proportion", nhis, *options.split()]
    _, seconds = timed(lambda: output(*ours), 7)
    text, peer = timed(lambda: output("Rscript", HERE / "peers" / "survey.R", nhis), 7)
    rows = pd.DataFrame(json.loads(output(*ours, "--format", "json"))["rows"]).drop_duplicates(
        "domain"
    )
    np.testing.assert_allclose(
        rows[["hajek", "hajek_se"]], pd.read_csv(io.StringIO(text))[["limited", "se"]]
    )
    print(f"  ours {seconds:.2f} s, R survey {peer:.2f} s: ratio {seconds / peer:.2f}")
    print(f"  --help: {timed(lambda: output(*ours[:3], '--help'), 5)[1]:.2f} s")


def replicates(folder: Path, nhis: Path, recs: Path | None = None) -> None:
    recs = recs or simulated_recs(folder / "recs.csv", 5686, 96)
    options = "--outcome ACUsed --weight NWEIGHT --by Region"
    options += " --replicates BRRWT* --replicate-method fay --fay 0.5"
    ours = [sys.executable, "-m", "nonignorable", "proportion", recs, *options.split()]
    peer = partial(output, "Rscript", HERE / "peers" / "replicates.R", recs)
    rows = pd.DataFrame(json.loads(output(*ours, "--format", "json"))["rows"])
    np.testing.assert_allclose(
        rows.drop_duplicates("domain")[["hajek", "hajek_se"]],
        pd.read_csv(io.StringIO(peer()))[["cooled", "se"]],
    )
    print(f"  the command against R survey: {_paired(partial(output, *ours), peer, 7)}")
    large = simulated_recs(folder / "large.csv", 10_000, 80, copies=100)
    for family in ("proportion", "mean"):
        run = fresh("ours_replicates", large, family)
        used = f"{run['seconds']:.1f} s, {run['mib']:.0f} MiB"
        print(f"  {family}, a million rows with 80 replicates: {used}")


def samplers(folder: Path, nhis: Path) -> None:
    for cold in (True, False):
        if not cold:
            (
                fresh("ours_nhis", nhis, "nuts", ""),
                fresh("pymc_nhis", nhis),
                fresh("ours_nhis", nhis, "gibbs", ""),
            )
        one, twelve, gibbs = (
            fresh("ours_nhis", nhis, *job, cold=cold)["seconds"]
            for job in (("nuts", ""), ("nuts", "domain"), ("gibbs", "domain"))
        )
        direct, state = (
            fresh("pymc_nhis", nhis, cold=cold)["seconds"],
            "cold:" if cold else "cached:",
        )
        print(f"  {state} NUTS on 12 {twelve:.1f} s, on 1 {one:.1f} s: ratio {twelve / one:.2f}")
        print(
            f"  {state} Gibbs {gibbs:.1f} s, direct PyMC {direct:.1f} s: ratio {gibbs / direct:.2f}"
        )


def priors(folder: Path, nhis: Path) -> None:
    (areas := folder / "nfies.csv").write_text(ni.example("nfies").to_csv(index=False))
    options = "--outcome LA1AR --event 1 --missing 3 --weight WTFA --by domain"
    cases = {
        "NHIS": (
            ["proportion", nhis, *options.split()],
            partial(ni.proportion, pd.read_csv(nhis), **NHIS, by="domain"),
            ["p=Beta(2, 8)", "p=LogitNormal(-2, 1)", "p=Kumaraswamy(2, 9)"],
        ),
        "nfies": (
            ["nonresponse", areas],
            partial(ni.nonresponse, ni.example("nfies")),
            ["tau_p=LogNormal(4, 1)", "mu_p=LogitNormal(0.5, 0.3)"],
        ),
    }
    for label, (arguments, fit, texts) in cases.items():
        run = partial(output, sys.executable, "-m", "nonignorable", *arguments)
        for text in texts:
            with_prior = partial(fit, prior=dict([text.split("=")]))
            whole = _paired(partial(run, "--prior", text), run, 3)
            again = _paired(with_prior, fit, 9)
            gap = _gap(with_prior(), with_prior(sampler="nuts", seed=2))
            print(f"  {label}, {text}: fresh process {whole}; in one process {again}; {gap}")


def _paired(new: Callable[[], Any], default: Callable[[], Any], repeats: int) -> str:
    """The two are timed in turn, so that a change in the machine's speed reaches both."""
    times = np.median([[timed(it, 1)[1] for it in (new, default)] for _ in range(repeats)], axis=0)
    return f"{times[0]:.2f} s against {times[1]:.2f} s, ratio {times[0] / times[1]:.2f}"


def _gap(fit: ni.Fit, by_nuts: ni.Fit) -> str:
    first, second = (it.summary(quantities=fit.model.quantities()[0]) for it in (fit, by_nuts))
    z = (first["mean"] - second["mean"]) / np.hypot(first["mcse"], second["mcse"])
    return f"{fit.settings['sampler']} is within {z.abs().max():.1f} MC errors of NUTS"


def bambi(folder: Path, nhis: Path) -> None:
    for cold in (True, False):
        ours, peer = (_fresh_run(job, cold) for job in ("ours_areas", "bambi_areas"))
        state, ratio = "cold" if cold else "cached", ours["first"] / peer["first"]
        print(
            f"  {state}: ours {ours['first']:.1f} s, Bambi {peer['first']:.1f} s: ratio {ratio:.2f}"
        )
    print(f"  with another sd: ours {ours['second']:.1f} s, Bambi {peer['second']:.1f} s")
    print(f"  ours then compiled {ours['compiled again']} functions")


def covariates(folder: Path, nhis: Path) -> None:
    sample, frame = example_path("schools_sample"), example_path("schools")
    model = {"outcome": "high", "covariates": "meals + ell + stype", "by": "cname", "unit": "snum"}
    ours = [sys.executable, "-m", "nonignorable", "proportion", sample, "--frame", frame, "--pool"]
    ours += [text for name, value in model.items() for text in (f"--{name}", value)]
    ours += ["--weight", "weight"]
    peer = partial(output, sys.executable, HERE / "peers" / "mrp.py", sample, frame)
    theirs = pd.concat(map(pd.DataFrame, json.loads(peer().splitlines()[-1]).values()))
    rows = pd.DataFrame(json.loads(output(*ours, "--format", "json"))["rows"])
    print(f"  smallest ESS: ours {rows['ess'].min():.0f}, Bambi {theirs['ess_bulk'].min():.0f}")
    print(
        f"  Bambi against the command, with both models: {_paired(peer, partial(output, *ours), 2)}"
    )
    one = partial(output, *ours, "--model", "nonignorable")
    print(f"  the command with one model: {timed(one, 3)[1]:.2f} s")

    found = json.loads(peer("--same-priors").splitlines()[-1])
    counties, parameters = (pd.DataFrame(found[it]) for it in ("counties", "parameters"))
    names = {"Intercept": "intercept", "1|cname_sigma": "sd_area", "H": "b[stype[H]]"}
    names |= {"M": "b[stype[M]]", "meals": "b[meals]", "ell": "b[ell]"}
    fit = partial(ni.proportion, sample, frame=frame, pool=True, **model)
    rows = fit(prior={"b": "Normal(0, 2)"}).summary()
    rows.index = rows["domain"].where(rows["quantity"] == "p", rows["quantity"])
    # Bambi gives an unsampled county the effect of some sampled one, and we draw a new effect.
    theirs = pd.concat([counties[counties["sampled"]], parameters.rename(index=names)])
    rows = rows.loc[theirs.index]
    gap = (rows["mean"] - theirs["mean"]).abs() / np.hypot(rows["mcse"], theirs["mcse_mean"])
    sds = rows["sd"] / theirs["sd"]
    print(
        f"  unweighted, against Bambi under the same priors: {len(rows)} means differ by up to "
        f"{gap.max():.1f} Monte Carlo errors; sds are {sds.min():.2f} to {sds.max():.2f} of its"
    )
    for function, outcome in ((ni.proportion, "high"), (ni.mean, "api00")):
        given = model | {"outcome": outcome, "weight": "weight", "frame": frame, "pool": True}
        fits = function(sample, **given), function(sample, **given, sampler="nuts", seed=2)
        print(f"  {outcome}, weighted: {_gap(*fits)}")


def frames(folder: Path, nhis: Path) -> None:
    small, large = (fresh("poststratified", folder, units) for units in (200_000, 1_000_000))
    for units, run in (("200,000", small), ("1,000,000", large)):
        used = f"{run['fit']:.0f} s, {run['mib']:.0f} MiB, smallest ESS {run['ess']}"
        print(f"  100,000 rows, 3,000 areas and a frame of {units}: {used}")
    print(f"  five times the frame takes {large['fit'] / small['fit']:.2f} times as long")


def _fresh_run(job: str, cold: bool) -> dict[str, Any]:
    if not cold:
        fresh(job)
    return fresh(job, cold=cold)


def growth(label: str, small: dict, large: dict) -> None:
    print(
        f"  {label}: {small['seconds']:.1f} s, {small['mib']:.0f} MiB; ten times as many: "
        f"{large['seconds']:.1f} s, {large['mib']:.0f} MiB; "
        f"ratios {large['seconds'] / small['seconds']:.1f} "
        f"and {large['mib'] / small['mib']:.1f}"
        + (f"; smallest ESS {large['ess']}" if "ess" in large else "")
    )


def files(folder: Path, nhis: Path) -> None:
    rng, size, path = np.random.default_rng(0), 100_000, folder / "wide.csv"
    block = pd.DataFrame(rng.integers(0, 30, (size, 47))).add_prefix("x")
    block.insert(5, "y", (rng.random(size) < 0.2) * 1)
    block.insert(20, "w", rng.lognormal(7, 0.6, size).round(2))
    block.insert(40, "domain", rng.choice([*"ABCDEFGHIJKL"], size))
    header, body = block.to_csv(index=False).split("\n", 1)
    runs = []
    for copies in (10, 100):
        with path.open("w") as file:
            file.writelines([header, "\n", *[body] * copies])
        runs.append(fresh("ours_file", path))
    peer = fresh("pandas_read", path)["seconds"]
    growth("1,000,000 rows of 50 columns", *runs)
    print(f"  pandas reads those in {peer:.1f} s: ratio {runs[1]['seconds'] / peer:.2f}")


def scaling(folder: Path, nhis: Path) -> None:
    fresh("areas", 5)
    growth("300 domains", fresh("domains", 300), fresh("domains", 3000))
    growth("300 areas", fresh("areas", 300), fresh("areas", 3000))
    growth(
        "100,000 nonrespondents in one area", fresh("areas", 24, 10**5), fresh("areas", 24, 10**6)
    )
    for model in ("predictive", "spline"):
        growth(
            f"{model}, 100,000 units", fresh("frame", 10**5, model), fresh("frame", 10**6, model)
        )


def simulated_nhis(path: Path) -> Path:
    """A stand-in of the same shape as the 2017 NHIS adults, which are not shipped."""
    rng, size = np.random.default_rng(0), 45_606
    rows = {
        "domain": rng.choice([*"ABCDEFGHIJKL"], size),
        "WTFA": rng.lognormal(8.2, 0.4, size).round(),
    }
    rows |= {"PSTRAT": rng.integers(100, 152, size), "PPSU": rng.integers(1, 11, size)}
    rows["LA1AR"] = rng.choice([1, 2, 3], size, p=[0.169, 0.83, 0.001])
    pd.DataFrame(rows | {f"x{k}": rng.integers(1, 9, size) for k in range(6)}).to_csv(
        path, index=False
    )
    return path


def simulated_recs(path: Path, size: int, count: int, copies: int = 1) -> Path:
    """A stand-in for the 2015 RECS, which is not shipped, with `count` of Fay's replicates."""
    rng = np.random.default_rng(0)
    weight = rng.lognormal(9.7, 0.6, size)
    factors = rng.choice([0.5, 1.5], (count, size))
    rows = {"Region": rng.choice([*"ABCD"], size), "ACUsed": rng.random(size) < 0.87}
    rows |= {"TOTALDOL": rng.lognormal(7.4, 0.5, size), "NWEIGHT": weight}
    rows |= {f"BRRWT{k + 1}": weight * factor for k, factor in enumerate(factors)}
    header, body = pd.DataFrame(rows).round(1).to_csv(index=False).split("\n", 1)
    with path.open("w") as file:
        file.writelines([header, "\n", *[body] * copies])
    return path


if __name__ == "__main__":
    jobs = (
        selection,
        nonresponse,
        command,
        replicates,
        samplers,
        priors,
        bambi,
        covariates,
        frames,
        files,
        scaling,
    )
    sections = {it.__name__: it for it in jobs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument("--nhis", type=Path, help="the NHIS file; by default, a simulated one")
    parser.add_argument("--recs", type=Path, help="the RECS file; by default, a simulated one")
    given = parser.parse_args()
    sections["replicates"] = partial(replicates, recs=given.recs)
    chosen = given.sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"unknown section {unknown.pop()!r}")
    needing_r = {"selection", "nonresponse", "command", "replicates"}
    if not shutil.which("Rscript") and set(chosen) & needing_r:
        parser.error("Rscript is missing: install jags, r-cran-rjags and r-cran-survey")
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    with tempfile.TemporaryDirectory() as scratch:
        source = given.nhis or simulated_nhis(Path(scratch) / "nhis.csv")
        for name in chosen:
            print(name)
            sections[name](Path(scratch), source)

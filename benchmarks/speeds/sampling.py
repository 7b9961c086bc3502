"""The samplers beside JAGS, direct PyMC and Bambi, and the cost of a new prior."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from fresh import NHANES, NHIS

import nonignorable as ni
from nonignorable.diagnostics.draws import statistics
from nonignorable.support.parallel import cores, in_threads
from speeds.tools import HERE, fresh, gap_to_nuts, output, paired, timed

REFERENCE = json.loads((HERE.parent / "tests" / "data" / "reference.json").read_text())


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
            whole = paired(partial(run, "--prior", text), run, 3)
            again = paired(with_prior, fit, 9)
            gap = gap_to_nuts(with_prior(), with_prior(sampler="nuts", seed=2))
            print(f"  {label}, {text}: fresh process {whole}; in one process {again}; {gap}")


def compiling(scratch: Path, nhis: Path) -> None:
    """A first NUTS fit with empty caches, beside plain nutpie's on the same `pm.Model`."""
    for family in ("logistic", "linear", "selection", "nonresponse"):
        ours, theirs = (fresh("first_nuts_fit", family, by, cold=True) for by in ("us", "nutpie"))
        print(
            f"  {family}: {ours['first']:.0f} s against {theirs['first']:.0f} s, ratio "
            f"{ours['first'] / theirs['first']:.2f}; with a row fewer, {ours['compiled again']} "
            "forms were compiled",
            flush=True,
        )


def bambi(folder: Path, nhis: Path) -> None:
    for cold in (True, False):
        ours, peer = (_fresh_run(job, cold) for job in ("ours_areas", "bambi_areas"))
        state, ratio = "cold" if cold else "cached", ours["first"] / peer["first"]
        print(
            f"  {state}: ours {ours['first']:.1f} s, Bambi {peer['first']:.1f} s: ratio {ratio:.2f}"
        )
    print(f"  with another sd: ours {ours['second']:.1f} s, Bambi {peer['second']:.1f} s")
    print(f"  ours then compiled {ours['compiled again']} functions")


def _fresh_run(job: str, cold: bool) -> dict[str, Any]:
    if not cold:
        fresh(job)
    return fresh(job, cold=cold)

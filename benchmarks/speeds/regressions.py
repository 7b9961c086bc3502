"""The models with covariates: beside Bambi, on a large frame, and the proxy model."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nonignorable as ni
from nonignorable.data.shipped import example_path
from speeds.tools import HERE, fresh, gap_to_nuts, output, paired, timed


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
    print(f"  Bambi against the command: {paired(peer, partial(output, *ours), 3)}")
    both = partial(output, *ours, "--details")
    print(f"  the command with its baseline too: {timed(both, 3)[1]:.2f} s")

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
        print(f"  {outcome}, weighted: {gap_to_nuts(*fits)}")


def frames(folder: Path, nhis: Path) -> None:
    """The large job, beside lme4 and with a map. A `cold` call finds nothing compiled."""

    def job(name: str, *options: str, cold: bool = False) -> float:
        run = fresh("poststratified", folder, *options, cold=cold)
        print(f"  {name}: {run['seconds']:.1f} s, {run['mib']:.0f} MiB, smallest ESS {run['ess']}")
        return run["seconds"]

    fresh("large_files", folder, 200_000, 3000)
    fresh("poststratified", folder)
    job("100,000 rows in 3,000 areas, with a frame of 200,000")
    fresh("large_files", folder, 1_000_000, 3000)
    peer = float(output("Rscript", HERE / "peers" / "glmer.R", folder / "sample.csv"))
    plain, first = job("a frame of 1,000,000"), job("the same, cold", cold=True)
    print(f"  glmer takes {peer:.1f} s: ratio {plain / peer:.2f}, and cold {first / peer:.2f}")
    mapped = job("with neighbours", "pairs.csv")
    print(f"  neighbours take {mapped / plain:.2f} times as long")


def many_areas(folder: Path, nhis: Path) -> None:
    """The large job with ten times the areas. With a map it has a tenth of the draws."""
    fresh("large_files", folder, 1_000_000, 30_000)
    jobs = {"30,000 areas": (), "with neighbours, and 400 draws": ("pairs.csv", 100)}
    for name, options in jobs.items():
        run = fresh("poststratified", folder, *options)
        print(f"  {name}: {run['seconds']:.0f} s, {run['mib']:.0f} MiB, smallest ESS {run['ess']}")


def proxy(folder: Path, nhis: Path, cces: Path | None = None) -> None:
    cces = cces or simulated_panel(folder / "panel.csv")
    model = {
        "outcome": "voted_if_returned",
        "covariates": "eth + pid3 + intent_turnout",
        "model": "proxy",
    }
    start = [sys.executable, "-m", "nonignorable", "proportion"]
    ours = partial(output, *start, cces, *(f"--{name}={value}" for name, value in model.items()))
    options = "--outcome LA1AR --event 1 --missing 3 --weight WTFA --by domain"
    default = partial(output, *start, nhis, *options.split())
    print(f"  the command against the default on NHIS: {paired(ours, default, 5)}")
    print(f"  by state: {paired(partial(ours, '--by=state'), default, 5)}")
    for function in (ni.proportion, ni.mean):
        fit = partial(function, cces, **model, by="state", phi=1)
        print(f"  {function.__name__}, by state: {gap_to_nuts(fit(), fit(sampler='nuts', seed=2))}")


def simulated_panel(path: Path) -> Path:
    """A stand-in of the same shape as the 2016 election study, which is not shipped."""
    rng, size = np.random.default_rng(0), 64_600
    counts = {"state": 51, "eth": 5, "pid3": 5, "intent_turnout": 6}
    rows = pd.DataFrame({name: rng.integers(count, size=size) for name, count in counts.items()})
    keenness = rng.normal(rows["intent_turnout"] / 3 - 0.7)
    voted = np.where(rng.normal(keenness / 3 + 1) > 0, keenness > 0, np.nan)
    rows.map("level {}".format).assign(voted_if_returned=voted).to_csv(path, index=False)
    return path

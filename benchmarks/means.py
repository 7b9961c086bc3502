"""Coverage of a survey's mean, beside the t interval that R's survey package gives.

python benchmarks/means.py [--runs 1000] [--checkpoint FILE] [--libraries FILE]

FILE is the US Public Libraries Survey of 2020, as in R's svrep package. It is not shipped, and
without it only the schools are sampled. The t interval is built from `hajek`, `hajek_se` and `df`,
which the tests hold to R's.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scenarios import SIZES, size_classes
from scipy import special

import nonignorable as ni
from nonignorable import studies

KEYS = ["population", "design", "n"]


def populations(libraries: str | None) -> dict[str, pd.DataFrame]:
    names = {"api00": "y", "enroll": "size", "stype": "stratum", "dnum": "cluster"}
    found = {"schools": ni.example("schools").rename(columns=names)}
    if libraries is not None:
        units = pd.read_csv(libraries).dropna(subset=["TOTCIR"])
        size = units["TOTSTAFF"].fillna(0).clip(lower=1)
        found["libraries"] = units.assign(
            y=units["TOTCIR"], size=size, stratum=size_classes(size), cluster=units["STABR"]
        )
    return {name: units[list(names.values())] for name, units in found.items()}


def trial(frames: dict[str, pd.DataFrame], rng: np.random.Generator) -> Iterator[dict]:
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    for name, units in frames.items():
        for n, (clusters, each) in SIZES.items():
            stratified = studies.stratified(units, n, rng, "stratum")
            stratified["units"] = stratified["stratum"].map(units["stratum"].value_counts())
            simple = units.sample(n, random_state=rng).assign(weight=len(units) / n)
            drawn = {
                "simple": (simple, {"fpc": len(units)}),
                "pps": (studies.systematic_pps(units, n, rng), {}),
                "stratified": (stratified, {"strata": "stratum", "fpc": "units"}),
                "two-stage": (
                    studies.two_stage(units, clusters, each, rng, "cluster"),
                    {"cluster": "draw"},
                ),
            }
            for design, (rows, keywords) in drawn.items():
                fit = ni.mean(rows, outcome="y", weight="weight", **keywords, draws=100, chains=1)
                row = fit.summary().set_index("quantity").loc["finite_mean"]
                labels = {"population": name, "design": design, "n": n, "truth": units["y"].mean()}
                labels |= {"mean": row["hajek"], "warned": "skewed" in " ".join(fit.warnings)}
                reach = row["hajek_se"] * special.stdtrit(row["df"], 0.975)
                ends = {
                    "ours": (row["lower"], row["upper"]),
                    "t": (row["hajek"] - reach, row["hajek"] + reach),
                }
                for method, (lower, upper) in ends.items():
                    yield labels | {"method": method, "lower": lower, "upper": upper}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--checkpoint")
    parser.add_argument("--libraries", metavar="FILE")
    options = vars(parser.parse_args())
    study = partial(trial, populations(options.pop("libraries")))
    wide = studies.repeat(study, by=[*KEYS, "method"], **options).pivot(
        index=KEYS, columns="method"
    )
    found = wide["coverage"].assign(
        width_ratio=wide["width", "ours"] / wide["width", "t"], warned=wide["warned", "ours"]
    )
    print(found.round(3).to_string(), "\n")
    print(found.groupby("population").agg(["mean", "min"]).round(3).to_string(), "\n")
    print("Scenarios in which ours covers less often:", (found["ours"] < found["t"]).sum())

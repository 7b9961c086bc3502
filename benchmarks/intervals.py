"""Coverage of 95% intervals in scenarios that are drawn at random, with the worst first.

python benchmarks/intervals.py [--scenarios 114] [--runs 200] [--seed 3] [--data FOLDER]
                               [--only PATTERN] [--client ADDRESS] [--checkpoint FILE]

The seed draws the scenarios as well as their samples. FOLDER holds two more populations, which are
not shipped: libraries.csv, as in R's svrep package, and eusilc_population.csv.gz, as in R's emdi.
ADDRESS is a Dask scheduler's, whose workers need this folder on their path.
"""

import argparse
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import distribution_scenarios
import numpy as np
import pandas as pd
import scenarios
import small_area_scenarios
from scoring import fitted, scores, with_ratios

from nonignorable import studies

_LOW = 0.88
_PLAIN, _OF_ONE_ESTIMATE = 60, 90
"""From these numbers on, the scenarios are `small_area_scenarios` and `distribution_scenarios`."""


def scenario(seed: int, number: int, data: Path | None) -> Any:
    if number >= _OF_ONE_ESTIMATE:
        return distribution_scenarios.scenario(seed, number, data)
    return (scenarios if number < _PLAIN else small_area_scenarios).scenario(seed, number, data)


def trial(seed: int, chosen: list[int], data: Path | None, rng: np.random.Generator) -> Iterator:
    run = int(rng.integers(2**63))
    for number in chosen:
        # A scenario has the same samples whichever others are run.
        own, stream = scenario(seed, number, data), np.random.default_rng([run, number])
        if number >= _OF_ONE_ESTIMATE:
            yield from (
                {"number": number} | it for it in distribution_scenarios.scores(own, stream)
            )
            continue
        rows, options = scenarios.draw(own, stream)
        if number < _PLAIN:
            options |= scenarios.options(own)
        else:
            rows, options = small_area_scenarios.rows_and_options(own, rows, options, stream)
        fit = fitted(rows, stream, **options)
        by_domain = own.units.groupby("domain")["y"].mean() if "by" in options else None
        yield {"number": number, "part": ""} | scores(fit, own.units["y"].mean(), by_domain)


def report(table: pd.DataFrame, labels: dict[int, str]) -> None:
    found = with_ratios(table.set_index("number")).drop(columns="sampled_rmse")
    worst = found[["coverage", "areas_coverage"]].min(axis=1)
    found = found.assign(scenario=pd.Series(labels)).loc[worst.sort_values().index]
    print(found.round(3).to_string(na_rep=""), "\n")
    print(found[["coverage", "areas_coverage"]].agg(["count", "mean", "min"]).round(3), "\n")
    terms = found["scenario"].str.extract(f"; ({'|'.join(small_area_scenarios.TERMS)})")[0]
    by_term = found[["coverage", "areas_coverage"]].groupby(terms.fillna("none of these"))
    print(by_term.agg(["count", "mean", "min"]).round(3), "\n")
    low = found.loc[worst < _LOW, "warned"]
    print(f"Under {_LOW:.0%}: {low.size}, of which {(low > 0.5).sum()} are warned of in most runs.")
    kinds = found["scenario"].str.extract("; (strong|weak)")[0].fillna("no") + " covariates"
    print("\nThe overall interval's width over the design-based one's:")
    print(found["width_ratio"].groupby(kinds).agg(["count", "mean"]).round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=114)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--only", default="", help="a pattern for a scenario's number and label")
    parser.add_argument("--client", metavar="ADDRESS")
    parser.add_argument("--checkpoint")
    given = vars(parser.parse_args())
    seed, data, only = given["seed"], given.pop("data"), given.pop("only")
    every = {number: scenario(seed, number, data).label for number in range(given.pop("scenarios"))}
    labels = {number: it for number, it in every.items() if re.search(only, f"{number} {it}")}
    table = studies.repeat(partial(trial, seed, [*labels], data), by=["number", "part"], **given)
    if (is_single := table["number"] < _OF_ONE_ESTIMATE).any():
        report(table[is_single].drop(columns="part"), labels)
    if not is_single.all():
        distribution_scenarios.report(table[~is_single], labels, _LOW)

"""Coverage and width of 95% intervals for a proportion, on real and simulated populations.

python benchmarks/intervals.py [--runs 1000] [--checkpoint FILE] [--fractions [--only PATTERN]]

With --fractions, 20% and 60% of each population are sampled, and P is scored in place of p.
"""

import argparse
import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scenarios import BLIND, large_samples, samples

import nonignorable as ni
from nonignorable import studies
from nonignorable.models import NonignorableSelection
from nonignorable.studies.papers import draw, interval

KEYS = ["population", "outcome", "design", "n"]


def trial(rng: np.random.Generator) -> Iterator[dict]:
    # The samples have a stream of their own, so a change of method leaves them as they were.
    for labels, rows, design, truth in samples(rng.spawn(1)[0]):
        cells = ni.read_cells(rows, outcome="y", weight="weight", **design)
        papers = ni.read_cells(rows, outcome="y", weight="weight", binning="midpoint")
        models = {
            "default": NonignorableSelection(cells),
            "papers": NonignorableSelection(papers, {"theta": "uniform"}),
        }
        for method, model in models.items():
            yield labels | {"method": method} | interval(draw(model, rng), "p", truth)
        mean, reach = cells.share.estimate[0], 1.96 * np.sqrt(cells.share.variance[0])
        ends = {"wald": (mean - reach, mean + reach), "korn-graubard": cells.share.korn_graubard()}
        for method, (lower, upper) in ends.items():
            yield labels | {
                "method": method,
                "truth": truth,
                "mean": mean,
                "lower": lower,
                "upper": upper,
            }


def finite_trial(only: str, rng: np.random.Generator) -> Iterator[dict]:
    for labels, rows, design, truth in large_samples(rng.spawn(1)[0]):
        if not re.search(only, labels["design"]):
            continue
        cells = ni.read_cells(rows, outcome="y", **{"weight": "weight"} | design)
        posterior = draw(NonignorableSelection(cells), rng)
        for quantity in ("P", "P1", "P3"):
            yield labels | {"method": quantity} | interval(posterior, quantity, truth)
        # Korn and Graubard's interval as usual, and with whatever fpc was declared.
        for method, share in (("korn-graubard", cells.share), ("with fpc", cells.reported)):
            lower, upper = share.korn_graubard()
            estimate = {"truth": truth, "mean": share.estimate[0], "lower": lower, "upper": upper}
            yield labels | {"method": method} | estimate


def finite_report(table: pd.DataFrame) -> None:
    wide = table.pivot(index=KEYS, columns="method").rename_axis(index={"n": "fraction"})
    width = wide["width"]
    found = wide["coverage"].assign(
        width=width["P"],
        ratio=width["P"] / width["korn-graubard"],
        ratio_with_fpc=width["P"] / width["with fpc"],
        # An interval that knew the weighted estimate's true error would be this wide.
        ideal=2 * 1.96 * wide["rmse", "korn-graubard"] / width["korn-graubard"],
    )
    print(found.round(3).to_string(), "\n")
    print(found.groupby(["fraction", "design"]).agg(["mean", "min"]).round(3).to_string(), "\n")
    found = found.drop(BLIND, level="design", errors="ignore")
    low = found["P"].lt(0.93).sum()
    print(f"But for the blind design, P covers below 93% in {low} of {len(found)} scenarios.")
    unclustered = found.query("fraction == 0.6 and not design.str.startswith('two')")
    ratios = unclustered[["ratio", "ratio_with_fpc", "ideal"]]
    print("\nAt 60% without clusters, widths over Korn-Graubard's:")
    print(ratios.groupby("population").mean().round(3).to_string(), "\n")
    print(ratios.mean().round(3).to_string())


def report(table: pd.DataFrame) -> None:
    wide = table.pivot(index=KEYS, columns="method")
    coverage, width = wide["coverage"], wide["width"]
    ratio = width["default"] / width["korn-graubard"]
    print(coverage.assign(width_ratio=ratio).round(3).to_string(), "\n")
    print(coverage.groupby("n").agg(["min", "mean"]).round(3).to_string(), "\n")
    target = np.where(coverage.index.get_level_values("n") >= 200, 0.93, 0.90)
    print("Scenarios below 93% (90% at n = 60):", coverage.lt(target, axis=0).sum().to_dict())
    print("Mean width:", width.mean().round(4).to_dict())
    print(f"Mean ratio of the default's width to Korn-Graubard's: {ratio.mean():.3f}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--checkpoint")
    parser.add_argument("--fractions", action="store_true")
    parser.add_argument("--only", default="", help="with --fractions, a pattern for the designs")
    options = vars(parser.parse_args())
    finite = partial(finite_trial, options.pop("only")), finite_report
    study, show = finite if options.pop("fractions") else (trial, report)
    show(studies.repeat(study, by=[*KEYS, "method"], **options))

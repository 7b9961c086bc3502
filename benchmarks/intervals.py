"""Coverage and width of 95% intervals for a proportion, on real and simulated populations.

python benchmarks/intervals.py [--runs 1000] [--checkpoint FILE]
"""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scenarios import samples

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
    options = vars(parser.parse_args())
    report(studies.repeat(trial, by=[*KEYS, "method"], **options))

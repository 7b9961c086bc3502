"""How often a comparison or a check points the wrong way, under calibration and clustering.

python benchmarks/criteria.py [--runs 200] [--seed 1]
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import nonignorable as ni
from nonignorable.support import compat
from nonignorable.support.parallel import completed

Sample = Callable[[np.random.Generator], pd.DataFrame]


def independent(rng: np.random.Generator, dependence: float) -> pd.DataFrame:
    """1,000 rows with very unequal weights, which for events are e^`dependence` times as large."""
    y = rng.random(1000) < 0.2
    return pd.DataFrame({"y": y, "w": rng.lognormal(3 + dependence * y, 1.4)})


def clustered(
    rng: np.random.Generator, clusters: int, size: int, dependence: float = 0.0
) -> pd.DataFrame:
    """Each cluster has its own rate, with an intraclass correlation of 0.09, and its own weight."""
    rate, weight = rng.beta(3, 7, clusters), rng.lognormal(4, 0.5, clusters)
    cluster = np.repeat(np.arange(clusters), size)
    y = rng.random(cluster.size) < rate[cluster]
    return pd.DataFrame({"c": cluster, "y": y, "w": weight[cluster] * np.exp(dependence * y)})


SCENARIOS: dict[str, Sample] = {
    "independent, ignorable": partial(independent, dependence=0),
    "independent, weak dependence": partial(independent, dependence=0.35),
    "independent, strong dependence": partial(independent, dependence=1),
    "60 clusters of 40, ignorable": partial(clustered, clusters=60, size=40),
    "60 clusters of 40, strong dependence": partial(clustered, clusters=60, size=40, dependence=1),
    "15 clusters of 160, ignorable": partial(clustered, clusters=15, size=160),
    "400 clusters of 5, ignorable": partial(clustered, clusters=400, size=5),
}


def trial(sample: Sample, seed: np.random.SeedSequence) -> dict[str, bool]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    rows = sample(rng)
    options = {"cluster": "c" if "c" in rows else None, "seed": int(rng.integers(2**32))}
    fit = ni.proportion(rows, outcome="y", weight="w", draws=250, **options)
    fits = {"nonignorable": fit, "ignorable": fit.baseline()}
    ours = ni.compare(fits).table
    theirs = compat.arviz().compare({name: it.idata for name, it in fits.items()})
    winners = {
        "ni": ours["fit"][0] if ours["elpd_diff"][1] > 2 * ours["se_diff"][1] else None,
        "az": theirs.index[0]
        if abs(theirs["elpd_diff"].iloc[1]) > 2 * theirs["dse"].iloc[1]
        else None,
    }
    table = fit.describe().iloc[0]
    return {f"{name} ({by})": won == name for name in fits for by, won in winners.items()} | {
        "check fails": not fits["ignorable"].check().passed,
        "χ² rejects": table.get("p_value_design", table["p_value"]) < 0.05,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    given, rates = parser.parse_args(), {}
    for number, (name, sample) in enumerate(SCENARIOS.items()):
        seeds = np.random.SeedSequence([given.seed, number]).spawn(given.runs)
        results = completed(partial(trial, sample), seeds, processes=True)
        rates[name] = pd.DataFrame([result for _, result in results]).mean()
    print("Shares of runs in which each model wins by two standard errors, by ni.compare and")
    print("az.compare; in which the ignorable model fails check(); and in which χ² rejects it.\n")
    print(pd.DataFrame(rates).T.to_string(float_format="{:.3f}".format))

"""Indicators of income in a synthetic Austrian population, against the truth.

python benchmarks/poverty.py FOLDER [--runs 200] [--seed 1] [--n 2000]

FOLDER holds eusilc_sample.csv.gz and eusilc_population.csv.gz, as in R's emdi, which are not
shipped. First the districts are scored in that one sample. Then the overall median and poverty
rate are scored in samples that are drawn by income.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nonignorable as ni

LINE = 10_885.33
COVARIATES = [
    *("gender", "eqsize", "cash", "self_empl", "unempl_ben", "age_ben", "surv_ben", "sick_ben"),
    *("dis_ben", "rent", "fam_allow", "house_allow", "cap_inv", "tax_adj"),
]
EMDI = {"mean": 897, "poverty_rate": 0.0357, "poverty_gap": 0.0116, "median": 1120, "gini": 0.0179}
"""The RMSE over the sampled districts of R's emdi 2.2.2, with its Box-Cox transform."""


def population(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "eusilc_population.csv.gz")


def truth(incomes: pd.Series) -> pd.Series:
    y, n = np.sort(incomes), incomes.size
    gini = y @ (2 * np.arange(n) + 1 - n) / (n * y.sum())
    values = y.mean(), (y < LINE).mean(), np.maximum(1 - y / LINE, 0).mean(), np.median(y), gini
    return pd.Series(values, list(EMDI))


def fitted(rows: Any, frame: Any, **options: Any) -> ni.Fit:
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    warnings.simplefilter("ignore", ni.ConvergenceWarning)
    model = {"covariates": COVARIATES, "by": "district", "pool": True, "transform": "power"}
    return ni.mean(rows, outcome="eqIncome", weight="weight", frame=frame, **model | options)


def districts(folder: Path) -> pd.DataFrame:
    units = population(folder)
    fit = fitted(folder / "eusilc_sample.csv.gz", units)
    table = fit.indicators(list(EMDI), line=LINE).query("n > 0 and domain != 'all'")
    true = units.groupby("district")["eqIncome"].apply(truth)
    true = true[list(zip(table["domain"], table["quantity"], strict=True))].to_numpy()
    covered = (table["lower"] - 1e-9 <= true) & (true <= table["upper"] + 1e-9)
    rmse = ((table["mean"] - true) ** 2).groupby(table["quantity"]).mean() ** 0.5
    coverage = covered.groupby(table["quantity"]).mean()
    return pd.DataFrame({"rmse": rmse, "over_emdi": rmse / pd.Series(EMDI), "coverage": coverage})


def trial(folder: Path, n: int, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """A unit's chance goes as its income's square root, or as one over that."""
    units = population(folder)
    true, root = truth(units["eqIncome"]), np.sqrt(units["eqIncome"] + 2000)
    for design, size in {"the rich": root, "the poor": 1 / root}.items():
        rows = ni.studies.systematic_pps(units.assign(size=size), n, rng)
        for model in ("nonignorable", "ignorable"):
            run = {"draws": 400, "chains": 1, "tune": 20, "seed": int(rng.integers(2**31))}
            table = fitted(rows, units, model=model, **run).indicators(
                ["median", "poverty_rate"], line=LINE
            )
            for row in table.query("domain == 'all'").to_dict("records"):
                yield {"favoured": design, "model": model, "truth": true[row["quantity"]]} | {
                    name: row[name] for name in ("quantity", "mean", "lower", "upper")
                }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--n", type=int, default=2000)
    given = parser.parse_args()
    print(districts(given.folder).round(4), "\n")
    by = ["favoured", "model", "quantity"]
    table = ni.studies.repeat(
        partial(trial, given.folder, given.n), given.runs, by=by, seed=given.seed
    )
    print(table[[*by, "bias", "rmse", "coverage", "width"]].round(4).to_string(index=False))

"""What neighbours gain on the schools, and the small-area models beside published answers.

python benchmarks/small_areas.py [--runs 200] [--data FOLDER] [--client ADDRESS]

FOLDER holds files that are not shipped: milk.csv, corn_segments.csv and corn_counties.csv, with the
answers of R's sae package; and brfss_king_years.csv.gz and king_areas.geojson, as in R's SUMMER.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from named_designs import counties, schools
from scoring import fitted, scores, with_ratios

import nonignorable as ni
from nonignorable import studies


def trial(rng: np.random.Generator) -> Iterator[dict]:
    """400 schools at random, and no covariates."""
    drawn = rng.choice(len(schools("ell")), 400, replace=False)
    for outcome in ("ell", "api00", "meals"):
        units = schools(outcome)
        options = {"by": "area", "pool": True, "frame": units[["area"]]}
        for name, neighbours in (("independent", None), ("neighbours", counties())):
            fit = fitted(units.iloc[drawn], rng, **options, neighbours=neighbours)
            truth = units["y"].mean(), units.groupby("area")["y"].mean()
            yield {"case": f"{outcome}: {name}"} | scores(fit, *truth)


def beside_sae(folder: Path) -> None:
    milk = ni.mean(folder / "milk.csv", outcome="yi", se="SD", covariates="C(MajorArea)")
    corn = ni.mean(
        folder / "corn_segments.csv",
        outcome="CornHec",
        covariates="CornPix + SoyBeansPix",
        frame=folder / "corn_counties.csv",
        frame_count="PopnSegments",
        by="County",
        pool=True,
    )
    for file, fit, quantity in (("milk", milk, "mu"), ("corn_counties", corn, "finite_mean")):
        theirs = pd.read_csv(folder / f"{file}.csv")
        ours = fit.summary(quantities=quantity)[: len(theirs)]
        gap = ((ours["mean"] - theirs["sae_estimate"]) / ours["sd"]).abs().max()
        ratio = ours["sd"] / theirs["sae_rmse"]
        print(
            f"{file}: within {gap:.2f} sd of sae; sds {ratio.min():.2f} to {ratio.max():.2f} of its"
        )


def king_county(folder: Path) -> None:
    """The area with most diabetes, by year, and how far the areas' five-year rates differ."""
    options = {"outcome": "diab2", "weight": "rwt_llcp", "by": ["hracode", "year"], "pool": True}
    in_space = {"covariates": "walk(year)", "neighbours": folder / "king_areas.geojson"}
    models = {"one set of domains": {"prior": "centred"}, "crossed": {}, "walk, map": in_space}
    for name, more in models.items():
        rows = ni.proportion(folder / "brfss_king_years.csv.gz", **options, **more).summary(
            quantities="p"
        )[:-1]
        by_area = rows.groupby(rows["domain"].str.rpartition(" / ")[0])[["mean", "hajek"]].mean()
        highest = by_area.loc[by_area["hajek"].idxmax()]
        print(
            f"King County, {name}: the highest area has {highest['mean']:.3f} for a direct "
            f"{highest['hajek']:.3f}, and the areas' sd is {by_area['mean'].std():.3f} for a "
            f"direct {by_area['hajek'].std():.3f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--client", metavar="ADDRESS")
    given = vars(parser.parse_args())
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    if (folder := given.pop("data")) is not None:
        beside_sae(folder)
        king_county(folder)
    table = with_ratios(studies.repeat(trial, by="case", **given).set_index("case"))
    print(table[["coverage", "areas_coverage", "areas_rmse"]].round(3).to_string())

"""The populations and designs that `cases.py` samples, with the models that it fits to each."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import nonignorable as ni
from nonignorable import studies
from nonignorable.data.maps.boundaries import Shapes
from nonignorable.readers.labels import Labels

Draw = Callable[[np.random.Generator], tuple[pd.DataFrame, float, pd.Series]]
"""Gives a sample, the true overall value, and each area's."""
POOLED = {"by": "area", "pool": True}


def _with_truth(rows: pd.DataFrame, units: pd.DataFrame) -> tuple[pd.DataFrame, float, pd.Series]:
    return rows, units["y"].mean(), units.groupby(units["area"].astype(str))["y"].mean()


@cache
def schools(outcome: str) -> pd.DataFrame:
    units = ni.example("schools").rename(columns={"cname": "area"})
    return units.assign(y=units.eval(outcome) * 1)


@cache
def counties() -> np.ndarray:
    """The pairs of neighbours, so that each run need not work them out from the shapes."""
    shapes = Shapes(ni.example("counties"), [Labels(np.empty(0), ("Alameda",))])
    return np.array(shapes.areas)[shapes.pairs()]


def by_size(units: pd.DataFrame, size: str, n: int, rng: np.random.Generator) -> tuple:
    return _with_truth(studies.systematic_pps(units.assign(size=units.eval(size)), n, rng), units)


@cache
def areas(is_share: bool) -> pd.DataFrame:
    """300 areas of 40 units, whose effects vary as much as their units do."""
    rng = np.random.default_rng(1)
    units = pd.DataFrame({"area": np.repeat(np.arange(300), 40)})
    units["effect"], units["x"] = (
        rng.normal(size=300)[units["area"]],
        rng.normal(size=12_000).round(1),
    )
    y = units["x"] + units["effect"] + rng.normal(size=12_000)
    return units.assign(y=(y > 0.5) * 1 if is_share else y)


def by_effect(units: pd.DataFrame, tilt: float, rng: np.random.Generator) -> tuple:
    """About 60 areas with chances in proportion to exp(tilt · effect), and 8 units in each."""
    size = np.exp(tilt * units.groupby("area")["effect"].first())
    chance = np.minimum(60 * size / size.sum(), 1).to_numpy()
    rows = (
        units[(rng.random(300) < chance)[units["area"]]].groupby("area").sample(8, random_state=rng)
    )
    return _with_truth(rows.assign(weight=5 / chance[rows["area"]]), units)


@cache
def brfss(folder: Path) -> pd.DataFrame:
    people = pd.read_csv(folder / "brfss_king_years.csv.gz").dropna(subset=["diab2", "hracode"])
    area = people["hracode"] + " " + people["year"].astype(str)
    return pd.DataFrame({"area": area, "weight": people["rwt_llcp"]})


def from_the_pooled_model(folder: Path, rng: np.random.Generator) -> tuple:
    """Real weights in 240 domains, whose rates are Beta with a mean of 0.068 and τ = 70."""
    people = brfss(folder)
    sizes = people.groupby("area")["weight"].sum()
    rates = pd.Series(rng.beta(0.068 * 70, 0.932 * 70, sizes.size), sizes.index)
    rows = people.assign(y=(rng.random(len(people)) < people["area"].map(rates)) * 1)
    return rows, float(np.average(rates, weights=sizes)), rates


@cache
def cases(folder: Path | None) -> dict[str, tuple[Draw, dict]]:
    """Each one's way to draw a sample, and its model's keywords."""
    found: dict[str, tuple[Draw, dict]] = {}
    high = schools("api00 >= 700")
    sizes = {"population": high["area"].value_counts()}
    regression = POOLED | {"covariates": "meals + ell + stype", "frame": high}
    for name, size in {"enrolment": "enroll", "outcome": "enroll**0.5 * (1 + 2 * y)"}.items():
        draw = partial(by_size, high, size, 400)
        found[f"schools by {name}: covariates"] = draw, regression
        found[f"schools by {name}: MRP"] = draw, regression | {"model": "ignorable"}
        found[f"schools by {name}: pooled"] = draw, POOLED | sizes
        found[f"schools by {name}: separate"] = draw, {"by": "area", "overall": True} | sizes
    rare = schools("api00 < 407")
    found["schools, 1% in 150: covariates"] = (
        partial(by_size, rare, "0 * y + 1", 150),
        {"covariates": "ell + stype", "frame": rare},
    )
    for noun in ("mean", "share"):
        units, design = areas(noun == "share"), {"cluster": "area"}
        frame = design | {"frame": units[["area", "x"]]}
        models = {"x, pooled": POOLED | frame | {"covariates": "x"}}
        if noun == "mean":
            models["x + (1 | area)"] = frame | {"covariates": "x + (1 | area)"}
        else:
            models["pooled"] = POOLED | design | {"population": units["area"].value_counts()}
        for tilt in (0, 0.3, 0.6):
            for name, options in models.items():
                found[f"areas tilted {tilt}, a {noun}: {name}"] = (
                    partial(by_effect, units, tilt),
                    options,
                )
    if folder is not None:
        found["BRFSS: pooled"] = partial(from_the_pooled_model, folder), POOLED
    return found

"""The populations and designs on which regressions are scored.

Every population has the outcome `y` and the domains `area`. The method was tuned on the scenarios
marked `tuned`, with other seeds, and on none of the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import nonignorable as ni
from nonignorable import studies

Draw = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]


@dataclass(frozen=True)
class Scenario:
    name: str
    units: pd.DataFrame
    covariates: str
    draw: Draw
    design: dict[str, str] = field(default_factory=dict)
    peers: tuple[str, ...] = ()
    """Which of "mrp", "offset" and "pooling" are fitted beside our model."""
    tuned: bool = False


def pps(n: int) -> Draw:
    return partial(_pps, n)


def _pps(n: int, units: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return studies.systematic_pps(units, n, rng)


def _two_stage(units: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return studies.two_stage(units, 40, 10, rng, "cluster")


def _by_area(units: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Six units from every area, however large."""
    rows = units.sample(frac=1, random_state=rng).groupby("area").head(6)
    sizes = units["area"].value_counts() / rows["area"].value_counts()
    return rows.assign(weight=rows["area"].map(sizes))


def schools() -> list[Scenario]:
    units = ni.example("schools").rename(columns={"cname": "area", "dnum": "cluster"})
    units["size"], formula = units["enroll"], "meals + ell + stype"
    noise = np.random.default_rng(0).standard_normal((3, len(units)))
    units = units.assign(**dict(zip(("a", "b", "c"), noise, strict=True)))
    high = units.assign(y=(units["api00"] >= 700) * 1)
    tilted = high.assign(size=np.sqrt(high["enroll"]) * (1 + 2 * high["y"]))
    awards, score = units.assign(y=(units["awards"] == "Yes") * 1), units.assign(y=units["api00"])
    rare = units.assign(y=(units["api00"] < 470) * 1)
    both, clustered = ("mrp", "offset"), {"cluster": "draw"}
    tuned = partial(Scenario, tuned=True)
    return [
        tuned("schools, by enrolment", high, formula, pps(400), peers=both),
        tuned("schools, by the outcome", tilted, formula, pps(400), peers=both),
        tuned("schools, useless covariates", awards, formula, pps(400), peers=("pooling",)),
        Scenario("schools, covariates of noise", high, "a + b + c", pps(400), peers=("pooling",)),
        tuned("schools, two stages", high, formula, _two_stage, clustered),
        tuned("schools, six in each county", high, "stype", _by_area, {"strata": "area"}),
        tuned("schools, 60% sampled", tilted, formula, pps(3700)),
        Scenario("schools, a rare outcome", rare, formula, pps(400)),
        tuned("schools, mean of api00", score, "api99", pps(400)),
        Scenario("schools, mean in two stages", score, "meals + ell", _two_stage, clustered),
    ]


def simulated() -> list[Scenario]:
    """The truth is a wave in x, which a line cannot follow. The seeds make other populations."""
    found = []
    for seed, is_tuned in ((0, True), (1, False)):
        rng, size = np.random.default_rng(seed), 20_000
        area = rng.choice(40, size, p=rng.dirichlet(np.full(40, 2)))
        x, z = rng.standard_normal((2, size)) + rng.normal(0, 0.4, (2, 40))[:, area]
        log_odds = 1.5 * np.sin(1.5 * x) + 0.5 * (z**2 - 1) + rng.normal(0, 0.4, 40)[area] - 0.5
        y = (rng.random(size) < special.expit(log_odds)) * 1
        units = pd.DataFrame({"area": area, "x": x, "z": z, "y": y})
        by_outcome = units.assign(size=(1 + 2 * y) * rng.lognormal(0, 0.4, size))
        curved = (0.3 + x**2) * np.exp(0.6 * z) * (1 + 2 * y * (x > 0))
        name, own = f"simulated {seed + 1}", {"peers": ("mrp", "offset"), "tuned": is_tuned}
        found += [
            Scenario(f"{name}, wrong regression", by_outcome, "x + z", pps(600), **own),
            Scenario(
                f"{name}, curved weights", units.assign(size=curved), "x + z", pps(600), **own
            ),
        ]
    return found


def libraries(path: Path) -> list[Scenario]:
    """Whether a US public library lent over 50,000 items, by state."""
    units = pd.read_csv(path).dropna().rename(columns={"STABR": "area"})
    units = units.assign(y=(units["TOTCIR"] > 50_000) * 1, staff=units["TOTSTAFF"].clip(lower=0.5))
    sized, formula = units.assign(size=np.sqrt(units["staff"])), "log(staff)"
    tilted = sized.assign(size=units["staff"].clip(upper=30) ** 0.7 * (1 + units["y"]))
    visits = sized.assign(y=np.log1p(units["VISITS"].clip(lower=0)))
    both = ("mrp", "offset")
    return [
        Scenario("libraries, by staff", sized, formula, pps(400), peers=both),
        Scenario("libraries, wrong regression", tilted, "staff", pps(400), peers=both),
        Scenario("libraries, six in each state", sized, formula, _by_area, {"strata": "area"}),
        Scenario("libraries, mean of log visits", visits, formula, pps(400)),
    ]


def municipalities() -> list[Scenario]:
    units = ni.example("municipalities")
    units = units.assign(area=np.arange(len(units)) // 36, size=units["P75"])
    seats = units.assign(y=(units["SS82"] > 25) * 1)
    return [
        Scenario("municipalities, by population", seats, "log(P75)", pps(100), peers=("offset",))
    ]

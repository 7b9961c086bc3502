"""What a follow-up and a known total are worth, on real nonresponse whose truth is known.

python benchmarks/evidence.py FOLDER [RUNS]

FOLDER holds cces2016_attrition.csv.gz, doorstep.csv.gz and double_sample.csv.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from speeds.tools import paired

import nonignorable as ni

FOLLOWED = 200
Sample = tuple[pd.DataFrame, dict[str, Any], float]
"""The rows, the fit's keywords, and the truth."""


def followed_up(
    people: pd.DataFrame, count: int, rng: np.random.Generator, will_answer: Any = True
) -> pd.DataFrame:
    """`people` have `truth` and `responded`. Only those who answer either try show `y`."""
    silent = np.flatnonzero(~people["responded"])
    chased = np.isin(np.arange(len(people)), rng.choice(silent, count, replace=False))
    seen = people["responded"] | (chased & will_answer)
    return people.assign(chased=chased, y=people["truth"].where(seen))


def real_files(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The panel and the doorstep survey."""
    panel = pd.read_csv(folder / "cces2016_attrition.csv.gz")
    panel = panel.assign(truth=panel["voted"], responded=panel["voted_if_returned"].notna())
    doors = pd.read_csv(folder / "doorstep.csv.gz")
    return panel, doors.assign(truth=doors["voted_record"], responded=doors["responded"] == 1)


def of_a_file(people: pd.DataFrame, will_answer: Any, rng: np.random.Generator) -> Sample:
    """The file is the whole population, so only the follow-up is random."""
    rows = followed_up(people, FOLLOWED, rng, will_answer)
    return rows, {"population": len(people)}, people["truth"].mean()


def clustered(outcome: str, options: dict[str, Any], rng: np.random.Generator) -> Sample:
    """Districts by their enrolment, and schools within them. Low scorers answer less often."""
    schools = ni.example("schools")
    schools = schools.assign(high=schools["api00"] >= 700)
    rows = ni.studies.two_stage(schools, 60, 15, rng, "dnum", "enroll")
    chance = 1 / (1 + np.exp(-(rows["api00"] - 620) / 130))
    rows = rows.assign(truth=1.0 * rows[outcome], responded=rng.random(len(rows)) < chance)
    design = {"weight": "weight", "cluster": "draw"}
    frame = {"frame": schools} if "covariates" in options else {}
    return followed_up(rows, 100, rng), design | options | frame, schools[outcome].mean()


def scores(function: Any, draw: Callable[[np.random.Generator], Sample], runs: int) -> pd.Series:
    """The overall finite estimate's mean, width and coverage."""
    found = []
    for run in range(runs):
        rows, options, truth = draw(np.random.default_rng([32, run]))
        table = function(rows, outcome="y", follow_up="chased", seed=run, **options).summary()
        row = table[table["quantity"].isin(["P", "finite_mean"])].iloc[-1]
        covers = row["lower"] <= truth <= row["upper"]
        found.append((truth, row["mean"], row["upper"] - row["lower"], covers))
    return pd.DataFrame(found, columns=["truth", "estimate", "width", "coverage"]).mean()


def follow_ups(panel: pd.DataFrame, doors: pd.DataFrame, runs: int) -> None:
    """Each row's scores, as they come."""
    by_type, regression = {"by": "stype", "overall": True}, {"covariates": "ell + stype"}
    cases = {
        "panel, all answer": (ni.proportion, partial(of_a_file, panel, True)),
        "doorstep, all answer": (ni.proportion, partial(of_a_file, doors, True)),
        "doorstep, some answer": (
            ni.proportion,
            partial(of_a_file, doors, doors["opened_door"] == 1),
        ),
        "clustered share": (ni.proportion, partial(clustered, "high", {})),
        "clustered mean": (ni.mean, partial(clustered, "api00", {})),
        "clustered share, by type": (ni.proportion, partial(clustered, "high", by_type)),
        "clustered mean, by type": (ni.mean, partial(clustered, "api00", by_type)),
        "clustered share, covariates": (ni.proportion, partial(clustered, "high", regression)),
        "clustered mean, covariates": (ni.mean, partial(clustered, "api00", regression)),
    }
    for name, case in cases.items():
        print(f"{name}: {scores(*case, runs).round(4).to_dict()}", flush=True)


def known_turnout(panel: pd.DataFrame) -> None:
    """The states' turnout, without and with the nation's."""
    states = panel.groupby("state")["truth"]
    fit = partial(ni.proportion, panel.assign(one=1), outcome="voted_if_returned", weight="one")
    options = {"by": "state", "shift": (0, 0.5), "population": states.size().to_dict()}
    for known in (None, {"all": panel["truth"].mean()}):
        found = fit(known=known, **options)
        rows = found.summary(quantities="P").set_index("domain").loc[states.mean().index]
        error = np.sqrt(((rows["mean"] - states.mean()) ** 2).mean())
        covered = states.mean().between(rows["lower"], rows["upper"]).sum()
        print(f"known={known}: RMSE {error:.4f}, {covered} covered; {found.facts.get('Shift')}")


def by_arm(folder: Path) -> None:
    """A real follow-up, beside Hansen and Hurwitz's estimate from those who were reached."""
    rows = pd.read_csv(folder / "double_sample.csv")
    rows["y"] = rows["L_dif_w2"].where((rows["R1"] == 1) | (rows["R2"] == 1))
    fit = ni.mean(rows, outcome="y", by="Z_lev", follow_up="Attempt")
    first, late = (rows[rows[flag] == 1].groupby("Z_lev")["y"].mean() for flag in ("R1", "R2"))
    rate = rows.groupby("Z_lev")["R1"].mean()
    table = fit.summary(quantities="mu").set_index("domain")[["mean", "sd"]]
    print(table.assign(two_phase=rate * first + (1 - rate) * late).round(3))


def _summary(function: Any, rows: pd.DataFrame, **options: Any) -> pd.DataFrame:
    return function(rows, outcome="y", weight="one", **options).summary()


def costs(panel: pd.DataFrame) -> None:
    """Each option's time, with its summary, over the same fit's without it."""
    rows = followed_up(panel.assign(one=1), FOLLOWED, np.random.default_rng(0))
    cells = panel.groupby(["state", "pid3"]).size().reset_index(name="people")
    rows = rows.dropna(subset="pid3")
    by_state = {"by": "state", "overall": True}
    regression = {"covariates": "pid3", "frame": cells, "frame_count": "people", "pool": True}
    fits = {
        "a share": (ni.proportion, {}),
        "a share by state": (ni.proportion, by_state),
        "a mean by state": (ni.mean, by_state | {"missing": -1}),
        "shares by state": (ni.shares, by_state),
        "a regression": (ni.proportion, by_state | regression),
    }
    for name, (function, base) in fits.items():
        known = {"all": {"1": 0.555} if function is ni.shares else 0.555}
        shift = {"shift": (0, 0.5)}
        for option, beside in (
            (shift, {}),
            ({"follow_up": "chased"}, {}),
            ({"known": known}, {}),
            ({"known": known}, shift),
        ):
            both = (
                partial(_summary, function, rows, **base | beside | own) for own in (option, {})
            )
            print(
                f"{name}, {' beside a '.join([*option, *beside])}: {paired(*both, 5)}", flush=True
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    data = Path(sys.argv[1])
    files = real_files(data)
    known_turnout(files[0])
    by_arm(data)
    costs(files[0])
    follow_ups(*files, int(sys.argv[2]) if sys.argv[2:] else 300)

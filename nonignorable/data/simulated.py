"""The Georgia examples: an invented election, under the names of real files that were withdrawn.

Only the columns and their labels are the real files'. Every number here is made up.
"""

import numpy as np
import pandas as pd

_DISTRICTS = [f"GA-{number:02}" for number in range(1, 15)]
# Each label's share of the adults, and what it adds to the log-odds of a vote for Clinton.
_TRAITS: dict[str, dict[int | str, tuple[float, float]]] = {
    "female": {0: (0.5, -0.2), 1: (0.5, 0.2)},
    "educ": {
        "HS or Less": (0.35, -0.2),
        "Some College": (0.3, -0.1),
        "4-Year": (0.2, 0.1),
        "Post-Grad": (0.15, 0.4),
    },
    "age": {
        "18 to 24 years": (0.15, 0.4),
        "25 to 34 years": (0.15, 0.2),
        "35 to 44 years": (0.2, 0.0),
        "45 to 64 years": (0.3, -0.1),
        "65 years and over": (0.2, -0.3),
    },
}
_KEENNESS = {"HS or Less": 1.0, "Some College": 1.5, "4-Year": 2.0, "Post-Grad": 2.5}
_RACES = {
    "White": 0.5,
    "Black": 0.2,
    "Hispanic": 0.1,
    "Asian": 0.1,
    "Native American": 0.05,
    "All Other": 0.05,
}
_ADULTS_IN_A_DISTRICT = 400_000
_SAMPLE_SIZE = 2_000


def georgia() -> dict[str, pd.DataFrame]:
    """A population's cells, its districts' true results, and an opt-in sample of it."""
    # Unlike Generator's, RandomState's stream is the same in every release of NumPy.
    rng = np.random.RandomState(0)
    lean = pd.Series(rng.normal(0, 0.6, len(_DISTRICTS)), index=_DISTRICTS)
    cells = _population(lean, rng)
    totals = cells.groupby("cd")[["votes", "count"]].sum()
    districts = pd.DataFrame(
        {
            "clinton_vote": totals["votes"] / totals["count"],
            "pct_romney": _chance(rng.normal(-lean, 0.15)),
        }
    )
    return {
        "georgia_sample": _opt_in(cells, rng),
        "georgia_cells": cells.drop(columns="votes"),
        "georgia_districts": districts.round(3).reset_index(),
    }


def _population(lean: pd.Series, rng: np.random.RandomState) -> pd.DataFrame:
    """Each cell's `count` of adults, and their `votes` for Clinton. Everybody votes."""
    levels = [_DISTRICTS, *map(list, _TRAITS.values())]
    cells = pd.MultiIndex.from_product(levels, names=["cd", *_TRAITS]).to_frame(index=False)
    size = _ADULTS_IN_A_DISTRICT * rng.uniform(0.7, 1.3, len(cells))
    log_odds = cells["cd"].map(lean).to_numpy()
    for name, labels in _TRAITS.items():
        share, effect = np.transpose([labels[label] for label in cells[name]])
        size, log_odds = size * share, log_odds + effect
    count = size.astype(np.int64)
    return cells.assign(count=count, votes=(count * _chance(log_odds)).astype(np.int64))


def _opt_in(cells: pd.DataFrame, rng: np.random.RandomState) -> pd.DataFrame:
    """The educated are keener to join, and so, a little, are Clinton's voters."""
    groups = pd.concat(
        [
            cells.assign(response=1.0, keenness=1.1 * cells["votes"]),
            cells.assign(response=0.0, keenness=cells["count"] - cells["votes"]),
        ]
    )
    keenness = groups["keenness"] * groups["educ"].map(_KEENNESS)
    people = groups.iloc[rng.choice(len(groups), _SAMPLE_SIZE, p=keenness / keenness.sum())]
    people = people.reset_index(drop=True)

    def happens(chance: float) -> np.ndarray:
        return rng.uniform(size=_SAMPLE_SIZE) < chance

    for_clinton, returned = people["response"] == 1, happens(0.9)
    unaligned = rng.choice(["Independent", "Not Sure", "Other"], _SAMPLE_SIZE, p=[0.6, 0.2, 0.2])
    party = np.where(for_clinton != happens(0.1), "Democrat", "Republican")
    rival = np.where(happens(0.1), "Other Candidate", "Republican")
    # A pollster's weights undo the part of the selection that the cells show.
    weight = 1 / people["educ"].map(_KEENNESS)
    return people[["cd", "age", "female", "educ"]].assign(
        race=rng.choice(list(_RACES), _SAMPLE_SIZE, p=list(_RACES.values())),
        pid3=pd.Series(np.where(happens(0.3), unaligned, party)).mask(happens(0.01)),
        vv_turnout_gvm=np.where(happens(0.75), "Voted", "No Record of Voting"),
        voted_pres_party=pd.Series(np.where(for_clinton, "Democratic", rival)).where(returned),
        response=people["response"].where(returned),
        weight=(weight / weight.mean()).round(4),
        weight_post=(weight / weight[returned].mean()).round(4).where(returned),
    )


def _chance(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-log_odds))

"""What pooling gains for the share of schools with awards in each of California's counties.

python benchmarks/counties.py [--runs 100]
"""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np

import nonignorable as ni
from nonignorable import studies
from nonignorable.models import NonignorableSelection
from nonignorable.studies.papers import draw


def trial(n: int, rng: np.random.Generator) -> Iterator[dict]:
    """Separate and pooled fits to `n` schools drawn by enrolment."""
    schools = ni.example("schools")
    truth = (schools["awards"] == "Yes").groupby(schools["cname"]).mean()
    cells = ni.read_cells(
        studies.systematic_pps(schools, n, rng, "enroll"), outcome="awards", event="Yes",
        weight="weight", by="cname", population=schools["cname"].value_counts(),
    )  # fmt: skip
    for method, pool in (("separate", False), ("pooled", True)):
        fit = ni.Fit(draw(NonignorableSelection(cells, pool=pool), rng))
        for row in fit.summary(quantities="P").query("domain != 'all'").itertuples():
            for counties in ("all", "sampled") if row.n else ("all",):
                yield {
                    "counties": counties, "method": method,
                    "truth": truth[row.domain], "mean": row.mean,
                    "lower": row.lower, "upper": row.upper,
                }  # fmt: skip


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options, keys = vars(parser.parse_args()), ["counties"]
    for n in (200, 400, 1000):
        table = studies.repeat(partial(trial, n), by=[*keys, "method"], **options)
        wide = table.pivot(index=keys, columns="method", values=["rmse", "coverage"])
        wide["rmse", "cut"] = 1 - wide["rmse", "pooled"] / wide["rmse", "separate"]
        print(f"n = {n}\n{wide.round(3).to_string()}\n", flush=True)

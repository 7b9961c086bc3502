"""Coverage and error in named designs, which the random scenarios are unlikely to draw.

python benchmarks/cases.py [--runs 200] [--only PATTERN] [--data FOLDER] [--client ADDRESS]

FOLDER holds brfss_king_years.csv.gz, King County's BRFSS as in R's SUMMER package, which is not
shipped. Only its weights, areas and years are used.
"""

import argparse
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from named_designs import cases
from scoring import fitted, scores, with_ratios

from nonignorable import studies


def trial(only: str, folder: Path | None, rng: np.random.Generator) -> Iterator[dict]:
    run = int(rng.integers(2**63))
    for name, (draw, options) in cases(folder).items():
        if re.search(only, name):
            stream = np.random.default_rng(run)  # Models of one design see the same samples.
            rows, overall, by_area = draw(stream)
            fit = fitted(rows, stream, weight="weight", **options)
            yield {"case": name} | scores(fit, overall, by_area if "by" in options else None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="a pattern for the cases' names")
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--client", metavar="ADDRESS")
    parser.add_argument("--checkpoint")
    given = vars(parser.parse_args())
    table = studies.repeat(partial(trial, given.pop("only"), given.pop("data")), by="case", **given)
    print(with_ratios(table.set_index("case")).round(3).to_string(na_rep=""))

"""The example data that come with the package. `docs/data.md` credits them."""

from pathlib import Path

import pandas as pd

from nonignorable.support.errors import choose

FILES = {
    "nhanes": "nhanes_cholesterol.csv",
    "nfies": "nfies.csv",
    "municipalities": "swedish_municipalities.csv",
    "municipalities_sample": "swedish_municipalities_sample.csv",
    "schools": "california_schools.csv",
    "schools_sample": "california_schools_sample.csv",
    "georgia_sample": "georgia_sample.csv",
    "georgia_cells": "georgia_cells.csv",
    "georgia_districts": "georgia_districts.csv",
}


def example_path(name: str) -> Path:
    """Where an example's file is installed."""
    return Path(__file__).parent / "examples" / FILES[choose("example", name, FILES)]


def example(name: str) -> pd.DataFrame:
    """Load one of the example files.

    They are "nhanes", "nfies", "schools" and "municipalities", the last two's "schools_sample" and
    "municipalities_sample", and "georgia_sample", "georgia_cells" and "georgia_districts".

    >>> example("nfies").shape
    (24, 4)
    """
    return pd.read_csv(example_path(name))

"""The example data that come with the package. `docs/data.md` credits them."""

from pathlib import Path

import pandas as pd

from nonignorable.errors import choose

FILES = {
    "nhanes": "nhanes_cholesterol.csv",
    "nfies": "nfies.csv",
    "municipalities": "swedish_municipalities.csv",
    "municipalities_sample": "swedish_municipalities_sample.csv",
    "schools": "california_schools.csv",
}


def example_path(name: str) -> Path:
    """Where an example's file is installed."""
    return Path(__file__).parent / "examples" / FILES[choose("example", name, FILES)]


def example(name: str) -> pd.DataFrame:
    """Load "nhanes", "nfies", "schools", "municipalities" or "municipalities_sample".

    >>> example("nfies").shape
    (24, 4)
    """
    return pd.read_csv(example_path(name))

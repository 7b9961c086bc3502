"""The example data that come with the package. `docs/data.md` credits them."""

import json
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from nonignorable.data.simulated import georgia
from nonignorable.readers.frames import NOTE
from nonignorable.support.errors import choose

FILES = {
    "nhanes": "nhanes_cholesterol.csv",
    "nfies": "nfies.csv",
    "municipalities": "swedish_municipalities.csv",
    "municipalities_sample": "swedish_municipalities_sample.csv",
    "schools": "california_schools.csv",
    "schools_sample": "california_schools_sample.csv",
    "counties": "california_counties.geojson",
}
SIMULATED = ("georgia_sample", "georgia_cells", "georgia_districts")
SIMULATED_WARNING = (
    "The Georgia examples are simulated, and say nothing of any real place or election. "
    "For real data, use the examples 'schools_sample' and 'schools'."
)


def example_path(name: str) -> Path:
    """Where an example's file is installed."""
    return Path(__file__).parent / "examples" / FILES[choose("example", name, FILES)]


def example_source(name: str) -> Path | pd.DataFrame:
    """An example's file, or its table if it is simulated. The caller must then warn of that."""
    if name not in SIMULATED:
        return example_path(name)
    tables = georgia()
    tables["georgia_sample"].attrs[NOTE] = SIMULATED_WARNING
    return tables[name]


def example(name: str) -> Any:
    """Load one of the example files.

    They are "nhanes", "nfies", "schools" and "municipalities", and the last two's "schools_sample"
    and "municipalities_sample". "counties" is California's map, as GeoJSON in a dict, and the
    rest are data frames. "georgia_sample", "georgia_cells" and "georgia_districts" are
    simulated, and come with a warning.

    >>> example("nfies").shape
    (24, 4)
    """
    source = example_source(name)
    if isinstance(source, Path):
        return pd.read_csv(source) if source.suffix == ".csv" else json.loads(source.read_bytes())
    warnings.warn(SIMULATED_WARNING, stacklevel=2)
    return source

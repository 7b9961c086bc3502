"""How time and memory grow."""

from pathlib import Path

import numpy as np
import pandas as pd

from speeds.tools import fresh


def growth(label: str, small: dict, large: dict) -> None:
    print(
        f"  {label}: {small['seconds']:.1f} s, {small['mib']:.0f} MiB; ten times as many: "
        f"{large['seconds']:.1f} s, {large['mib']:.0f} MiB; "
        f"ratios {large['seconds'] / small['seconds']:.1f} "
        f"and {large['mib'] / small['mib']:.1f}"
        + (f"; smallest ESS {large['ess']}" if "ess" in large else "")
    )


def files(folder: Path, nhis: Path) -> None:
    rng, size, path = np.random.default_rng(0), 100_000, folder / "wide.csv"
    block = pd.DataFrame(rng.integers(0, 30, (size, 47))).add_prefix("x")
    block.insert(5, "y", (rng.random(size) < 0.2) * 1)
    block.insert(20, "w", rng.lognormal(7, 0.6, size).round(2))
    block.insert(40, "domain", rng.choice([*"ABCDEFGHIJKL"], size))
    header, body = block.to_csv(index=False).split("\n", 1)
    runs = []
    for copies in (10, 100):
        with path.open("w") as file:
            file.writelines([header, "\n", *[body] * copies])
        runs.append(fresh("ours_file", path))
    peer = fresh("pandas_read", path)["seconds"]
    growth("1,000,000 rows of 50 columns", *runs)
    print(f"  pandas reads those in {peer:.1f} s: ratio {runs[1]['seconds'] / peer:.2f}")


def scaling(folder: Path, nhis: Path) -> None:
    fresh("areas", 5)
    growth("300 domains", fresh("domains", 300), fresh("domains", 3000))
    growth("300 areas", fresh("areas", 300), fresh("areas", 3000))
    growth(
        "100,000 nonrespondents in one area", fresh("areas", 24, 10**5), fresh("areas", 24, 10**6)
    )
    for model in ("predictive", "spline"):
        growth(
            f"{model}, 100,000 units", fresh("frame", 10**5, model), fresh("frame", 10**6, model)
        )

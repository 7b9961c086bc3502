"""The whole command beside R survey."""

import io
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from speeds.tools import HERE, fresh, output, paired, timed


def command(folder: Path, nhis: Path) -> None:
    options = "--outcome LA1AR --event 1 --missing 3 --weight WTFA --by domain"
    options += " --strata PSTRAT --cluster PPSU"
    ours = [sys.executable, "-m", "nonignorable", "proportion", nhis, *options.split()]
    _, seconds = timed(lambda: output(*ours), 7)
    text, peer = timed(lambda: output("Rscript", HERE / "peers" / "survey.R", nhis), 7)
    rows = pd.DataFrame(json.loads(output(*ours, "--format", "json"))["rows"]).drop_duplicates(
        "domain"
    )
    np.testing.assert_allclose(
        rows[["hajek", "hajek_se"]], pd.read_csv(io.StringIO(text))[["limited", "se"]]
    )
    print(f"  ours {seconds:.2f} s, R survey {peer:.2f} s: ratio {seconds / peer:.2f}")
    print(f"  --help: {timed(lambda: output(*ours[:3], '--help'), 5)[1]:.2f} s")


def replicates(folder: Path, nhis: Path, recs: Path | None = None) -> None:
    recs = recs or simulated_recs(folder / "recs.csv", 5686, 96)
    options = "--outcome ACUsed --weight NWEIGHT --by Region"
    options += " --replicates BRRWT* --replicate-method fay --fay 0.5"
    ours = [sys.executable, "-m", "nonignorable", "proportion", recs, *options.split()]
    peer = partial(output, "Rscript", HERE / "peers" / "replicates.R", recs)
    rows = pd.DataFrame(json.loads(output(*ours, "--format", "json"))["rows"])
    np.testing.assert_allclose(
        rows.drop_duplicates("domain")[["hajek", "hajek_se"]],
        pd.read_csv(io.StringIO(peer()))[["cooled", "se"]],
    )
    print(f"  the command against R survey: {paired(partial(output, *ours), peer, 7)}")
    large = simulated_recs(folder / "large.csv", 10_000, 80, copies=100)
    for family in ("proportion", "mean"):
        run = fresh("ours_replicates", large, family)
        used = f"{run['seconds']:.1f} s, {run['mib']:.0f} MiB"
        print(f"  {family}, a million rows with 80 replicates: {used}")


def simulated_nhis(path: Path) -> Path:
    """A stand-in of the same shape as the 2017 NHIS adults, which are not shipped."""
    rng, size = np.random.default_rng(0), 45_606
    rows = {
        "domain": rng.choice([*"ABCDEFGHIJKL"], size),
        "WTFA": rng.lognormal(8.2, 0.4, size).round(),
    }
    rows |= {"PSTRAT": rng.integers(100, 152, size), "PPSU": rng.integers(1, 11, size)}
    rows["LA1AR"] = rng.choice([1, 2, 3], size, p=[0.169, 0.83, 0.001])
    pd.DataFrame(rows | {f"x{k}": rng.integers(1, 9, size) for k in range(6)}).to_csv(
        path, index=False
    )
    return path


def simulated_recs(path: Path, size: int, count: int, copies: int = 1) -> Path:
    """A stand-in for the 2015 RECS, which is not shipped, with `count` of Fay's replicates."""
    rng = np.random.default_rng(0)
    weight = rng.lognormal(9.7, 0.6, size)
    factors = rng.choice([0.5, 1.5], (count, size))
    rows = {"Region": rng.choice([*"ABCD"], size), "ACUsed": rng.random(size) < 0.87}
    rows |= {"TOTALDOL": rng.lognormal(7.4, 0.5, size), "NWEIGHT": weight}
    rows |= {f"BRRWT{k + 1}": weight * factor for k, factor in enumerate(factors)}
    header, body = pd.DataFrame(rows).round(1).to_csv(index=False).split("\n", 1)
    with path.open("w") as file:
        file.writelines([header, "\n", *[body] * copies])
    return path

"""Several categories beside a binary fit, and indicators beside svy-sae."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from poverty import COVARIATES, LINE

import nonignorable as ni
from speeds.tools import HERE, fresh, output, paired


def _summary(function: Any, data: Any, **options: Any) -> pd.DataFrame:
    return function(data, **options).summary()


def categories(folder: Path, nhis: Path) -> None:
    """Five categories against one of them. Each fit's time has its summary."""
    rows = pd.read_csv(nhis)
    rows["five"] = np.random.default_rng(0).choice(5, len(rows), p=[0.3, 0.3, 0.25, 0.1, 0.05])
    rows.assign(two=(rows["five"] == 0) * 1).to_csv(path := folder / "five.csv", index=False)
    schools = ni.example("schools_sample")
    schools = schools.assign(five=pd.qcut(schools["api00"], 5, False), two=schools["high"])
    design = {"weight": "WTFA", "strata": "PSTRAT", "cluster": "PPSU"}
    areas = {"weight": "weight", "by": "cname", "pool": True}
    jobs = {
        "NHIS": (path, design),
        "NHIS in twelve domains": (path, design | {"by": "domain"}),
        "the schools, pooled": (schools, areas),
        "with covariates": (
            schools,
            areas | {"covariates": "meals + ell + stype", "frame": ni.example("schools")},
        ),
    }
    for name, (data, options) in jobs.items():
        fits = (
            partial(_summary, function, data, outcome=outcome, **options)
            for function, outcome in ((ni.shares, "five"), (ni.proportion, "two"))
        )
        print(f"  {name}: {paired(*fits, 3)}")
    flags = ["--weight", "WTFA", "--strata", "PSTRAT", "--cluster", "PPSU", "--by", "domain"]
    commands = (
        partial(
            output,
            sys.executable,
            "-m",
            "nonignorable",
            command,
            path,
            "--outcome",
            outcome,
            *flags,
        )
        for command, outcome in (("shares", "five"), ("proportion", "two"))
    )
    print(f"  the whole command, in twelve domains: {paired(*commands, 3)}")


def indicators(
    folder: Path, nhis: Path, eusilc: Path | None = None, peer: Path | None = None
) -> None:
    """`peer` is a Python that has svy-sae."""
    if eusilc is None:
        print("  left out: give --eusilc")
        return
    sample, frame = (eusilc / f"eusilc_{name}.csv.gz" for name in ("sample", "population"))
    ours = fresh("indicators", sample, frame)
    print(f"  a fit and five indicators: {ours['seconds']:.1f} s, {ours['mib']:.0f} MiB")
    if peer is not None:
        found = output(peer, HERE / "peers" / "ebp.py", sample, frame, LINE, *COVARIATES)
        first, *later = json.loads(found.splitlines()[-1])
        print(f"  ebp: {first:.1f} s, and then {np.mean(later):.1f} s")
        print(f"  ratios: {ours['seconds'] / first:.3f} and {ours['seconds'] / np.mean(later):.2f}")
    units = pd.concat([pd.read_csv(frame)] * 40)
    units["cash"] += np.random.default_rng(0).random(len(units)).round(4)  # No two are alike.
    units.to_csv(folder / "million.csv", index=False)
    large = fresh("indicators", sample, folder / "million.csv")
    print(f"  a frame of {len(units):,}: {large['seconds']:.0f} s, {large['mib']:.0f} MiB")

"""Our samplers and command beside JAGS, direct PyMC and R survey, as ratios from one run.

python benchmarks/speed.py [SECTION...] [--nhis FILE] [--recs FILE] [--cces FILE]
                           [--eusilc FOLDER] [--svy-sae PYTHON]

Sections: selection, nonresponse, command, replicates, samplers, compiling, priors, bambi,
covariates, frames, many_areas, categories, indicators, proxy, files, scaling. It needs Linux,
Bambi, JAGS, and R with rjags, survey and lme4 (Debian: jags r-cran-rjags r-cran-survey
r-cran-lme4).
"""

import argparse
import shutil
import tempfile
import warnings
from functools import partial
from pathlib import Path

from speeds.distributions import categories, indicators
from speeds.regressions import covariates, frames, many_areas, proxy
from speeds.sampling import bambi, compiling, nonresponse, priors, samplers, selection
from speeds.sizes import files, scaling
from speeds.surveys import command, replicates, simulated_nhis

import nonignorable as ni

if __name__ == "__main__":
    jobs = (
        selection,
        nonresponse,
        command,
        replicates,
        samplers,
        compiling,
        priors,
        bambi,
        covariates,
        frames,
        many_areas,
        categories,
        indicators,
        proxy,
        files,
        scaling,
    )
    sections = {it.__name__: it for it in jobs}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument("--nhis", type=Path, help="the NHIS file; by default, a simulated one")
    parser.add_argument("--recs", type=Path, help="the RECS file; by default, a simulated one")
    parser.add_argument("--cces", type=Path, help="the panel's file; by default, a simulated one")
    parser.add_argument("--eusilc", type=Path, help="the folder that poverty.py takes")
    parser.add_argument("--svy-sae", type=Path, help="a Python, 3.12 or later, that has svy-sae")
    given = parser.parse_args()
    sections["replicates"] = partial(replicates, recs=given.recs)
    sections["proxy"] = partial(proxy, cces=given.cces)
    sections["indicators"] = partial(indicators, eusilc=given.eusilc, peer=given.svy_sae)
    chosen = given.sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"unknown section {unknown.pop()!r}")
    needing_r = {"selection", "nonresponse", "command", "replicates", "frames"}
    if not shutil.which("Rscript") and set(chosen) & needing_r:
        parser.error("Rscript is missing: install the Debian packages that --help names")
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    with tempfile.TemporaryDirectory() as scratch:
        source = given.nhis or simulated_nhis(Path(scratch) / "nhis.csv")
        for name in chosen:
            print(name)
            sections[name](Path(scratch), source)

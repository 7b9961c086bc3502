"""Jobs that are timed in a process of their own, so that compilation and memory count.

python benchmarks/fresh.py JOB [ARGUMENT...] prints one JSON object.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nonignorable as ni

NHANES: dict[str, Any] = {"outcome": "HI_CHOL", "weight": "WTMEC2YR", "binning": "midpoint"}
NHIS: dict[str, Any] = {"outcome": "LA1AR", "event": 1, "missing": [3], "weight": "WTFA"}


def direct_pymc(cells: Any) -> dict[str, Any]:
    """The selection model as one would first write it: compiled once, sampled for each domain."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    start, bins = time.perf_counter(), cells.counts.shape[2]
    with pm.Model() as model:
        counts = pm.Data("counts", cells.counts[0] * 1.0)
        chance = pm.Data("chance", cells.probability[0].copy())
        p, theta = pm.Uniform("p"), pm.Dirichlet("theta", np.ones((2, bins)))
        mass = chance * theta * pt.stack([1 - p, p])[:, None]
        pm.Potential("likelihood", (counts * pt.log(mass / mass.sum())).sum())
    compiled = nutpie.compile_pymc_model(model)
    middle = time.perf_counter()
    for counts, chance in zip(cells.counts, cells.probability, strict=True):
        ready = compiled.with_data(counts=counts * 1.0, chance=chance)
        trace = nutpie.sample(ready, draws=1000, chains=4, seed=1, progress_bar=False)
    return {
        "compile": middle - start,
        "sampling": time.perf_counter() - middle,
        "draws": trace.posterior["p"].values.tolist(),
    }


def pymc_nhanes() -> dict[str, Any]:
    return direct_pymc(ni.read_cells(ni.example("nhanes"), **NHANES))


def pymc_nhis(path: str) -> dict[str, Any]:
    return direct_pymc(ni.read_cells(path, **NHIS, by="domain"))


def ours_nhis(path: str, sampler: str, by: str) -> dict[str, Any]:
    fit = ni.proportion(path, **NHIS, by=by or None, prior="uniform", sampler=sampler)
    return {"notes": sorted(set(fit.summary()["note"]) - {""})}


def ours_first_call(family: str) -> dict[str, Any]:
    if family == "proportion":
        ni.proportion(ni.example("nhanes"), **NHANES, prior="uniform", draws=100_000)
    else:
        ni.nonresponse(ni.example("nfies"), draws=10_000)
    return {}


def _twice(fit: Callable[[float], object]) -> dict[str, Any]:
    """The time to a first fit, imports included, and to one whose prior has another sd."""
    start = time.perf_counter()
    fit(1.0)
    middle = time.perf_counter()
    fit(0.7)
    return {"first": middle - start, "second": time.perf_counter() - middle}


def ours_areas() -> dict[str, Any]:
    """A rate in each of 24 areas, with a shared mean and spread, by NUTS."""
    table = ni.example("nfies")
    rows = table.loc[table.index.repeat(table["respondents"])]
    rows = rows.assign(y=rows.groupby("area").cumcount() < rows["successes"], w=50)
    options: dict[str, Any] = {"by": "area", "pool": True, "sampler": "nuts", "tune": 1000}

    def fit(sd: float) -> None:
        prior = {"mu_p": ni.Prior("LogitNormal", 0, sd)}
        ni.proportion(rows, outcome="y", weight="w", prior=prior, **options)

    times = _twice(fit)
    from nonignorable.inference import compiler

    return times | {"compiled again": len(compiler._PROGRAMS) - 1}


def first_nuts_fit(family: str, by: str) -> dict[str, Any]:
    """One fit by our NUTS or by plain nutpie, with the same settings and PyMC already imported."""
    import nutpie
    import pymc  # noqa: F401

    def model(dropped: int) -> Any:
        if family == "selection":
            return ni.proportion(ni.example("nhanes")[dropped:], **NHANES, draws=20).model
        if family == "nonresponse":
            return ni.models.SensitivityNonresponse(ni.read_areas(ni.example("nfies")[dropped:]))
        function, outcome = (ni.mean, "api00") if family == "linear" else (ni.proportion, "high")
        options = {"covariates": "meals + ell + stype", "by": "cname", "pool": True, "draws": 20}
        rows, frame = ni.example("schools_sample")[dropped:], ni.example("schools")
        return function(rows, outcome=outcome, weight="weight", frame=frame, **options).model

    own, start = model(0), time.perf_counter()
    if by == "nutpie":
        run = {"tune": own.nuts_tune, "target_accept": own.target_accept, "progress_bar": False}
        nutpie.sample(nutpie.compile_pymc_model(own.build()), draws=1000, chains=4, seed=1, **run)
        return {"first": time.perf_counter() - start}
    from nonignorable.inference import compiler

    ni.sample(own, sampler="nuts")
    first, forms = time.perf_counter() - start, len(compiler._PROGRAMS)
    ni.sample(model(1), sampler="nuts")
    return {"first": first, "compiled again": len(compiler._PROGRAMS) - forms}


def bambi_areas() -> dict[str, Any]:
    """The same counts with normal effects on the log-odds, by the same sampler."""

    def fit(sd: float) -> None:
        import bambi

        formula, table = "p(successes, respondents) ~ (1 | area)", ni.example("nfies")
        priors = {"Intercept": bambi.Prior("Normal", mu=0, sigma=sd)}
        model = bambi.Model(formula, table, family="binomial", priors=priors)
        model.fit(chains=4, inference_method="nutpie", random_seed=1, progressbar=False)

    return _twice(fit)


def pandas_read(path: str) -> dict[str, Any]:
    return {"rows": len(pd.read_csv(path, usecols=["y", "w", "domain"]))}


def ours_file(path: str) -> dict[str, Any]:
    fit = ni.proportion(path, outcome="y", weight="w", by="domain")
    return {"rows": int(fit.summary(quantities="p")["n"].sum())}


def ours_replicates(path: str, family: str) -> dict[str, Any]:
    design = {"weight": "NWEIGHT", "replicates": "BRRWT*", "replicate_method": "fay", "fay": 0.5}
    outcome = "TOTALDOL" if family == "mean" else "ACUsed"
    fit = getattr(ni, family)(path, outcome=outcome, by="Region", overall=True, **design)
    return {"rows": int(fit.summary()["n"].max())}


def _smallest_ess(fit: ni.Fit) -> dict[str, Any]:
    return {"ess": round(fit.summary()["ess"].min())}


def domains(count: str) -> dict[str, Any]:
    rng, size = np.random.default_rng(0), 200 * int(count)
    rows = pd.DataFrame(
        {"y": rng.random(size) < 0.2, "w": rng.lognormal(5, 0.5, size), "d": np.arange(size) // 200}
    )
    return _smallest_ess(ni.proportion(rows, outcome="y", weight="w", by="d"))


def areas(count: str, nonrespondents: str = "0") -> dict[str, Any]:
    rng, size = np.random.default_rng(0), int(count)
    sampled = rng.integers(50, 350, size)
    sampled[0] += 4 * int(nonrespondents)
    events = rng.binomial(sampled, rng.beta(20, 30, size))
    successes = rng.binomial(events, rng.beta(24, 4, size))
    respondents = successes + rng.binomial(sampled - events, rng.beta(15, 6, size))
    sampled[0] = respondents[0] + (int(nonrespondents) or sampled[0] - respondents[0])
    table = pd.DataFrame(
        {
            "area": range(size),
            "sampled": sampled,
            "respondents": respondents,
            "successes": successes,
        }
    )
    return _smallest_ess(ni.nonresponse(table))


def frame(units: str, model: str) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    rows = ni.studies.poisson(
        ni.studies.normal_population(rng, int(units), 100), int(units) / 100, rng
    )
    rows["y"] = rows["y"].where(rows["sampled"])
    return _smallest_ess(ni.mean(rows, outcome="y", probability="probability", model=model))


def large_files(folder: str, units: str, areas: str) -> dict[str, Any]:
    """100,000 rows, their frame, and a random map. No two units have the same covariates."""
    from scipy.spatial import Delaunay

    rng, size, count, paths = np.random.default_rng(0), int(units), int(areas), Path(folder)
    frame = pd.DataFrame({"id": np.arange(size), "area": rng.integers(count, size=size)})
    frame = frame.assign(x=rng.normal(size=size), z=rng.normal(size=size))
    frame["kind"] = rng.choice([*"abcd"], size)
    effects = rng.normal(0, 0.5, count)[frame["area"]] + 0.5 * (frame["kind"] == "b")
    y = rng.logistic(frame["x"] - 0.5 * frame["z"] + effects - 1) > 0
    sized = frame.assign(y=y * 1, size=(1 + 0.5 * y) * rng.lognormal(0, 0.3, size))
    ni.studies.systematic_pps(sized, 100_000, rng).to_csv(paths / "sample.csv", index=False)
    frame.to_csv(paths / "frame.csv", index=False)
    centres = rng.random((count, 2))
    corners = Delaunay(centres).simplices
    pairs = np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])
    # The slivers along the edge of a triangulation join areas that are far apart.
    is_near = np.linalg.norm(np.diff(centres[pairs], axis=1)[:, 0], axis=1) < 4 / np.sqrt(count)
    pd.DataFrame(pairs[is_near], columns=["a", "b"]).to_csv(paths / "pairs.csv", index=False)
    return {}


def poststratified(folder: str, neighbours: str = "", draws: str = "") -> dict[str, Any]:
    """From those files to the summary of every area."""
    paths = Path(folder)
    fit = ni.proportion(
        paths / "sample.csv",
        outcome="y",
        weight="weight",
        covariates="x + z + kind",
        frame=paths / "frame.csv",
        unit="id",
        by="area",
        pool=True,
        neighbours=paths / neighbours if neighbours else None,
        **{"draws": int(draws), "tune": int(draws) // 4} if draws else {},
    )
    return _smallest_ess(fit)


def indicators(sample: str, frame: str) -> dict[str, Any]:
    """From the files to five indicators' intervals in every district."""
    import poverty

    table = poverty.fitted(sample, frame).indicators(list(poverty.EMDI), line=poverty.LINE)
    return {"ess": round(table["ess"].min())}


if __name__ == "__main__":
    began = time.perf_counter()
    result = globals()[sys.argv[1]](*sys.argv[2:])
    seconds = time.perf_counter() - began
    # getrusage would report the parent's peak if that were higher.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    print(json.dumps(result | {"seconds": seconds, "mib": peak}))

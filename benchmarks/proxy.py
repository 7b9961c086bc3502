"""Coverage of the proxy pattern-mixture model, and its answers on two real files.

python benchmarks/proxy.py [--runs 500] [--only PATTERN] [--nsfg FILE] [--cces FILE]

The data are simulated from the model, with φ uniform. Each sample is fitted with that prior, and
scored again at its true φ, which leaves only the sampling error to be covered. The files are the
National Survey of Family Growth as West and others prepared it, and the 2016 Cooperative
Congressional Election Study with validated votes. Neither is shipped.
"""

import argparse
import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from proxy_scenarios import COVARIATES, SCENARIOS, Scenario, draw

import nonignorable as ni
from nonignorable import studies
from nonignorable.models.proxy.prediction import at_phi
from nonignorable.support.intervals import hpd

FACTORS = ["agecat", "Race", "marcat", "educat", "inccat", "census_region", "rwrkst", "kidflag"]
DEFINED_BY = {
    "rwrkst": "rwrkst",
    "kidflag": "kidflag",
    "marcat_4": "marcat",
    "agecat_3": "agecat",
    "race_other": "Race",
    "educat_3": "educat",
    "inccat_2": "inccat",
    "region_south": "census_region",
}
AMOUNTS = [
    "WRK12MOS",
    "FEMNUMBABES",
    "AGEFSTSX",
    "LIFEPRTS",
    "lifeprts_rc",
    "FEMPARTS12",
    "femparts12_rc",
]


def trial(scenarios: list[Scenario], rng: np.random.Generator) -> Iterator[dict]:
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    warnings.simplefilter("ignore", ni.ConvergenceWarning)
    seed = int(rng.integers(2**63))
    for scenario in scenarios:
        for function, names in ((ni.proportion, ("p", "P")), (ni.mean, ("mu", "finite_mean"))):
            # A scenario has the same samples whichever others are run.
            own = np.random.default_rng([seed, *(scenario.name + names[0]).encode()])
            phi = own.random()
            case = draw(scenario, phi, function is ni.proportion, own)
            run = {"draws": 1000, "chains": 1, "tune": 10, "seed": int(own.integers(2**31))}
            fit = function(
                case.sample,
                outcome="y",
                covariates=COVARIATES,
                model="proxy",
                **case.keywords,
                **run,
            )
            uniform, domains = fit._posterior.draws, fit.model.data.domains
            for prior, draws in (
                ("uniform", uniform),
                ("known", at_phi(fit.model, uniform, phi, own)),
            ):
                for name, truths in zip(names, (case.superpopulation, case.finite), strict=True):
                    for domain, truth in truths.items():
                        values = (
                            draws[name][:, domains.index(domain)]
                            if domain in domains
                            else draws[f"{name}_all"]
                        )
                        lower, upper = hpd(values)
                        yield {
                            "scenario": scenario.name + ": domains" * (domain != "all"),
                            "phi": prior,
                            "quantity": name,
                            "truth": truth,
                            "mean": values.mean(),
                            # An interval of a count may end on the truth, give or take rounding.
                            "lower": float(lower) - 1e-9,
                            "upper": float(upper) + 1e-9,
                        }


def smartphones(path: Path) -> None:
    """The users' excess over all women, times 1,000, and for an amount in the users' sds."""
    women, rows = pd.read_csv(path), []
    for outcome in [*AMOUNTS, *DEFINED_BY]:
        known = women.dropna(subset=outcome)
        users = known[known["smartphone"] == 1]
        formula = " + ".join(f"C({name})" for name in FACTORS if name != DEFINED_BY.get(outcome))
        function, name = (ni.mean, "finite_mean") if outcome in AMOUNTS else (ni.proportion, "P")
        fit = function(users, outcome=outcome, covariates=formula, frame=known, model="proxy")
        unit = (users[outcome].std() if outcome in AMOUNTS else 1) / 1000
        seen, draws = users[outcome].mean(), fit._posterior.draws
        true = (seen - known[outcome].mean()) / unit
        row = {"outcome": outcome, "rho": draws["rho"].mean(), "true": true}
        table = fit.tipping_point(phis=[0, 0.5, 1]).table
        row |= dict(zip(("at 0", "at ½", "at 1"), (seen - table["mean"]) / unit, strict=True))
        excess = (seen - draws[name][:, 0]) / unit
        row |= dict(zip(("2.5%", "97.5%"), np.quantile(excess, [0.025, 0.975]), strict=True))
        for label, own in (("covers", fit), ("ignorable covers", fit.baseline())):
            found = own.summary(quantities=name).iloc[0]
            row[label] = found["lower"] <= known[outcome].mean() <= found["upper"]
        rows.append(row | {"warned": "weak" in " ".join(fit.warnings)})
    table = pd.DataFrame(rows)
    print(table.round(1).assign(rho=table["rho"].round(3)).to_string(index=False))
    print(table.groupby("warned")[["covers", "ignorable covers"]].agg(["sum", "size"]), end="\n\n")


def attrition(path: Path) -> None:
    """Turnout in a panel, overall and by state, beside the sensitivity model."""
    panel = pd.read_csv(path)
    truth = panel.groupby("state")["voted"].mean()
    truth["all"] = panel["voted"].mean()
    proxy = partial(
        ni.proportion,
        panel,
        outcome="voted_if_returned",
        covariates="eth + pid3 + intent_turnout",
        model="proxy",
    )
    fits = {
        "proxy": proxy(),
        "proxy by state": proxy(by="state"),
        "sensitivity": ni.nonresponse(
            panel, outcome="voted_if_returned", area="state", model="sensitivity"
        ),
    }
    print(f"The truth is {truth['all']:.4f}.")
    for name, fit in fits.items():
        rows = fit.summary(quantities="P").set_index("domain")
        covers = truth[rows.index].between(rows["lower"], rows["upper"]).drop("all")
        lower, upper = rows.loc["all", ["lower", "upper"]]
        states = f"; covers {covers.sum()} of {covers.size} states" * bool(covers.size)
        print(f"{name}: {lower:.4f} to {upper:.4f}{states}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--checkpoint")
    parser.add_argument("--only", default="", help="a pattern for the scenarios' names")
    parser.add_argument("--nsfg", type=Path, metavar="FILE")
    parser.add_argument("--cces", type=Path, metavar="FILE")
    options = vars(parser.parse_args())
    warnings.simplefilter("ignore", ni.AssumptionWarning)
    for study, path in ((smartphones, options.pop("nsfg")), (attrition, options.pop("cces"))):
        if path is not None:
            study(path)
    only = options.pop("only")
    if chosen := [scenario for scenario in SCENARIOS if re.search(only, scenario.name)]:
        table = studies.repeat(
            partial(trial, chosen), by=["scenario", "phi", "quantity"], **options
        )
        coverage = table.pivot_table("coverage", "scenario", ["phi", "quantity"], sort=False)
        print(coverage.sort_index(axis=1, ascending=False).round(3).to_string(na_rep=""))

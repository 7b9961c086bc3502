"""The commands and their own options. Each hands over to `running` at once."""

import re
from copy import copy
from typing import Annotated, Any

import typer

from nonignorable.cli import options as shared
from nonignorable.cli import running
from nonignorable.cli.options import (
    NotingRepeats,
    fitting,
    option,
    sampling_design,
    showing,
    with_options,
)
from nonignorable.support.errors import choose
from nonignorable.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
comparing = typer.Typer(
    no_args_is_help=True,
    help="Sample one posterior with each sampler, and compare answers and speed.",
)
app.add_typer(comparing, name=running.COMPARE)

_COMMAND_WIDTH = 77
_EXAMPLES = {
    "nhanes": "proportion example:nhanes --outcome HI_CHOL --weight WTMEC2YR --by race "
    "--strata SDMVSTRA --cluster SDMVPSU",
    "schools": "proportion example:schools_sample --outcome high --weight weight --covariates "
    "meals+ell+stype --frame example:schools --unit snum --by cname --pool",
    "nfies": "nonresponse example:nfies",
    "municipalities": "mean example:municipalities_sample --outcome RMT85 --size P75 "
    "--model spline",
}


def app_for(command: str) -> typer.Typer:
    """The application with just that command, if it has it. Typer would prepare every one."""
    narrowed = copy(app)
    narrowed.registered_groups = []
    narrowed.registered_commands = [
        own for own in app.registered_commands if getattr(own.callback, "__name__", "") == command
    ]
    return narrowed if narrowed.registered_commands else app


@app.callback(invoke_without_command=True)
def _root(
    version: Annotated[bool, option("Print the version.", None, "--version")] = False,
) -> None:
    """Bayesian inference about a finite population from a biased sample."""
    if version:
        print(__version__)
        raise typer.Exit


@app.command(cls=NotingRepeats)
@comparing.command(cls=NotingRepeats)
@with_options(
    sampling_design, shared.regression, shared.of_one_estimate, shared.evidence, fitting, showing
)
def proportion(
    context: typer.Context,
    data: shared.Data,
    outcome: Annotated[str, option("The outcome's column.")],
    event: shared.Event = None,
    other: shared.Other = None,
    missing: shared.Missing = None,
    not_applicable: shared.NotApplicable = None,
    trials: Annotated[
        str | None, option("The column of groups' sizes, if the outcome counts their events.")
    ] = None,
    weight: shared.Weight = None,
    probability: shared.Probability = None,
    by: shared.By = None,
    overall: shared.Overall = False,
    population: shared.Population = None,
    model: Annotated[
        str | None, option("nonignorable (the default), ignorable or proxy.", "Model")
    ] = None,
    calibrate: shared.Calibrate = None,
    binning: shared.Binning = "mean",
    bins: shared.Bins = 5,
    **options: Any,
) -> None:
    """Estimate a population proportion from a weighted sample."""
    running.fit_command(context, locals())


@app.command(cls=NotingRepeats)
@comparing.command(cls=NotingRepeats)
@with_options(sampling_design, shared.regression, shared.evidence, fitting, showing)
def shares(
    context: typer.Context,
    data: shared.Data,
    outcome: Annotated[str, option("The outcome's column. Each answer is a category.")],
    categories: Annotated[
        list[str] | None, option("An answer, even one that nobody gave. Repeat, in their order.")
    ] = None,
    missing: shared.Missing = None,
    not_applicable: shared.NotApplicable = None,
    weight: shared.Weight = None,
    probability: shared.Probability = None,
    by: shared.By = None,
    overall: shared.Overall = False,
    population: shared.Population = None,
    model: Annotated[
        str | None, option("nonignorable (the default) or ignorable.", "Model")
    ] = None,
    calibrate: shared.Calibrate = None,
    binning: shared.Binning = "mean",
    bins: shared.Bins = 5,
    **options: Any,
) -> None:
    """Estimate the share of every category of an answer."""
    running.fit_command(context, locals())


@app.command(cls=NotingRepeats)
@comparing.command(cls=NotingRepeats)
@with_options(shared.evidence, fitting, showing)
def nonresponse(
    context: typer.Context,
    data: shared.Data,
    area: Annotated[str | None, option("The column of areas.")] = None,
    sampled: Annotated[str | None, option("The column that counts those sampled.")] = None,
    respondents: Annotated[str | None, option("The column that counts respondents.")] = None,
    successes: Annotated[str | None, option("The column that counts their successes.")] = None,
    outcome: Annotated[str | None, option("The outcome's column, if each row is a person.")] = None,
    event: shared.Event = None,
    other: shared.Other = None,
    missing: shared.Missing = None,
    not_applicable: shared.NotApplicable = None,
    covariates: shared.Covariates = None,
    model: Annotated[
        str | None,
        option("nonignorable (the default), ignorable or sensitivity.", "Model"),
    ] = None,
    stasny: Annotated[
        bool, option("Fix the hyperparameters at their MLE.", "Model", "--stasny")
    ] = False,
    hyperparameters: Annotated[
        list[str] | None,
        option("Fix a rate's Beta parameters, as in p=95,72. Repeat for each.", "Model"),
    ] = None,
    **options: Any,
) -> None:
    """Estimate a proportion in each area, when some of those sampled did not respond."""
    running.fit_command(context, locals())


@app.command(cls=NotingRepeats)
@comparing.command(cls=NotingRepeats)
@with_options(
    sampling_design, shared.regression, shared.of_one_estimate, shared.evidence, fitting, showing
)
def mean(
    context: typer.Context,
    data: shared.Data,
    outcome: Annotated[str, option("The outcome's column. In a frame, blank if not sampled.")],
    missing: shared.Missing = None,
    not_applicable: shared.NotApplicable = None,
    probability: shared.Probability = None,
    weight: shared.Weight = None,
    size: Annotated[
        str | None, option("The column to which probabilities are proportional.")
    ] = None,
    by: shared.By = None,
    overall: shared.Overall = False,
    population: shared.Population = None,
    model: Annotated[
        str | None,
        option(
            "For a frame: predictive (the default), spline or pfeffermann. "
            "With covariates: nonignorable, ignorable or proxy.",
            "Model",
        ),
    ] = None,
    transform: Annotated[
        str | None, option("With covariates or --pool: log, or power to learn one.", "Model")
    ] = None,
    calibrate: shared.Calibrate = None,
    **options: Any,
) -> None:
    """Estimate a population mean and total from a survey or a frame."""
    running.fit_command(context, locals())


@app.command(cls=NotingRepeats)
@with_options(showing)
def show(
    context: typer.Context,
    path: Annotated[str, typer.Argument(help="A file from --save.")],
    save: Annotated[str | None, option("Save a copy in this release's format.", "Output")] = None,
    scheduler: shared.Scheduler = None,
    **options: Any,
) -> None:
    """Show, export or report a saved fit."""
    running.show_command(context, path, save, scheduler, options)


@app.command(cls=NotingRepeats)
def study(
    context: typer.Context,
    name: Annotated[
        str,
        typer.Argument(
            help="selection, estimators, prior-sensitivity, nonresponse, "
            "poisson-mean or municipalities."
        ),
    ],
    runs: Annotated[int | None, option("Repetitions of a simulation. 1,000 by default.")] = None,
    checkpoint: Annotated[
        str | None, option("A file that lets an interrupted study resume.")
    ] = None,
    workers: Annotated[int | None, option("Local processes. By default, one a core.")] = None,
    seed: shared.Seed = 1,
    scheduler: shared.Scheduler = None,
    progress: shared.Progress = None,
    output_format: shared.Format = "table",
    details: shared.Details = False,
    export: shared.Export = None,
) -> None:
    """Rerun one of the papers' studies."""
    running.study_command(**locals())


@app.command(cls=NotingRepeats)
def example(
    name: Annotated[
        str, typer.Argument(help="nhanes, schools, nfies or municipalities.")
    ] = "nhanes",
    details: shared.Details = False,
) -> None:
    """Run an example on shipped data, and show its command."""
    command = _EXAMPLES[choose("example", name, _EXAMPLES)] + (" --details" if details else "")
    lines = ["$ nonignorable"]
    for part in re.split(" (?=--)", command):
        if len(lines[-1]) + len(part) > _COMMAND_WIDTH:
            lines.append("   ")
        lines[-1] += f" {part}"
    print(" \\\n".join(lines), end="\n\n")
    app_for(command.split()[0])(command.split(), prog_name="nonignorable")

"""Options that several commands share, and the decorator that adds them."""

import inspect
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand
from typing_extensions import override

Command = Callable[..., None]
_KEY = "nonignorable.repeats"


def option(text: str, panel: str | None = None, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **settings)


Data = Annotated[str, typer.Argument(help="A file, - for standard input, or example:NAME.")]
Event = Annotated[
    list[str] | None, option("The outcome's value to count, as a code or a label. Repeat for more.")
]
Other = Annotated[
    list[str] | None, option("An answer that is not the event, or rest. Repeat for more.")
]
Missing = Annotated[list[str] | None, option("A code that means no answer. Repeat for more.")]
NotApplicable = Annotated[list[str] | None, option("A code whose rows are outside the population.")]
Weight = Annotated[str | None, option("The column of weights.")]
Probability = Annotated[str | None, option("The column of selection probabilities.")]
By = Annotated[list[str] | None, option("A column of domains. Repeat for more.")]
Overall = Annotated[
    bool, option("Add the domain all, for the domains together.", None, "--overall")
]
Population = Annotated[
    list[str] | None,
    option("N: a total, a column, or DOMAIN=N repeated. By default, the sum of the weights."),
]
Covariates = Annotated[
    str | None, option("A formula, such as 'age + sex + (1 | district)'.", "Covariates")
]

Calibrate = Annotated[
    bool | None,
    option(
        "Match the design's variance. On by default, but for the priors uniform and mle without a "
        "design, and for the mean of a whole frame.",
        "Model",
        "--calibrate/--no-calibrate",
    ),
]
Binning = Annotated[str, option("mean (the default) or midpoint.", "Model")]
Bins = Annotated[int, option("Bins of selection probability. 5 by default.", "Model")]
Threshold = Annotated[
    float | None, option("Find the shift, or φ, at which the estimate crosses this.", "Output")
]
Seed = Annotated[int, option("The same seed repeats a run. 1 by default.", "Sampling")]
Scheduler = Annotated[str | None, option("The address of a Dask scheduler.", "Sampling")]
Progress = Annotated[
    bool | None,
    option("Show progress. By default, only on a terminal.", "Output", "--progress/--no-progress"),
]
Format = Annotated[str, option("table (the default) or json.", "Output", "--format")]
Details = Annotated[
    bool, option("Print every quantity, setting and comparison.", "Output", "--details")
]
Export = Annotated[str | None, option("Write the table to a .csv or .xlsx file.", "Output")]


def sampling_design(
    strata: Annotated[
        list[str] | None, option("A column of strata. Repeat to cross them.", "Design")
    ] = None,
    cluster: Annotated[
        list[str] | None, option("The column of clusters. Repeat for later stages.", "Design")
    ] = None,
    fpc: Annotated[
        list[str] | None,
        option(
            "A column or number: the stratum's size, or its sampling fraction. Repeat for later "
            "stages.",
            "Design",
        ),
    ] = None,
    replicates: Annotated[
        list[str] | None,
        option("Replicate weights: a pattern such as 'REP*', or a column, repeated.", "Design"),
    ] = None,
    replicate_method: Annotated[
        str | None, option("brr, fay, jk1, jk2, jkn, bootstrap or sdr.", "Design")
    ] = None,
    fay: Annotated[float | None, option("Fay's factor, such as 0.5.", "Design")] = None,
    replicate_factors: Annotated[
        str | None,
        option("Each replicate's factor in the variance, with commas between.", "Design"),
    ] = None,
) -> None:
    """The options that say how a survey was drawn."""


def regression(
    covariates: Covariates = None,
    frame: Annotated[
        str | None, option("The population's file: units, cells or a survey.", "Covariates")
    ] = None,
    frame_count: Annotated[
        str | None, option("Its column of counts, if a row is a cell.", "Covariates")
    ] = None,
    frame_weight: Annotated[
        str | None, option("Its column of weights, if it is a survey.", "Covariates")
    ] = None,
    frame_where: Annotated[
        list[str] | None, option("Keep its rows, as in 'year == 2021'.", "Covariates")
    ] = None,
    frame_sheet: Annotated[
        str | None, option("Its worksheet, R data frame, or file in a zip.", "Covariates")
    ] = None,
    unit: Annotated[
        str | None, option("The column that identifies a unit in both files.", "Covariates")
    ] = None,
    pool: Annotated[bool, option("Let domains borrow strength.", "Model", "--pool")] = False,
    neighbours: Annotated[
        str | None, option("With --pool: a file of pairs of areas, or GeoJSON.", "Model")
    ] = None,
) -> None:
    """The options that carry a regression over to a population."""


def of_one_estimate(
    frame_means: Annotated[
        list[str] | None,
        option(
            "For the proxy model, a term's mean in the population: age=47.1. Repeat for each.",
            "Covariates",
        ),
    ] = None,
    se: Annotated[
        str | None, option("The column of standard errors, if each row is an area's estimate.")
    ] = None,
    phi: Annotated[
        str | None,
        option("The proxy model's φ: from 0 to 1, or a prior. Uniform by default.", "Model"),
    ] = None,
) -> None:
    """The options of a regression for one share or one mean, and not for several categories."""


def evidence(
    shift: Annotated[
        list[str] | None,
        option(
            "Nonrespondents' log-odds, or mean, less respondents'. For shares also "
            "CATEGORY=MEAN,SD, repeated.",
            "Model",
            metavar="MEAN,SD",
        ),
    ] = None,
    follow_up: Annotated[
        list[str] | None,
        option(
            "The column that marks nonrespondents who were tried again. For counts by area, "
            "repeat for the columns of those tried, reached, and successes.",
            "Model",
        ),
    ] = None,
    known: Annotated[
        list[str] | None,
        option(
            "A known share or mean: all=0.555, or with its standard error all=0.555,0.002. For "
            "shares all[yes]=0.46. Repeat for more domains.",
            "Model",
        ),
    ] = None,
) -> None:
    """The options that say what is assumed, or known, of those who did not answer."""


def fitting(
    where: Annotated[list[str] | None, option("Keep rows, as in '30 <= age <= 80'.")] = None,
    prior: Annotated[
        list[str] | None,
        option(
            "centred, uniform or mle for a proportion; paper for areas; "
            "or one by name, as in 'p=Beta(2,8)' or for one domain 'p[A]=Beta(2,8)'. "
            "Repeat for more.",
            "Model",
        ),
    ] = None,
    sampler: Annotated[
        str,
        option(
            "auto (the default), nuts, gibbs, pymc, numpyro, blackjax, advi, pathfinder, or any "
            "that a fit reports.",
            "Sampling",
        ),
    ] = "auto",
    draws: Annotated[int, option("Draws in each chain. 1,000 by default.", "Sampling")] = 1000,
    chains: Annotated[int, option("4 by default.", "Sampling")] = 4,
    seed: Seed = 1,
    tune: Annotated[int | None, option("Iterations to discard first.", "Sampling")] = None,
    thin: Annotated[int | None, option("Iterations for each draw kept.", "Sampling")] = None,
    target_accept: Annotated[
        float | None, option("NUTS's acceptance rate. Raise it against divergences.", "Sampling")
    ] = None,
    scheduler: Scheduler = None,
    file_format: Annotated[
        str | None, option("csv, tsv, excel, parquet, stata, spss, sas, xport or r.", "File")
    ] = None,
    encoding: Annotated[str | None, option("Such as cp1252.", "File")] = None,
    delimiter: Annotated[str | None, option("One character, or tab.", "File")] = None,
    decimal: Annotated[str | None, option("The decimal mark.", "File")] = None,
    thousands: Annotated[str | None, option("The thousands separator.", "File")] = None,
    header_row: Annotated[int | None, option("The line of column names, from 1.", "File")] = None,
    sheet: Annotated[
        str | None, option("A worksheet, an R data frame, or a file in a zip.", "File")
    ] = None,
    save: Annotated[str | None, option("Save the fit as NetCDF.", "Output")] = None,
    progress: Progress = None,
) -> None:
    """The options of every command that fits a model."""


def showing(
    output_format: Format = "table",
    details: Details = False,
    level: Annotated[
        float, option("The intervals' probability. 0.95 by default.", "Output")
    ] = 0.95,
    quantity: Annotated[
        list[str] | None, option("A quantity to show, such as P3. Repeat for more.", "Output")
    ] = None,
    describe: Annotated[bool, option("Describe the sample too.", "Output", "--describe")] = False,
    criteria: Annotated[
        bool, option("Show DIC, LCPO and LOO too.", "Output", "--criteria")
    ] = False,
    check: Annotated[
        bool, option("Show a posterior predictive check too.", "Output", "--check")
    ] = False,
    contrast: Annotated[
        tuple[str, str] | None,
        option("Compare two domains, or two categories.", "Output", metavar="A B"),
    ] = None,
    between: Annotated[
        str | None, option("categories or domains, if A and B could be either.", "Output")
    ] = None,
    indicators: Annotated[
        list[str] | None,
        option("For a mean: a list such as median,q90,gini,poverty_rate,poverty_gap.", "Output"),
    ] = None,
    line: Annotated[
        str | None,
        option("The poverty line: an amount, or by default 60% of the median.", "Output"),
    ] = None,
    threshold: Threshold = None,
    category: Annotated[
        str | None, option("For shares: the category whose --threshold it is.", "Output")
    ] = None,
    report: Annotated[str | None, option("Write a self-contained HTML report.", "Output")] = None,
    boundaries: Annotated[
        str | None, option("GeoJSON of the areas, for a map in the report.", "Output")
    ] = None,
    export: Export = None,
) -> None:
    """The options of every command that shows a fit."""


def with_options(*groups: Command) -> Callable[[Command], Command]:
    """Replace a command's `**options` with the parameters of `groups`."""

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        shared = [
            parameter
            for group in groups
            for parameter in inspect.signature(group).parameters.values()
        ]
        setattr(command, "__signature__", inspect.Signature(own + shared))  # noqa: B010
        command.__annotations__ = {
            parameter.name: parameter.annotation for parameter in own + shared
        }
        return command

    return decorate


def split_off(group: Command, options: dict[str, Any]) -> dict[str, Any]:
    """Remove one group's options from `options`, and return them."""
    return {name: options.pop(name) for name in inspect.signature(group).parameters}


class NotingRepeats(TyperCommand):
    """A command that records repeated options, so that it never keeps the last one silently."""

    @override
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        ctx.meta[_KEY] = [
            f"{option.opts[0]} takes one value, and was given {count} times. The last was used."
            for option, count in Counter(given).items()
            if count > 1 and (not option.multiple or _is_one_shift(option, values))
        ]
        return super().parse_args(ctx, args)


def _is_one_shift(option: Any, values: dict[str, Any]) -> bool:
    return option.name == "shift" and not any("=" in text for text in values["shift"])


def repeats(context: Any) -> list[str]:
    """A sentence for each option that takes one value, and was given more than once."""
    return list(context.meta.get(_KEY, ()))

"""What the commands print and write: the answer, its details, JSON and files."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from nonignorable.cli.parsing import file_or_example
from nonignorable.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    import nonignorable as ni

_MORE = "Add --details for every quantity, the design-based figures and the settings."
_TECHNICAL = (
    "runs",
    "mcse",
    "ess",
    "divergences",
    "seconds",
    "compile_seconds",
    "sd_adjusted",
    "mean_gap",
    "sd_ratio",
    "z_sd",
    "pareto_k",
)
"""The columns of a study or of a comparison of samplers that only --details prints."""


@dataclass(frozen=True, kw_only=True)
class View:
    """The values of the options in `options.showing`."""

    output_format: str = "table"
    details: bool = False
    level: float = 0.95
    quantity: Sequence[str] | None = None
    describe: bool = False
    criteria: bool = False
    check: bool = False
    contrast: tuple[str, str] | None = None
    between: str | None = None
    indicators: Sequence[str] | None = None
    line: str | None = None
    threshold: float | None = None
    category: str | None = None
    report: str | None = None
    boundaries: str | None = None
    export: str | None = None
    notes: Sequence[str] = ()
    """Warnings about the command line itself."""

    @property
    def indicator_names(self) -> list[str]:
        return [name for text in self.indicators or () for name in text.replace(",", " ").split()]

    @property
    def has_every_row(self) -> bool:
        """Whether some output holds the whole summary, and not just the answer."""
        return bool(self.details or self.export or self.output_format == "json")


def show_table(table: "pd.DataFrame", view: View, about: dict[str, Any]) -> None:
    """A study's table, or a comparison of samplers."""
    from nonignorable.reporting import export, terminal

    if view.export:
        export.export_table(table, view.export)
    if view.output_format == "json":
        terminal.print_json({"rows": table} | about)
    else:
        shown = table if view.details else _in_brief(table)
        more = " Add --details for every column." if shown.shape != table.shape else ""
        terminal.print_table(shown, message=(about.get("message", "") + more).strip())
    _warn_aside(view.notes)


def _in_brief(table: "pd.DataFrame") -> "pd.DataFrame":
    if "width" in table:  # What follows it is a simulation's further scores.
        table = table.loc[:, :"width"]
    return table[
        [name for name in table if name not in _TECHNICAL and not str(name).endswith("_mcse")]
    ]


def _warn_aside(cautions: Sequence[str]) -> None:
    from nonignorable.support.text import safe

    for caution in cautions:
        print(f"Warning: {safe(caution)}", file=sys.stderr)


def _extras(fits: list["ni.Fit"], view: View) -> dict[str, tuple["pd.DataFrame", str]]:
    """The further tables that were asked for, each with its sentence."""
    import pandas as pd

    from nonignorable.diagnostics.criteria import UNTESTABLE

    fit, extras = fits[-1], {}
    sensitivity = fit._posterior.sensitivity
    if view.describe:
        extras["sample"] = fit.describe(), ""
    if view.criteria:
        extras["criteria"] = pd.concat([shown.criteria() for shown in fits]), UNTESTABLE
    if view.check:
        check = fit.check()
        extras["check"] = check.table, check.message
    if view.contrast:
        extras["contrast"] = (
            fit.contrast(*view.contrast, level=view.level, between=view.between),
            "",
        )
    if view.threshold is not None:
        overall = sensitivity.has_overall
        points = [
            fit.tipping_point(
                view.threshold, domain=domain, level=view.level, category=view.category
            )
            for domain in (["all"] if overall else fit.model.data._estimated_domains())
        ]
        message = " ".join(
            ("" if overall else f"{point.table['domain'][0]}: ") + point.message for point in points
        )
        extras["tipping_point"] = pd.concat([point.table for point in points]), message
    elif view.has_every_row and (by_phi := sensitivity.landmarks(view.level)) is not None:
        extras["tipping_point"] = by_phi, ""
    return extras


def fits_shown(fit: "ni.Fit", view: View, side_by_side: bool) -> list["ni.Fit"]:
    """The fit, after its baseline if the output has a place for that. Only then is it sampled."""
    has_place = view.has_every_row or view.criteria or view.quantity
    return [fit._baseline, fit] if side_by_side and has_place and fit._baseline else [fit]


def show_fit(fit: "ni.Fit", view: View, side_by_side: bool, client: Any = None) -> None:
    """Write the files that were asked for, and print the fit."""
    import pandas as pd

    from nonignorable.reporting import answer, export, tables, terminal

    fits = fits_shown(fit, view, side_by_side)
    summary = pd.concat(_summaries(fits, view), ignore_index=True)
    extras = _extras(fits, view)
    data = fit.model.data
    of_the_fits = [message for shown in reversed(fits) for message in shown.warnings]
    indicators, of_indicators = None, []
    if view.indicators:
        found = fit._indicators(view.indicator_names, view.line, view.level, None, client)
        indicators, of_indicators = found.table, found.warnings
        extras["indicators"] = indicators, ""
    cautions = list(dict.fromkeys([*of_the_fits, *of_indicators, *view.notes]))
    # Files come first, since a reader such as `head` may close the pipe and end the command.
    if view.export:
        about = tables.about(replace(fit._results(), warnings=cautions), view.level)
        sheets = {"sample": fit.describe(), "about": about}
        sheets |= {name: table for name, (table, _) in extras.items()}
        # A .csv has no other sheets, so it takes the indicators among its rows.
        rows = pd.concat([summary, indicators]) if view.export.lower().endswith(".csv") else summary
        export.export_table(rows, view.export, extra_sheets=sheets)
    if view.report:
        from nonignorable.reporting.html import write_report

        write_report(
            replace(fit._results(), warnings=list(dict.fromkeys([*fit.warnings, *of_indicators]))),
            view.report,
            file_or_example(view.boundaries),
            None
            if indicators is None
            else answer.of_indicators(fit._results(), indicators, view.level),
        )
    if view.output_format == "json":
        content = {
            "rows": summary,
            "warnings": cautions,
            "facts": fit.facts,
            "rows_used": data.rows_used,
            "rows_dropped": data.dropped,
            "settings": fit.settings,
            "sample": fit.describe(),
        }
        content |= {name: table for name, (table, _) in extras.items()}
        content["messages"] = {name: message for name, (_, message) in extras.items() if message}
        terminal.print_json(content)
        _warn_aside(cautions)
    else:
        _print(fit, summary, extras, cautions, view)


def _print(
    fit: "ni.Fit",
    summary: "pd.DataFrame",
    extras: dict[str, tuple["pd.DataFrame", str]],
    cautions: list[str],
    view: View,
) -> None:
    from nonignorable.reporting import answer, details, terminal

    terminal.print_warnings(cautions)
    if view.details:
        terminal.print_facts(fit.facts)
        details.print_estimates(summary, view.level, fit.model)
    else:
        results = fit._results()
        is_own = summary["model"] == fit.model.label
        if view.quantity:
            # The baseline's rows are shown only for a quantity that it alone has.
            rows = summary[is_own | ~summary["quantity"].isin(summary["quantity"][is_own])]
            terminal.print_answer(answer.asked_for(results, rows, view.level))
        else:
            terminal.print_answer(answer.answer(results, summary[is_own], view.level))
        terminal.say("")
        terminal.print_facts(answer.essential_facts(results))
    for name, (table, message) in extras.items():
        if name == "indicators":
            terminal.say("")
            terminal.print_answer(answer.of_indicators(fit._results(), table, view.level))
        else:
            terminal.print_table(table, _title(name, view), message)
    if not view.details:
        terminal.say(_MORE, "dim", spaced=True)


def _title(extra: str, view: View) -> str:
    if extra == "tipping_point" and view.threshold is None:
        return "The overall estimate at a fixed φ"
    return extra.replace("_", " ").capitalize()


def _summaries(fits: list["ni.Fit"], view: View) -> Iterator["pd.DataFrame"]:
    """Each fit's rows. A quantity that was asked for need only exist in one of the models."""
    if not view.quantity:
        yield from (fit.summary(level=view.level) for fit in fits)
        return
    failures: dict[str, list[InputError]] = {name: [] for name in view.quantity}
    for fit in fits:
        for name, errors in failures.items():
            try:
                yield fit.summary(level=view.level, quantities=name)
            except InputError as error:
                errors.append(error)
                if len(errors) == len(fits):
                    raise

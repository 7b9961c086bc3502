"""What the commands do: check the outputs' paths, call the library, and print."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import nonignorable as ni
from nonignorable.cli import options as shared
from nonignorable.cli import repeats
from nonignorable.cli.parsing import keywords
from nonignorable.errors import InputError, choose
from nonignorable.output import PathLike, check_writable, same_file
from nonignorable.parallel import connected

if TYPE_CHECKING:
    import pandas as pd

COMPARE = "compare-samplers"
_PLAIN = {"level": 0.95, "output_format": "table"}


def fit_command(context: Any, parameters: dict[str, Any]) -> None:
    """Run `proportion`, `nonresponse` or `mean`, alone or under `compare-samplers`."""
    options = {**parameters, **parameters["options"]}
    del options["context"], options["options"]
    view, save = shared.split_off(shared.showing, options), options.pop("save")
    view["notes"] = repeats.notes(context)
    scheduler = options.pop("scheduler")
    side_by_side, function = options["model"] is None, getattr(ni, context.info_name)
    if context.info_name == "nonresponse" and side_by_side and view["threshold"] is not None:
        options["model"] = "sensitivity"
    given = keywords(options)
    for source in (given[name] for name in ("data", "frame") if name in given):
        _check_outputs(source, view, save)
    with connected(scheduler) as client, _quiet():
        if context.parent.info_name == COMPARE:
            _compare(function, given, view, {"save": save, "scheduler": client})
            return
        fit = function(**given, client=client)
        if save:
            # An interrupt of either sampler leaves the old file. A baseline's error can wait.
            with suppress(InputError):
                _fits_shown(fit, side_by_side)
            fit.save(save)
        _show(fit, view, side_by_side)


def show_command(context: Any, path: str, save: str | None, view: dict[str, Any]) -> None:
    view["notes"] = repeats.notes(context)
    _check_outputs(path, view, save)
    with _quiet():
        fit = ni.load(path)
        if save:
            fit.save(save)
        _show(fit, view, side_by_side=True)


def study_command(
    context: Any,
    name: str,
    scheduler: str | None,
    output_format: str,
    export: str | None,
    **options: Any,
) -> None:
    view = _PLAIN | {
        "output_format": output_format,
        "export": export,
        "notes": repeats.notes(context),
    }
    _check_outputs(options["checkpoint"] or os.devnull, view)
    with connected(scheduler) as client:
        table = ni.study(name, client=client, **options)
    _show_table(table, view, {"study": name, "seed": options["seed"]})


def _check_outputs(source: PathLike, view: dict[str, Any], save: str | None = None) -> None:
    """Refuse a bad output before the work, and any that would overwrite the input or another."""
    choose("format", view["output_format"], ("table", "json"))
    if not 0 < view["level"] < 1:
        raise InputError(f"--level is {view['level']:g}. Give a probability, such as 0.95.")
    taken: list[PathLike] = [source]
    for path in (view.get("report"), view["export"], save):
        if path is not None:
            target = check_writable(path)
            if any(same_file(target, other) for other in taken):
                raise InputError(f"{path!r} is the input or another output. Choose another name.")
            taken.append(target)
    if view["export"]:
        from nonignorable.reporting.export import check_export_path

        check_export_path(view["export"])


@contextmanager
def _quiet() -> Iterator[None]:
    """A fit's warnings are part of the output, so Python need not print them too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ni.AssumptionWarning)
        warnings.simplefilter("ignore", ni.ConvergenceWarning)
        yield


def _compare(
    function: Any, given: dict[str, Any], view: dict[str, Any], more: dict[str, Any]
) -> None:
    unused = {name: given.get(name) for name in ("tune", "thin", "target_accept")} | view | more
    for name, value in unused.items():
        if name not in ("output_format", "export", "notes") and value and value != _PLAIN.get(name):
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to {COMPARE}. Leave it out."
            )
    samplers = None if given["sampler"] == "auto" else given["sampler"].split(",")
    run = {name: given[name] for name in ("draws", "chains", "seed")}
    result = ni.compare_samplers(function(**given | {"sampler": "auto"}), samplers, **run)
    _show_table(result.table, view, {"passed": result.passed, "message": result.message})


def _show_table(table: "pd.DataFrame", view: dict[str, Any], about: dict[str, Any]) -> None:
    from nonignorable.reporting import export, json_output, terminal

    if view["export"]:
        export.export_table(table, view["export"])
    if view["output_format"] == "json":
        print(json_output.to_json({"rows": table} | about))
    else:
        terminal.print_table(table, message=about.get("message", ""))
    _warn_aside(view["notes"])


def _warn_aside(cautions: list[str]) -> None:
    from nonignorable.reporting.text import safe

    for caution in cautions:
        print(f"Warning: {safe(caution)}", file=sys.stderr)


def _extras(fits: list["ni.Fit"], view: dict[str, Any]) -> dict[str, tuple["pd.DataFrame", str]]:
    """The further tables that were asked for, each with its sentence."""
    import pandas as pd

    from nonignorable.diagnostics.criteria import UNTESTABLE
    from nonignorable.diagnostics.tipping import has_overall
    from nonignorable.reporting.proxy.findings import landmarks

    fit, extras = fits[-1], {}
    if view["describe"]:
        extras["sample"] = fit.describe(), ""
    if view["criteria"]:
        extras["criteria"] = pd.concat([it.criteria() for it in fits]), UNTESTABLE
    if view["check"]:
        check = fit.check()
        extras["check"] = check.table, check.message
    if view["contrast"]:
        extras["contrast"] = fit.contrast(*view["contrast"], level=view["level"]), ""
    if view["threshold"] is not None:
        overall = has_overall(fit._posterior)
        points = [
            fit.tipping_point(view["threshold"], domain=domain, level=view["level"])
            for domain in (["all"] if overall else fit.model.data.domains)
        ]
        message = " ".join(
            f"{it.table['domain'][0]}: " * (not overall) + it.message for it in points
        )
        extras["tipping_point"] = pd.concat([it.table for it in points]), message
    elif (by_phi := landmarks(fit._posterior, view["level"])) is not None:
        extras["tipping_point"] = by_phi, ""
    return extras


def _fits_shown(fit: "ni.Fit", side_by_side: bool) -> list["ni.Fit"]:
    return [fit._baseline, fit] if side_by_side and fit._baseline else [fit]


def _show(fit: "ni.Fit", view: dict[str, Any], side_by_side: bool) -> None:
    import pandas as pd

    from nonignorable.reporting import export, json_output, terminal

    fits = _fits_shown(fit, side_by_side)
    summary = pd.concat(_summaries(fits, view), ignore_index=True)
    extras, data = _extras(fits, view), fit.model.data
    cautions = list(dict.fromkeys(message for it in reversed(fits) for message in it.warnings))
    cautions += view["notes"]
    # Files come first, since a reader such as `head` may close the pipe and end the command.
    if view["export"]:
        about = [*fit.facts.items(), *(("Warning", caution) for caution in cautions)]
        sheets = {"sample": fit.describe(), "about": pd.DataFrame(about, columns=["item", "value"])}
        sheets |= {name: table for name, (table, _) in extras.items()}
        export.export_table(summary, view["export"], extra_sheets=sheets)
    if view["report"]:
        fit.report(view["report"])
    if view["output_format"] == "json":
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
        print(json_output.to_json(content))
        _warn_aside(cautions)
    else:
        terminal.print_facts(fit.facts)
        terminal.print_estimates(summary, view["level"], fit.model.family)
        for name, (table, message) in extras.items():
            terminal.print_table(table, _title(name, view), message)
        terminal.print_warnings(cautions)


def _title(extra: str, view: dict[str, Any]) -> str:
    if extra == "tipping_point" and view["threshold"] is None:
        return "The overall estimate at a fixed φ"
    return extra.replace("_", " ").capitalize()


def _summaries(fits: list["ni.Fit"], view: dict[str, Any]) -> Iterator["pd.DataFrame"]:
    """Each fit's rows. A quantity that was asked for need only exist in one of the models."""
    if not view["quantity"]:
        yield from (fit.summary(level=view["level"]) for fit in fits)
        return
    failures: dict[str, list[InputError]] = {name: [] for name in view["quantity"]}
    for fit in fits:
        for name, errors in failures.items():
            try:
                yield fit.summary(level=view["level"], quantities=name)
            except InputError as error:
                errors.append(error)
                if len(errors) == len(fits):
                    raise

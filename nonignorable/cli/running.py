"""What the commands do: check the outputs' paths, call the library, and print."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import nonignorable as ni
from nonignorable.cli import options as shared
from nonignorable.cli.parsing import INPUTS, example_notes, keywords
from nonignorable.cli.showing import View, fits_shown, show_fit, show_table
from nonignorable.support.errors import InputError, choose
from nonignorable.support.output import PathLike, check_writable, same_file
from nonignorable.support.parallel import connected

COMPARE = "compare-samplers"
_OF_ANY_TABLE = ("output_format", "details", "export", "notes")


def fit_command(context: Any, parameters: dict[str, Any]) -> None:
    """Run `proportion`, `shares`, `nonresponse` or `mean`, alone or under `compare-samplers`."""
    options = {**parameters, **parameters["options"]}
    del options["context"], options["options"]
    notes = example_notes(options) + shared.repeats(context)
    view = View(**shared.split_off(shared.showing, options), notes=notes)
    save = options.pop("save")
    scheduler = options.pop("scheduler")
    side_by_side = options["model"] is None
    function = getattr(ni, context.info_name)
    if context.info_name == "nonresponse" and side_by_side and view.threshold is not None:
        options["model"] = "sensitivity"
    given = keywords(options)
    for source in (given[name] for name in INPUTS if name in given):
        # A simulated example is a table, with no file to overwrite.
        _check_outputs(source if isinstance(source, str | os.PathLike) else os.devnull, view, save)
    with connected(scheduler) as client, _quiet():
        if context.parent.info_name == COMPARE:
            _compare(function, given, view, {"save": save, "scheduler": client})
            return
        fit = function(**given, client=client)
        if save:
            # An interrupt of either sampler leaves the old file. A baseline's error can wait.
            with suppress(InputError):
                fits_shown(fit, view, side_by_side)
            fit.save(save)
        show_fit(fit, view, side_by_side, client)


def show_command(
    context: Any, path: str, save: str | None, scheduler: str | None, options: dict[str, Any]
) -> None:
    view = View(**options, notes=shared.repeats(context))
    _check_outputs(path, view, save)
    with connected(scheduler) as client, _quiet():
        fit = ni.load(path)
        if save:
            fit.save(save)
        show_fit(fit, view, True, client)


def study_command(
    context: Any,
    name: str,
    scheduler: str | None,
    output_format: str,
    details: bool,
    export: str | None,
    **options: Any,
) -> None:
    notes = shared.repeats(context)
    view = View(output_format=output_format, details=details, export=export, notes=notes)
    _check_outputs(options["checkpoint"] or os.devnull, view)
    with connected(scheduler) as client:
        table = ni.study(name, client=client, **options)
    show_table(table, view, {"study": name, "seed": options["seed"]})


def _check_outputs(source: PathLike, view: View, save: str | None = None) -> None:
    """Refuse a bad output before the work, and any that would overwrite the input or another."""
    choose("format", view.output_format, ("table", "json"))
    if not 0 < view.level < 1:
        raise InputError(f"--level is {view.level:g}. Give a probability, such as 0.95.")
    if view.boundaries and not view.report:
        raise InputError("--boundaries is for the map in a report. Give --report too.")
    if view.between and not view.contrast:
        raise InputError("--between says what --contrast compares. Give that too.")
    if view.category and view.threshold is None:
        raise InputError("--category says whose --threshold it is. Give that too.")
    if view.line and not view.indicators:
        raise InputError("--line is for a poverty rate or gap. Give --indicators too.")
    if view.indicators:
        from nonignorable.diagnostics import indicator_formulas

        indicator_formulas.named(view.indicator_names)
        indicator_formulas.Line.of(view.line)
    taken: list[PathLike] = [source, view.boundaries or os.devnull]
    for path in (view.report, view.export, save):
        if path is not None:
            target = check_writable(path)
            if any(same_file(target, other) for other in taken):
                raise InputError(f"{path!r} is the input or another output. Choose another name.")
            taken.append(target)
    if view.export:
        from nonignorable.reporting.export import check_export_path

        check_export_path(view.export)


@contextmanager
def _quiet() -> Iterator[None]:
    """A fit's warnings are part of the output, so Python need not print them too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ni.AssumptionWarning)
        warnings.simplefilter("ignore", ni.ConvergenceWarning)
        yield


def _compare(function: Any, given: dict[str, Any], view: View, more: dict[str, Any]) -> None:
    unused = {name: given.get(name) for name in ("tune", "thin", "target_accept")}
    for name, default in vars(View()).items():
        if name not in _OF_ANY_TABLE and getattr(view, name) != default:
            unused[name] = getattr(view, name)
    for name, value in (unused | more).items():
        if value:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} does not apply to {COMPARE}. Leave it out.")
    samplers = None if given["sampler"] == "auto" else given["sampler"].split(",")
    run = {name: given[name] for name in ("draws", "chains", "seed")}
    result = ni.compare_samplers(function(**given | {"sampler": "auto"}), samplers, **run)
    show_table(result.table, view, {"passed": result.passed, "message": result.message})

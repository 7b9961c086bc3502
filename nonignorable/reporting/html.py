"""The report: one HTML page that needs no other file, no script and no network."""

import base64
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from nonignorable.diagnostics.summary import ESS, HIGHEST_K, R_HAT
from nonignorable.reporting import account, tables
from nonignorable.reporting.answer import Answer, answer
from nonignorable.reporting.results import Results
from nonignorable.support.errors import InputError, UnderivableError
from nonignorable.support.output import PathLike, check_writable, replacing
from nonignorable.support.text import printable
from nonignorable.version import __version__

_MOST_ROWS = 5000
_OF_A_QUANTITY = ("forest", "posteriors", "direct", "map", "distribution")


@dataclass(frozen=True)
class _Picture:
    source: str
    alt: str
    caption: str
    warning: str


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("nonignorable.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["runs"] = lambda names: [(k, len(list(run))) for k, run in groupby(names)]
    environment.globals["most_rows"] = _MOST_ROWS
    return environment


def render(template: str, **values: Any) -> str:
    """Fill one of the templates, escaping every value."""
    return printable(_environment().get_template(template).render(values))


def _picture(
    results: Results, kind: str, refused: list[str], boundaries: Any = None
) -> _Picture | None:
    """A plot as an embedded image, if it applies to this fit. A refusal joins `refused`."""
    from nonignorable.reporting.plots import plot

    try:
        quantity = results.recommended if kind in _OF_A_QUANTITY else None
        chart = plot(results, kind, quantity=quantity, boundaries=boundaries)
    except UnderivableError as error:
        refused.append(str(error))
        return None
    except InputError:
        if boundaries is not None:
            raise
        return None
    source = "data:image/svg+xml;base64," + base64.b64encode(chart.svg()).decode()
    return _Picture(source, chart.description, chart.caption, chart.warning)


def _capitalised(categories: tuple[str, ...], heading: str) -> str:
    return heading if heading.strip() in ("n", *categories) else heading.capitalize()


def write_report(
    results: Results, path: PathLike, boundaries: Any = None, indicators: Answer | None = None
) -> None:
    """Write the report, with any `indicators`. `path` is replaced once it is complete."""
    check_writable(path)
    posterior = results.posterior
    baseline, excuse = results.optional_baseline()
    kinds = {
        "forest": len(posterior.model.data._estimated_domains()) > 1,
        "posteriors": baseline is not None or len(posterior.model.data._estimated_domains()) == 1,
        "direct": bool(results.words.coefficients),
        "trace": posterior.sampler != "exact" and posterior.pareto_k is None,
    } | dict.fromkeys(("selection", "tipping", "check"), True)
    if results.categories:  # The others would show one category alone.
        kinds |= dict.fromkeys(("forest", "posteriors", "direct"), False)
    kinds["distribution"] = bool(results.categories)
    refused: list[str] = []
    pictures = {
        kind: _picture(results, kind, refused) if wanted else None for kind, wanted in kinds.items()
    }
    pictures["map"] = _picture(results, "map", refused, boundaries)
    found = [picture.warning for picture in pictures.values() if picture]
    warnings = [*results.warnings, *filter(None, [*found, *refused])]
    doubts = [excuse] if excuse else []
    if baseline is not None:
        own = [warning for warning in baseline.warnings if warning not in results.warnings]
        doubts = [f"In the {baseline.label} model shown for comparison: {doubt}" for doubt in own]
    found_answer = answer(results)
    answer_table, footnotes = found_answer.with_footnotes()
    page = render(
        "report.html",
        results=results,
        model=posterior.model,
        words=results.words,
        baseline=baseline,
        warnings=warnings,
        doubts_of_baseline=doubts,
        facts=account.facts(posterior),
        answer=found_answer,
        answer_table=answer_table.rename(columns=partial(_capitalised, results.categories)),
        footnotes=footnotes,
        indicators=indicators,
        estimates=tables.further_estimates(results, baseline),
        landmarks=posterior.sensitivity.landmarks_to_read(),
        added=tables.added(results),
        sample=tables.sample(results),
        convergence=tables.convergence(results),
        wanted={"r_hat": R_HAT, "ess": ESS, "k": HIGHEST_K},
        settings=tables.settings(results),
        pictures=pictures,
        version=__version__,
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")

"""What a fit is for, in brief: the recommended estimates, and how much the model changed them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonignorable.data.record import OVERALL
from nonignorable.models.priors import describe
from nonignorable.models.wording import Reference
from nonignorable.reporting import account, distributions
from nonignorable.reporting.results import Results, spelt_out
from nonignorable.support.text import number, one_line, resolving, span

_MOVES, _WIDENS = 0.2, 1.08
"""Two estimates differ if their means are this many sds apart, or their sds in this ratio."""
_ROUNDING = 1e-9
_OTHER_SHARE = {"p": "P", "P": "p"}
_TECHNICAL = {
    *("Event", "Outcome", "Categories", "Domains", "Weight", "Probability", "Covariates"),
    *("Sampler", "New prior", "Route"),
}
"""The facts that the heading or the command itself gives, and those that only a modeler needs."""


@dataclass(frozen=True, eq=False)
class Answer:
    """Every number is already formatted."""

    heading: str
    table: pd.DataFrame
    """The domain, the quantity if there are several, n, the estimate, its interval, the figure to
    compare it with, and a note if any row has one."""
    legend: str
    sentence: str

    def with_footnotes(self) -> tuple[pd.DataFrame, dict[str, str]]:
        """The table with a mark in place of each note, and the notes by their marks."""
        if "note" not in self.table:
            return self.table, {}
        texts = dict.fromkeys(filter(None, self.table["note"]))
        marks = {text: f"[{place}]" for place, text in enumerate(texts, 1)}
        marked = self.table.assign(note=[marks.get(text, "") for text in self.table["note"]])
        return marked, {mark: text for text, mark in marks.items()}


def answer(results: Results, summary: pd.DataFrame | None = None, level: float = 0.95) -> Answer:
    """From the fit's summary, or from one at another `level`."""
    summary = results.summary if summary is None else summary
    lead, legend = results.recommended, ""
    rows = summary[summary["quantity"] == lead]
    if results.categories and lead in results.described:
        shown, legend = distributions.table_and_legend(results, rows, level)
        return Answer(_heading(results), shown, legend, "")
    if results.has_coefficients_alone or results.categories:
        rows = spelt_out(summary)
    elif "[" in lead:  # It is the first element of an array.
        rows = summary[summary["quantity"].str.startswith(f"{lead.partition('[')[0]}[")]
    elif lead in _OTHER_SHARE:
        other = summary[summary["quantity"] == _OTHER_SHARE[lead]]
        legend = _legend(results, lead) if len(differing(other, rows)) else ""
        # A domain whose N is unknown has only its rate.
        blank = rows["domain"][rows["mean"].isna()]
        rows = (
            pd.concat([rows, other[other["domain"].isin(blank)]]).dropna(subset="mean").sort_index()
        )
    elif len(rows) == 1:
        rows = pd.concat([rows, summary[summary["quantity"] == "total"].dropna(subset="mean")])
    places = pd.Index(rows["domain"].unique()).get_indexer(rows["domain"])
    rows = rows.iloc[np.argsort(np.where(rows["domain"] == OVERALL, -1, places), kind="stable")]
    return Answer(
        heading=_heading(results),
        table=table(results, rows, level, labelled=rows["quantity"].nunique() > 1),
        legend=legend,
        sentence=_sentence(results, rows[rows["quantity"] == lead].set_index("domain")),
    )


def asked_for(results: Results, summary: pd.DataFrame, level: float) -> Answer:
    """An `Answer` for the quantities that a user named."""
    return Answer(
        _heading(results), table(results, spelt_out(summary), level, labelled=True), "", ""
    )


def of_indicators(results: Results, rows: pd.DataFrame, level: float) -> Answer:
    """An `Answer` for the table that `Fit.indicators` gives."""
    rows = rows.iloc[np.argsort(rows["domain"] != OVERALL, kind="stable")]
    shown = table(results, rows, level, labelled=True).drop(columns="weighted", errors="ignore")
    shown = shown.drop(columns="unweighted", errors="ignore")
    shown["n"] = shown["n"].where(~shown[results.noun].duplicated(), "")
    formats = {
        name: resolving(sds) for name, sds in rows["sd"].groupby(rows["quantity"].to_numpy())
    }
    direct = [formats[name](own) for name, own in zip(rows["quantity"], rows["hajek"], strict=True)]
    shown.insert(5, "direct", direct)
    legend = f"The poverty line is {number(rows['line'].max())}." if "line" in rows else ""
    return Answer("Indicators", shown, legend, "")


def differing(rows: pd.DataFrame, shown: pd.DataFrame) -> pd.DataFrame:
    """A quantity's `rows` that say something else than the ones `shown` of another."""
    beside = shown.set_index("domain").reindex(rows["domain"])
    (mean, sd), (other_mean, other_sd) = (
        part[["mean", "sd"]].to_numpy().T for part in (rows, beside)
    )
    larger, smaller = np.maximum(sd, other_sd), np.minimum(sd, other_sd)
    differs = (np.abs(mean - other_mean) > _MOVES * larger) | (larger > _WIDENS * smaller)
    return rows[differs | (np.isnan(other_mean) & ~np.isnan(mean))]


def table(results: Results, rows: pd.DataFrame, level: float, *, labelled: bool) -> pd.DataFrame:
    """Summary rows in brief. A domain's second row repeats neither its n nor its comparison."""
    scales = rows["quantity"].replace("P", "p")
    formats = {scale: resolving(sds) for scale, sds in rows["sd"].groupby(scales.to_numpy())}
    shows = [formats[scale] for scale in scales]
    is_new = ~pd.DataFrame({"domain": rows["domain"], "scale": scales}).duplicated().to_numpy()
    columns = {results.noun: rows["domain"].tolist()}
    columns |= {"quantity": rows["quantity"].tolist()} if labelled else {}
    columns["n"] = _where([number(n) for n in rows["n"]], is_new)
    columns["estimate"] = [show(mean) for show, mean in zip(shows, rows["mean"], strict=True)]
    columns[f"{100 * level:g}% interval"] = list(map(span, shows, rows["lower"], rows["upper"]))
    compared = results.reference(rows)
    applies = is_new & rows["quantity"].isin(list(results.described)).to_numpy()
    if compared is not None and compared.shows_bounds:
        cells = list(map(span, shows, rows["bound_lower"], rows["bound_upper"]))
        columns["logical bounds"] = _where(cells, applies)
    elif compared is not None:
        cells = [show(value) for show, value in zip(shows, compared.estimate, strict=True)]
        columns[compared.heading] = _where(cells, applies)
    if rows["note"].str.len().any():
        columns["note"] = _where(
            rows["note"].tolist(),
            ~rows.assign(quantity=scales).duplicated(["domain", "quantity", "note"]).to_numpy(),
        )
    return pd.DataFrame(columns)


def _where(cells: list[str], wanted: np.ndarray) -> list[str]:
    return [cell if is_wanted else "" for cell, is_wanted in zip(cells, wanted, strict=True)]


def _heading(results: Results) -> str:
    facts = results.posterior.model.data.facts
    subject = results.words.heading
    if results.has_coefficients_alone:
        subject += f" for {facts.get('Event') or facts.get('Outcome')}"
    elif results.categories:
        subject = f"Shares of {facts['Outcome']}"
    elif "Event" in facts:
        subject = f"Share with {facts['Event']}"
    elif "Outcome" in facts:
        subject = f"Mean of {facts['Outcome']}"
    columns = facts.get("Domains", "").partition(", ")[2]
    return f"{subject}, {columns}" if columns else subject


def _legend(results: Results, shown: str) -> str:
    """What the estimates are, where the summary's other share would differ from them."""
    finite, rate = f"the share among {results.words.population}", "the rate of the process behind"
    if shown == "P":
        return f"These are P, {finite}. The summary also has p, {rate} them."
    return f"These are p, {rate} the population. The summary also has P, {finite}."


def _sentence(results: Results, rows: pd.DataFrame) -> str:
    """How far the model takes the overall estimate from one that uses none; or else a domain's."""
    compared = results.reference(rows.reset_index())
    if compared is None:
        return ""
    gap = np.abs(rows["mean"].to_numpy() - compared.estimate)
    moves = gap / np.maximum(rows["sd"].to_numpy(), _ROUNDING * np.abs(compared.estimate) + 1e-100)
    if np.isnan(moves).all():
        return ""
    row = 0 if rows.index[0] == OVERALL and np.isfinite(moves[0]) else int(np.nanargmax(moves))
    domain = rows.index[row]
    show = resolving(rows["sd"])
    before = show(compared.estimate[row])
    after = show(rows["mean"].iloc[row])
    subject, name = f"The {results.label} model", compared.name
    if domain != OVERALL:
        subject += f" matters most in {results.noun} {one_line(domain, 40)!r}, where it"
    elif len(rows) > 1:
        subject = f"Overall, the {results.label} model"
    change, link = f"moves the {name} from {before} to {after}", ", and "
    if moves[row] < _MOVES:
        change, link = f"barely moves the {name} of {before}", ", but "
    width = _width(rows["sd"].iloc[row], compared, row)
    return f"{subject} {link.join(filter(None, [change, width]))}."


def _width(sd: float, compared: Reference, row: int) -> str:
    error = compared.standard_error[row]
    if not (error > 0 and sd > 0) or 1 / _WIDENS < (ratio := sd / error) < _WIDENS:
        return ""
    factor = f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}"
    return f"makes its interval {factor} times as wide"


def essential_facts(results: Results) -> dict[str, str]:
    """The facts that belong beside the answer: the rows, the design, and what was changed."""
    posterior = results.posterior
    model = posterior.model
    lines = account.facts(posterior)
    settings = account.settings(posterior)
    defaults = model.default_priors()
    changed = [
        f"{name} ~ {prior}"
        for name, prior in settings["priors"].items()
        if name == "shift" or prior != describe(defaults.get(name, ""))
    ]
    unwanted = {
        "Priors": not changed,
        "Calibration": settings.get("calibrate", True) or not results.words.is_weighted,
        "Population N": results.recommended in ("p", "mu")
        and "unknown" not in lines.get("Population N", ""),
        "Rows": "Sample" in lines and not model.data.dropped,
    }
    technical = {*_TECHNICAL, *results.words.technical}
    lines |= {"Priors": ", ".join(changed)}
    return {
        name: line for name, line in lines.items() if not (name in technical or unwanted.get(name))
    }

"""The HTML report, and how a fit displays itself."""

import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support import proxy, regression

import nonignorable as ni
from nonignorable.models.proportion.selection import NonignorableSelection

pytestmark = pytest.mark.filterwarnings(
    "ignore::nonignorable.ConvergenceWarning", "ignore::nonignorable.AssumptionWarning"
)
RUN = {"draws": 100, "chains": 2}
MARKUP = '<b>"A" & $1 to $2</b>'


class Page(HTMLParser):
    """A page's elements, the text of its tables' rows, and all of its text."""

    def __init__(self, source):
        super().__init__()
        self.source, self.elements, self.rows, self.text, self.in_cell = source, [], [], "", False
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self.in_cell:
            self.rows[-1][-1] += data

    def all(self, wanted):
        return [attrs for tag, attrs in self.elements if tag == wanted]

    def numbers(self, label, which=0):
        """The numbers in the first row that starts with `label`, or in a later one."""
        row = " ".join([row for row in self.rows if row[0] == label][which][1:])
        return [float(it) for it in re.findall(r"-?\d+\.?\d*", row.replace(",", ""))]


def report(fit, folder):
    fit.report(folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    data, file = ni.example("nhanes"), tmp_path_factory.mktemp("private") / "survey.csv"
    data.assign(race=np.where(data["race"] == 1, MARKUP, "東京\x1b")).to_csv(file, index=False)
    return ni.proportion(file, outcome="HI_CHOL", weight="WTMEC2YR", by="race", prior="mle", **RUN)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return report(fit, tmp_path_factory.mktemp("private"))


def test_estimates_stand_beside_the_baseline_and_the_design_based_ones(fit, page):
    own, other = (
        it.summary().set_index("domain").loc[MARKUP].iloc[0] for it in (fit, fit.baseline())
    )
    answer = [*own[["n", "mean", "lower", "upper"]], own["events"] / own["n"]]
    assert page.numbers(MARKUP) == pytest.approx(answer, abs=6e-5)
    expected = [
        *own[["n", "mean", "sd"]],
        *other[["mean", "lower", "upper"]],
        *own[["hajek", "kg_lower", "kg_upper", "df"]],
    ]
    assert page.numbers(MARKUP, 1) == pytest.approx(expected, abs=6e-5)
    # P says the same as p here, so only the sample's table is left.
    assert [row[0] for row in page.rows].count(MARKUP) == 3


def test_warnings_come_first_and_the_account_is_whole(fit, page):
    assert page.all("section")[:2] == [{"id": "warnings"}, {"id": "answer"}]
    assumptions = [fit.model.assumption, fit.baseline().model.assumption]
    assert fit.warnings
    for text in [*fit.warnings, *fit.facts.values(), *assumptions]:
        assert text in page.text


def test_the_page_stands_alone(page):
    assert not page.all("script")
    links = [attrs.get("src") or attrs.get("href") for _, attrs in page.elements]
    assert all(link.startswith(("data:", "#")) for link in filter(None, links))
    assert not re.search(r"url\(|@import|private\d|survey\.csv", page.text)


def test_pictures_are_described_and_labels_stay_text(page):
    images = page.all("img")
    assert len(images) == len(page.all("figcaption")) == 4
    assert all(len(image["alt"]) > 20 for image in images)
    forest = ElementTree.fromstring(base64.b64decode(images[0]["src"].partition(",")[2]))
    assert {MARKUP, "東京\ufffd"} <= set(forest.itertext())
    assert not page.all("b")
    assert "\x1b" not in page.source


def test_areas_lead_with_the_overall_share_and_its_bounds(tmp_path):
    counts = pd.DataFrame(
        [("a", 100, 80, 40), ("b", 100, 70, 20), ("empty", 0, 0, 0)],
        columns=["area", "sampled", "respondents", "successes"],
    )
    page = report(ni.nonresponse(counts, model="sensitivity", **RUN), tmp_path)
    assert page.rows[1][0] == "all"
    assert page.numbers("all")[4:6] == [0.3, 0.55]
    assert page.numbers("all", 1)[-3:] == [0.4, 0.3, 0.55]
    assert "nobody sampled" in page.text
    assert "has not converged" in page.text
    assert any("depends on the nonrespondents" in image["alt"] for image in page.all("img"))


def test_a_regression_reports_its_coefficients_and_its_direct_estimates(tmp_path):
    fit = regression(outcome="z")
    fit.report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    slope = fit.summary(quantities="b[x]")["mean"].item()
    assert (
        f"{slope:.2f}"[:3] in text.partition("<h3>Coefficients</h3>")[2].partition("b[x]")[2][:200]
    )
    assert "modelled against direct estimates" in text


def test_a_mean_without_its_frame_says_what_is_missing(tmp_path):
    sample = ni.example("municipalities_sample").dropna()
    options = {"probability": "probability", "population": 284, "model": "pfeffermann"}
    fit = ni.mean(sample, outcome="RMT85", **options, **RUN)
    page, mu = report(fit, tmp_path), fit.summary().iloc[0]
    for which, columns in enumerate(
        (["lower", "upper", "sample_mean"], ["sd", "hajek", "hajek_se"])
    ):
        assert page.numbers("all", which) == pytest.approx(
            mu[["n", "mean", *columns]].tolist(), abs=0.5
        )
    assert "needs the whole frame" in page.text
    assert "do not reproduce" in page.text.partition("What was analysed")[0]
    assert not re.search(r"\bnan\b", page.text)


def test_a_users_model_whose_baseline_fails_still_has_a_report(fit, tmp_path):
    class Mine(NonignorableSelection):
        label = "home-made"

        def baseline(self):
            raise ni.InputError("No baseline suits these data.")

    mine = ni.Fit(replace(fit._posterior, model=Mine(fit.model.data)))
    page = report(mine, tmp_path)
    assert "home-made model" in page.text
    assert "No baseline suits these data." in page.text
    assert "(baseline)" not in page.text


def test_a_missing_folder_is_refused(fit, tmp_path):
    with pytest.raises(ni.InputError, match="folder does not exist"):
        fit.report(tmp_path / "absent" / "report.html")


def test_the_text_display_has_facts_numbers_and_warnings(fit):
    text, row = " ".join(repr(fit).split()), fit.summary().iloc[0]
    assert f"{MARKUP} {row['n']:,} {row['mean']:.4f} {row['lower']:.4f} to" in text
    assert all(it in text for it in [fit.facts["Rows"], *fit.warnings])
    assert "\x1b" not in text


def test_the_notebook_display_is_escaped_and_safe_from_mathjax(fit):
    fragment = Page(fit._repr_html_())
    assert fragment.numbers(MARKUP)[1] == pytest.approx(fit.summary()["mean"][0], abs=6e-5)
    assert not fragment.all("b")
    assert (
        fragment.source.count("$")
        == fragment.source.count("<span>$</span>")
        == 2 * fragment.text.count(MARKUP)
    )
    assert all(warning in fragment.text for warning in fit.warnings)


def test_displays_cut_many_domains_and_keep_the_overall_row():
    fixed = {"p": (95, 72), "response": (33.2, 5.6)}
    fit = ni.nonresponse(
        ni.example("nfies"), model="ignorable", stasny=True, hyperparameters=fixed, **RUN
    )
    rows = Page(fit._repr_html_()).rows
    assert (len(rows), rows[1][0]) == (17, "all")
    assert f"Showing 16 of {len(fit.summary())} rows" in " ".join(repr(fit).split())
    assert "Stasny ignorable model" in repr(fit)


def test_a_precise_domain_keeps_its_digits_beside_vague_ones():
    data = pd.DataFrame({"y": np.arange(10_002) % 2, "w": 9.0, "g": ["a", "b"] + ["c"] * 10_000})
    fit = ni.proportion(data, outcome="y", weight="w", by="g", model="ignorable", **RUN)
    assert Page(fit._repr_html_()).numbers("c")[:4] == [10_000, 0.5, 0.49, 0.51]


def test_a_proxy_model_reports_the_estimate_by_phi(tmp_path):
    fit = proxy(by="area")
    fit.report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    section = text.partition("How the overall estimate depends on φ")[2].partition("</table>")[0]
    for shift in fit.tipping_point(phis=[0, 0.5, 1]).table["shift"]:
        assert f"<td>{shift:.2f}</td>" in section
    assert "How the estimate depends on φ" in text
    assert "Korn" not in text

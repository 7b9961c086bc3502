"""The command, as a user runs it."""

import inspect
import json
import os
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
from support import DESIGN, NHANES

import nonignorable as ni
from nonignorable.cli import commands

PROPORTION = "proportion example:nhanes --outcome HI_CHOL --weight WTMEC2YR"


def rows(output):
    return pd.DataFrame(json.loads(output, parse_constant=pytest.fail)["rows"])


def test_json_rows_are_the_summary(run, nhanes):
    table = rows(run(f"{PROPORTION} --by race --strata SDMVSTRA --cluster SDMVPSU --format json"))
    fit = ni.proportion(nhanes, **NHANES, **DESIGN, by="race")
    pd.testing.assert_frame_equal(
        table, pd.concat([fit.baseline().summary(), fit.summary()], ignore_index=True)
    )


def test_the_details_show_both_models_and_the_account(run):
    output = run(f"{PROPORTION} --details --describe --criteria --check")
    for text in ("HI_CHOL = 1", "7,846 used, 745 dropped", "sum of the weights", "independent"):
        assert text in output
    line = next(line for line in output.splitlines() if line.startswith("p "))
    assert line.split()[:6] == ["p", "7,846", "0.1004", "0.0938", "to", "0.1071"]
    assert "0.1121" in line
    assert "No criterion can confirm" in output


@pytest.mark.parametrize(
    ("name", "text"),
    [("nhanes", "31 clusters"), ("nfies", "Beta assumption"), ("municipalities", "finite_mean")],
)
def test_examples(run, name, text):
    assert text in run(f"example {name}")


def test_options_reach_the_functions(run):
    content = json.loads(
        run(
            f"{PROPORTION} --by RIAGENDR --population 1=5000 --population 2=6,000 --shift=-1,0.2 "
            "--prior mle --model ignorable --quantity P0 --contrast 1 2 --threshold 0.1 "
            "--format json"
        )
    )
    assert [(row["quantity"], row["population"]) for row in content["rows"]] == [
        ("P0", 5000),
        ("P0", 6000),
    ]
    assert content["settings"]["priors"]["shift"] == "Normal(mu=-1.0, sigma=0.2)"
    assert [row["contrast"] for row in content["contrast"]] == ["difference", "ratio"]
    assert {row["domain"] for row in content["tipping_point"]} == {"1", "2"}
    given = "--model ignorable --hyperparameters p=95,72 --hyperparameters response=33.2,5.6"
    assert rows(run(f"nonresponse example:nfies {given} --format json"))["mean"][
        0
    ] == pytest.approx(1222 / 2212)
    output = run(
        "nonresponse example:nfies --threshold 0.55 --prior tau_p=Gamma(alpha=2,beta=0.01)"
    )
    assert "tau_p ~ Gamma(alpha=2, beta=0.01)" in " ".join(output.split())
    assert "crosses 0.55 at a shift of -0.4" in output


@pytest.mark.parametrize("name", ["proportion", "nonresponse", "mean"])
def test_every_keyword_is_an_option(name):
    keywords = set(inspect.signature(getattr(ni, name)).parameters) - {"client", "reading"}
    assert keywords <= set(inspect.signature(getattr(commands, name)).parameters)


def test_save_show_export_and_report(run, tmp_path):
    first = run(
        "mean example:municipalities_sample --outcome SS82 --size P75 --save fit.nc --format json"
    )
    assert run("show fit.nc --format json --export table.csv --report page.html") == first
    assert pd.read_csv("table.csv")["mean"].tolist() == pytest.approx(rows(first)["mean"].tolist())
    assert "spline" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_commands_workbook_says_what_was_assumed(run):
    run(f"{PROPORTION} --draws 50 --level 0.9 --export table.xlsx")
    about = dict(pd.read_excel("table.xlsx", sheet_name="about", engine="openpyxl").to_numpy())
    assert about["Assumption"] == ni.models.NonignorableSelection.assumption
    assert "the 90% highest" in about["Intervals"]
    assert about["seed"] == "1"


def test_compare_samplers_and_study(run):
    table = rows(run(f"compare-samplers {PROPORTION} --sampler exact,gibbs --format json"))
    assert table["sampler"].tolist() == ["exact", "gibbs"]
    assert table["z"].abs().max() < 4
    assert rows(run("study estimators --runs 2 --format json"))["estimator"][:4].tolist() == [
        "P0",
        "P1",
        "P2",
        "P3",
    ]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{PROPORTION} --by rase", "Did you mean 'race'"),
        (f"{PROPORTION} --format xml", "Unknown format"),
        (f"{PROPORTION} --shift 1", "two numbers"),
        (f"{PROPORTION} --level 95", "--level is 95"),
        (f"{PROPORTION} --quantity P9", "Cannot summarise 'P9'"),
        (f"compare-samplers {PROPORTION} --report a.html", "does not apply"),
        ("proportion absent.csv --outcome y --weight w", "absent.csv"),
        ("proportion absent.csv --outcome y --weight w --save no/fit.nc", "folder does not exist"),
        ("nonresponse in.csv --export in.csv", "is the input"),
        ("study estimator", "Did you mean 'estimators'"),
    ],
)
def test_bad_input_exits_with_2(run, command, message):
    assert message in run(command, status=2)


def test_labels_stay_text_in_the_terminal(run):
    labels = ["[red]a[/red]", ":smile:", "b\x1b[2Jc", "[/x]"]
    pd.DataFrame({"y": [0, 1] * 4, "w": 9, "d": labels * 2}).to_csv("odd.csv", index=False)
    output = run("proportion odd.csv --outcome y --weight w --by d --describe")
    assert "\x1b" not in output
    assert all(label.replace("\x1b", "\\x1b") in output for label in labels)


def test_a_loaded_fits_facts_stay_text_in_the_terminal(run, nhanes):
    cells = ni.read_cells(nhanes, **NHANES)
    cells = replace(cells, facts={"\x1b[2J[red]label": "\x1b]0;value"}, notes=("\x1b[2Jnote",))
    ni.sample(ni.models.NonignorableSelection(cells), draws=50).save("fit.nc")
    output = run("show fit.nc")
    assert "\x1b" not in output
    assert all(text in output for text in (r"\x1b[2J[red]label", r"\x1b]0;value", r"\x1b[2Jnote"))


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_no_output_may_be_the_input_under_another_name(run, nfies, monkeypatch, link):
    nfies.to_csv("in.csv")
    link("in.csv", "other.csv")
    for option in ("--export", "--save", "--report"):
        assert "is the input" in run(f"nonresponse in.csv {option} other.csv", status=2)
    with open("in.csv") as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        assert "is the input" in run("nonresponse - --export other.csv", status=2)
    assert "another output" in run("nonresponse in.csv --save A.csv --export a.csv", status=2)


def python(code, **options):
    return subprocess.run(
        [sys.executable, *code], capture_output=True, text=True, check=True, **options
    )


def test_a_closed_pipe_loses_no_file(tmp_path):
    command = [sys.executable, "-m", "nonignorable", *PROPORTION.split(), "--export", "table.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path) as process:
        process.stdout.close()
    assert pd.read_csv(tmp_path / "table.csv")["n"].tolist() == [7846] * 4


def test_standard_input(nfies):
    done = python(
        ["-m", "nonignorable", "nonresponse", "-", "--format", "json"], input=nfies.to_csv()
    )
    assert rows(done.stdout)["n"].iloc[-1] == 21106
    assert "Beta assumption" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("proportion --help", {"numpy", "pandas", "scipy"}),
        (PROPORTION, {"pymc", "numba", "arviz", "matplotlib", "xarray", "scipy.stats"}),
    ],
)
def test_only_what_is_needed_is_imported(arguments, unwanted):
    log = python(["-X", "importtime", "-m", "nonignorable", *arguments.split()]).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted


def test_a_prior_for_one_domain_and_a_copy_of_a_saved_fit(run):
    command = "nonresponse example:nfies --quantity shift --format json --save fit.nc"
    table = rows(run(command, "--prior", "shift[area2]=Normal(mu=-1, sigma=0)"))
    assert table["mean"].round().tolist()[:3] == [0, -1, 0]
    run("show fit.nc --save copy.nc")
    assert ni.load("copy.nc").model.priors == ni.load("fit.nc").model.priors
    twice = ["--prior", "shift=Normal(0, 1)", "--prior", "shift[area2]=Normal(0, 1)"]
    assert "once for each name" in run(command, *twice, status=2)
    assert "is NUTS's" in run(f"{PROPORTION} --sampler gibbs --target-accept 0.95", status=2)

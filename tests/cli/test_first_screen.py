"""What a command prints by default: one table, which fits the screen."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from support import DESIGN, NHANES

import nonignorable as ni

PROPORTION = "proportion example:nhanes --outcome HI_CHOL --weight WTMEC2YR"
BY_RACE = f"{PROPORTION} --by race --strata SDMVSTRA --cluster SDMVPSU"
TOWNS = "mean example:municipalities_sample --outcome RMT85 --size P75"


@pytest.fixture
def on_terminal(run, monkeypatch):
    """The lines of a command on a terminal of some width, without their colours."""

    def lines(command, width=80):
        for name, value in {
            "TTY_COMPATIBLE": "1",
            "FORCE_COLOR": "1",
            "COLUMNS": str(width),
            "TERM": "xterm",
        }.items():
            monkeypatch.setenv(name, value)
        return re.sub(r"\x1b\[[\d;]*m", "", run(command)).splitlines()

    return lines


def body(lines):
    """The first table's heading and rows, as words."""
    rule = next(place for place, line in enumerate(lines) if line.startswith("─"))
    return lines[rule - 1].split(), [
        line.split() for line in lines[rule + 1 : lines.index("", rule)]
    ]


def test_the_example_fits_one_screen(run, on_terminal):
    for lines in (run("example").splitlines(), on_terminal("example")):
        assert len(lines) <= 26
        assert max(map(len, lines)) <= 80
        assert sum(line.startswith("─") for line in lines) == 1


def test_the_table_has_the_estimate_its_interval_and_one_comparison(run, nhanes):
    output = run(f"{BY_RACE} --level 0.9")
    heading, rows = body(output.splitlines())
    assert heading == ["domain", "n", "estimate", "90%", "interval", "unweighted"]
    wanted = ni.proportion(nhanes, **NHANES, **DESIGN, by="race").summary(level=0.9, quantities="p")
    wanted = wanted.assign(raw=nhanes.groupby("race")["HI_CHOL"].mean().to_numpy())
    found = [[float(it.replace(",", "")) for it in row if it != "to"][1:] for row in rows]
    np.testing.assert_allclose(found, wanted[["n", "mean", "lower", "upper", "raw"]], atol=6e-5)
    sentence = f"from {wanted['raw'][1]:.4f} to {wanted['mean'][1]:.4f}"
    assert f"in domain '2', where it moves the unweighted share {sentence}" in " ".join(
        output.split()
    )
    assert "745 dropped" in output


@pytest.mark.parametrize(
    "command",
    [
        BY_RACE,
        f"{BY_RACE} --shift 0,0.5 --overall --contrast 1 2 --threshold 0.1",
        f"{BY_RACE} --details",
        "nonresponse example:nfies --model sensitivity",
        TOWNS,
        "example schools",
        "study selection",
        "study estimators --runs 2",
        f"compare-samplers {PROPORTION} --sampler exact,gibbs --draws 200",
    ],
)
def test_no_table_overflows_or_parts_an_estimate_from_its_interval(on_terminal, command):
    lines = on_terminal(command)
    assert max(map(len, lines)) <= 80
    headings = [lines[place - 1] for place, line in enumerate(lines) if line.startswith("─")]
    assert len(headings) == 1 or "--details" in command or "--contrast" in command
    for heading in headings:
        if re.search("interval|HPD|lower|upper", heading):
            assert re.search("(estimate|mean) .*(interval|HPD|lower +upper)", heading)


def test_a_narrow_terminal_folds_labels_and_keeps_each_interval(on_terminal):
    labels = ["a very long name for a district " * 3, "東京" * 20]
    pd.DataFrame({"y": [0, 1, 1] * 20, "w": 9, "d": labels * 30}).to_csv("long.csv", index=False)
    for width in (80, 40):
        lines = on_terminal("proportion long.csv --outcome y --weight w --by d", width)
        assert max(len(line) + line.count("東") + line.count("京") for line in lines) <= width
        assert sum(bool(re.search(r"0\.6\d+ +0\.\d+ to 0\.\d+", line)) for line in lines) == 2


def test_each_domain_has_one_row_and_a_line_tells_if_p_differs(run):
    pd.DataFrame({"y": [0, 1] * 100, "w": 1, "d": ["few", "many"] * 2 * 50}).assign(
        y=np.arange(200) % 3 == 0
    ).to_csv("in.csv", index=False)
    command = "proportion in.csv --outcome y --weight w --by d --population many=1000000"
    for size, differ in ((150, True), (1_000_000, False)):
        output = run(f"{command} --population few={size}")
        heading, rows = body(output.splitlines())
        assert ([row[0] for row in rows], "quantity" in heading) == (["few", "many"], False)
        assert ("These are P" in output) == differ


@pytest.mark.parametrize("details", ["", "--details"])
def test_warnings_come_first(run, details):
    assert run(f"{PROPORTION} --prior mle {details}").startswith("Warning: The MLE prior")


def test_notes_stand_below_the_table(run):
    pd.DataFrame({"y": [0, 0, 0, 1], "w": 900, "d": list("aabb")}).to_csv("in.csv", index=False)
    _, rows = body(run("proportion in.csv --outcome y --weight w --by d").splitlines())
    assert (rows[0][-1], rows[2][:3]) == ("[1]", ["[1]", "no", "events;"])


def test_a_quantity_that_is_asked_for_is_the_table(run):
    _, rows = body(run(f"{PROPORTION} --quantity q --quantity P0").splitlines())
    assert {row[1] for row in rows} == {"q", "P0"}


def test_json_and_exports_keep_every_row_and_column(run):
    brief, whole = (run(f"{BY_RACE} --format json {flag}") for flag in ("", "--details"))
    assert brief == whole
    run(f"{BY_RACE} --export table.csv")
    assert pd.read_csv("table.csv").shape == pd.DataFrame(json.loads(whole)["rows"]).shape
    assert len(pd.read_csv("table.csv")) == 16


def test_calibration_is_told_as_a_design_effect():
    copies = pd.DataFrame({"y": np.arange(2000) // 5 % 2, "w": 9, "c": np.arange(2000) // 5})
    line = ni.proportion(copies, outcome="y", weight="w", cluster="c").facts["Calibration"]
    effect, size = re.fullmatch(
        r"on: a design effect of (.+) leaves an effective sample size of (.+)", line
    ).groups()
    assert (float(effect), float(size)) == pytest.approx((5, 400), rel=0.01)

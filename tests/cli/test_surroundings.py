"""A full disk, and what differs on Windows or inside another program."""

import os
import subprocess
import sys

import pandas as pd
import pytest
import typer.core
from support import DATA

import nonignorable as ni

resource = pytest.importorskip("resource")
SAVED = DATA / "format_10" / "linear.nc"


def command(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, "-m", "nonignorable", *arguments], **options)


@pytest.mark.ci_pymc5
@pytest.mark.parametrize(
    "arguments",
    [
        ("show", SAVED, "--save", "old.nc"),
        ("show", SAVED, "--export", "old.csv"),
        ("show", SAVED, "--export", "old.xlsx"),
        ("show", SAVED, "--report", "old.html"),
    ],
    ids=lambda it: it[-1],
)
def test_a_full_disk_is_one_line_and_leaves_the_old_file(arguments, tmp_path):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))

    (tmp_path / arguments[-1]).write_bytes(b"whole")
    # Python would leave half of any bytecode that it wrote, and break later imports.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = command(*arguments, cwd=tmp_path, preexec_fn=fill, env=environment)
    (line,) = done.stderr.decode().splitlines()
    assert (done.returncode, line[:24]) == (2, "Error: Cannot write 'old")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"whole"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="It needs a device that is full.")
def test_a_full_disk_under_standard_output():
    with open("/dev/full", "w") as full:
        done = command("example", stdout=full)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


def test_output_in_a_windows_code_page_has_no_escapes():
    shown = command("example", "--details", env=os.environ | {"PYTHONIOENCODING": "cp1252"}).stdout
    assert b"-" * 40 in shown
    assert b"\\u" not in shown


def test_patterns_are_not_expanded_as_file_names(run, monkeypatch):
    asked, main = [], typer.core.TyperGroup.main

    def noting(self, *arguments, **options):
        asked.append(options.get("windows_expand_args", True))
        return main(self, *arguments, **options)

    monkeypatch.setattr(typer.core.TyperGroup, "main", noting)
    run("--version")
    assert asked == [False]


@pytest.fixture
def fit_workbook(tmp_path):
    pd.DataFrame({"y": [0, 1, 1], "w": 5}).to_excel(tmp_path / "book.xlsx")
    return lambda: ni.proportion(tmp_path / "book.xlsx", outcome="y", weight="w")


def test_a_workbook_opens_though_python_prints_as_it_starts(fit_workbook, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='')")
    monkeypatch.syspath_prepend(tmp_path)
    assert fit_workbook().model.data.rows_used == 3


@pytest.mark.parametrize("program", ["", "absent", "true"])
def test_a_reader_that_cannot_start_says_so(program, fit_workbook, monkeypatch):
    monkeypatch.setattr(sys, "executable", program)
    with pytest.raises(ni.InputError, match="could not start"):
        fit_workbook()

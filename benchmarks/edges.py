"""How soon the command refuses what is too large, and how soon it stops after a Ctrl-C.

python benchmarks/edges.py [oversized] [interrupts]

It needs Linux. Each oversized input is given 4 GB of address space.
"""

import bz2
import gzip
import resource
import signal
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import nonignorable as ni

COMMAND = [sys.executable, "-m", "nonignorable"]
YW = "--outcome y --weight w"
NHANES = "proportion example:nhanes --outcome HI_CHOL --weight WTMEC2YR"
AREAS = "nonresponse example:nfies"
TOWNS = "mean example:municipalities_sample --outcome RMT85 --size P75"
SCHOOLS = "proportion example:schools_sample --outcome high --weight weight --covariates meals"
THINNED = "--draws 10000 --thin 10000"
SAMPLERS = {
    "exact": f"{NHANES} --by SDMVSTRA --draws 100000",
    "reweighted": f"{NHANES} --by race --prior p=Beta(2,8) --draws 150000",
    "interweaving": f"{NHANES} --by SDMVSTRA --pool --thin 300",
    "gibbs, proportion": f"{NHANES} --sampler gibbs --thin 100",
    "gibbs, nonresponse": f"{AREAS} --sampler gibbs --thin 60",
    "gibbs, mean": f"{TOWNS} --sampler gibbs --thin 1000",
    "adaptive": f"{AREAS} --draws 20000",
    "spline": f"{TOWNS} --model spline --draws 500000",
    "laplace": f"{SCHOOLS} --frame example:schools --by cname --pool --draws 10000",
    "nuts": f"{NHANES} --sampler nuts --draws 30000",
}


def _many_domains(path: Path, domains: int) -> None:
    rng, size = np.random.default_rng(0), 10 * domains
    columns = {"y": rng.random(size) < 0.3, "w": rng.lognormal(4, 1, size)}
    pd.DataFrame(columns | {"d": np.arange(size) % domains}).to_csv(path, index=False)


def _workbook(path: Path, rows: int) -> None:
    """An unused column repeats one shared string of 32,000 characters."""
    plain = path.with_suffix(".plain.xlsx")
    openpyxl.Workbook().save(plain)
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    strings = "".join(f"<si><t>{text}</t></si>" for text in ("y", "w", "note", "x" * 32_000))
    header = "".join(f'<c r="{"ABC"[i]}1" t="s"><v>{i}</v></c>' for i in range(3))
    body = "".join(
        f'<row r="{i}"><c r="A{i}"><v>{i % 2}</v></c><c r="B{i}"><v>10</v></c>'
        f'<c r="C{i}" t="s"><v>3</v></c></row>'
        for i in range(2, rows + 2)
    )
    sheet = f'<worksheet {space}><sheetData><row r="1">{header}</row>{body}</sheetData></worksheet>'
    with zipfile.ZipFile(plain) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    parts["xl/worksheets/sheet1.xml"] = sheet.encode()
    parts["xl/sharedStrings.xml"] = f"<sst {space}>{strings}</sst>".encode()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        for name, content in parts.items():
            book.writestr(name, content)


def _parquet(path: Path, groups: int, **options: object) -> None:
    """Each row group's labels come to a quarter of a gibibyte."""
    table = pa.table({"y": [0, 1] * 128, "w": [10.0] * 256, "d": ["x" * 2**20] * 256})
    with pq.ParquetWriter(path, table.schema, compression="zstd", **options) as writer:
        for _ in range(groups):
            writer.write_table(table)


def _saved_fit(path: Path, values: int) -> None:
    ni.proportion(ni.example("nhanes"), outcome="HI_CHOL", weight="WTMEC2YR").save(path)
    with h5py.File(path, "r+") as file:
        file["posterior"].create_dataset("huge", (values,), float, chunks=(2**20,))


def _formulas(folder: Path) -> Iterator[tuple[str, str]]:
    rng, sizes = np.random.default_rng(0), {"a": 50, "b": 50, "e": 20}
    frame = pd.DataFrame({name: rng.integers(size, size=5000) for name, size in sizes.items()})
    frame = frame.map("level {}".format).assign(x=rng.random(5000), y=rng.random(5000), w=2.5)
    frame.to_csv(folder / "frame.csv")
    frame[:2000].to_csv(folder / "sample.csv")
    formulas = {
        "three large factors": "a:b:e",
        "a vast power": "(a+b)**99999999999",
        "a power of 300 terms": "(" + "+".join(f"I(x+{it})" for it in range(300)) + ")**9",
        "40 crossed conditions": "*".join(f"I(x>0.{it})" for it in range(10, 50)),
        "200 splines": "+".join(f"bs(x+{it},df=50)" for it in range(200)),
        "an amount as a factor": "C(x):a",
    }
    for label, text in formulas.items():
        yield f"a formula: {label}", f"mean sample.csv {YW} --frame frame.csv --covariates {text}"


def _oversized(folder: Path) -> Iterator[tuple[str, str]]:
    """Write each input, and yield its description and its command."""
    yield from _formulas(folder)  # First, since the peak of memory is that of all runs so far.
    for domains in (49_000, 15_000):
        _many_domains(folder / "domains.csv", domains)
        yield f"{domains:,} domains", f"proportion domains.csv {YW} --by d"
    _many_domains(folder / "domains.csv", 49_000)
    yield "49,000 areas", "nonresponse domains.csv --outcome y --area d --stasny"
    for label, command in {"proportion": NHANES, "nonresponse": AREAS, "mean": TOWNS}.items():
        for sampler in ("auto", "gibbs", "nuts"):
            yield f"{THINNED}, {label}, {sampler}", f"{command} {THINNED} --sampler {sampler}"
    yield "a million draws of the spline", f"{TOWNS} --model spline --draws 250000"
    yield "forty million draws of the spline", f"{TOWNS} --model spline --draws 10000000"
    _parquet(folder / "plain.parquet", 70, use_dictionary=False)
    yield "Parquet, 17 GiB of text", f"proportion plain.parquet {YW} --by d"
    _parquet(folder / "dictionary.parquet", 70)
    yield "the same in a dictionary", f"proportion dictionary.parquet {YW} --by d --format json"
    _workbook(folder / "shared.xlsx", 250_000)
    yield "a workbook that repeats a long string", f"proportion shared.xlsx {YW}"
    book = openpyxl.Workbook()
    for cell, value in {"A1": "y", "B1": "w", "A2": 1, "B2": 5, "XFD1048576": 1}.items():
        book.active[cell] = value
    book.save(folder / "far.xlsx")
    yield "a workbook with a far cell", f"proportion far.xlsx {YW}"
    for values in (10**10, 8 * 10**8):
        _saved_fit(folder / "fit.nc", values)
        yield f"a saved fit of {values:,} values", "show fit.nc"
    rows = b"1,10\n" * 2**24
    for name, pack in {"gzip": gzip.compress, "bzip2": bz2.compress}.items():
        (folder / "packed").write_bytes(pack(b"y,w\n") + pack(rows) * 500)
        yield f"{name}, 39 GiB of rows", f"proportion packed {YW}"
    with (
        zipfile.ZipFile(folder / "rows.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("rows.csv", "w", force_zip64=True) as member,
    ):
        member.writelines([b"y,w\n", *[rows] * 25])
    yield "zip, 2 GiB of rows", f"proportion rows.zip {YW}"


def _four_gigabytes() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))


def oversized(folder: Path) -> None:
    for label, command in _oversized(folder):
        start = time.perf_counter()
        done = subprocess.run(
            [*COMMAND, *command.split()],
            cwd=folder,
            capture_output=True,
            text=True,
            preexec_fn=_four_gigabytes,
        )
        result = {0: "runs", 2: done.stderr[:100]}.get(done.returncode, done.stderr[-300:])
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**10
        print(f"  {label}: {seconds:.1f} s, at most {peak:,.0f} MiB, {result.strip()}", flush=True)


def _interrupted(command: list[str], folder: Path, after: float) -> float | None:
    """The seconds from a Ctrl-C to the exit, unless the run was over by then."""
    old = folder / "fit.nc"
    old.write_bytes(b"old")
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        time.sleep(after)
        replaced = old.stat().st_size != 3
        process.send_signal(signal.SIGINT)
        start = time.perf_counter()
    seconds = time.perf_counter() - start
    assert list(folder.iterdir()) == [old]
    if replaced:
        ni.load(old)
        return None
    assert process.returncode in (130, -signal.SIGINT)
    assert old.read_bytes() == b"old"
    return seconds


def interrupts(folder: Path) -> None:
    for name, arguments in SAMPLERS.items():
        command = [*COMMAND, *arguments.split(), "--save", "fit.nc"]
        for _ in range(2):  # The first run may compile.
            start = time.time()
            subprocess.run(command, cwd=folder, capture_output=True, check=True)
        length = (folder / "fit.nc").stat().st_mtime - start
        found = [_interrupted(command, folder, length * it) for it in (0.2, 0.4, 0.6, 0.8, 0.9)]
        waits = [seconds for seconds in found if seconds is not None]
        print(
            f"  {name}: {len(waits)} interrupts in a run of {length:.0f} s, "
            f"stopped within {max(waits):.2f} s",
            flush=True,
        )


if __name__ == "__main__":
    for section in (oversized, interrupts):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(section.__name__)
            with tempfile.TemporaryDirectory() as scratch:
                section(Path(scratch))

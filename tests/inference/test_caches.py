"""What is kept on disk never outlives its source, never crashes a run, and has a bound."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nonignorable as ni

KERNEL = """
from numba.extending import register_jitable
from nonignorable.support.kernels import kernel
from nonignorable.called import factor

@kernel
def scaled(x):
    return factor() * x
"""
CALLED = "from numba.extending import register_jitable\n@register_jitable\ndef factor(): return {}"


def output(program, folder, **variables):
    command = [sys.executable, "-B", "-c", program]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert not done.returncode, done.stderr
    return done.stdout.split()


def cut_short(paths):
    assert paths
    for path in paths:
        path.write_bytes(path.read_bytes()[:40])


def test_a_kernel_follows_what_it_calls_and_outlasts_a_damaged_file(tmp_path):
    package = tmp_path / "nonignorable"
    shutil.copytree(Path(ni.__file__).parent / "support", package / "support")
    (package / "__init__.py").touch()
    (package / "calling.py").write_text(KERNEL)

    def run():
        program = (
            "from nonignorable.calling import *; print(scaled(1), len(scaled.stats.cache_hits))"
        )
        return output(program, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    (package / "called.py").write_text(CALLED.format(2))
    assert (run(), run()) == (["2", "0"], ["2", "1"])
    (package / "called.py").write_text(CALLED.format(3))
    assert run() == ["3", "0"]
    for kind in ("nbc", "nbi"):
        cut_short(list((tmp_path / "cache").rglob(f"*.{kind}")))
        assert (run(), run()) == (["3", "0"], ["3", "1"])


NUTS = """
import nonignorable as ni, pandas as pd
from nonignorable.inference import compiler
from nonignorable.support import kernels
kernels.MOST_BYTES = 3_000_000
rows = pd.DataFrame({"y": [1] * 9 + [0] * 21, "w": 1.0})
fit = ni.proportion(rows, outcome="y", weight="w", model="ignorable", sampler="nuts")
print(fit.summary(quantities="p")["mean"].item())
print(*(it.cache_hits for it in compiler._PROGRAMS.values()))
"""


@pytest.mark.nuts
@pytest.mark.ci_pymc6
def test_nuts_outlasts_damaged_files_and_drops_its_oldest(tmp_path):
    folder = tmp_path / "nonignorable_cache" / "nonignorable"
    folder.mkdir(parents=True)
    for age, name in enumerate(["newer.nbc", "older.nbc"], 1):
        (folder / name).write_bytes(bytes(2_000_000))
        os.utime(folder / name, (1e9 - age, 1e9 - age))

    def run():
        mean, *hits = output(NUTS, tmp_path, PYTENSOR_FLAGS=f"base_compiledir={folder.parent}")
        assert float(mean) == pytest.approx(10 / 32, abs=0.01)
        return hits

    assert run() == ["0"]
    assert [path.name for path in folder.glob("*er.nbc")] == ["newer.nbc"]
    cut_short(list(folder.parent.rglob("*.nb[ci]")))
    assert (run(), run()) == (["0"], ["1"])

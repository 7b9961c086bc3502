"""A Ctrl-C at any moment leaves the old file whole. `benchmarks/edges.py` times how soon."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import nullcontext, suppress

import pytest
import xarray as xr
from support import NHANES

import nonignorable as ni
from nonignorable.cli import stopping
from nonignorable.support import interrupts, parallel

PROPORTION = "proportion example:nhanes --outcome HI_CHOL --weight WTMEC2YR"
AREAS = "nonresponse example:nfies"
TOWNS = "mean example:municipalities_sample --outcome RMT85 --size P75"
SCHOOLS = "proportion example:schools_sample --outcome high --weight weight --covariates meals"
SAMPLERS = {
    "exact": f"{PROPORTION} --by SDMVSTRA --draws 3000",
    "reweighted": f"{PROPORTION} --by race --prior p=Beta(2,8) --draws 5000",
    "interweaving": f"{PROPORTION} --by SDMVSTRA --pool --thin 10",
    "gibbs, proportion": f"{PROPORTION} --sampler gibbs --thin 6",
    "gibbs, nonresponse": f"{AREAS} --sampler gibbs --thin 2 --tune 200",
    "gibbs, mean": f"{TOWNS} --sampler gibbs --thin 30",
    "adaptive": AREAS,
    "spline": f"{TOWNS} --model spline --draws 50000",
    "laplace": f"{SCHOOLS} --frame example:schools --by cname --pool --model nonignorable",
    # With many chains, some have finished when the interrupt comes.
    "nuts": f"{PROPORTION} --model nonignorable --sampler nuts --chains 16",
}
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It sends POSIX signals.")


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


@pytest.fixture(autouse=True)
def _as_in_a_terminal(monkeypatch):
    """Python's own handler, which a background job lacks; and no ending of pytest itself."""
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 600)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def old(tmp_path):
    """A file that must outlast the test, with nothing left beside it."""
    path = tmp_path / "fit.nc"
    path.write_bytes(b"old")
    yield path
    assert path.read_bytes() == b"old"
    assert [it.name for it in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.slow
@pytest.mark.ci_pymc5
def test_an_interrupt_at_any_moment_of_any_sampler(run, old, monkeypatch, sampler):
    for _ in range(2):  # The first run may compile.
        start = time.time()
        run(f"{SAMPLERS[sampler]} --save whole.nc")
    length = os.stat("whole.nc").st_mtime - start
    os.remove("whole.nc")

    # A run that outpaces its timer is interrupted when the new file is all but in place.
    for share in (0.1, 0.4, 0.7, 0.9, 100):
        unpressed = threading.Lock()

        def once(*_, unpressed=unpressed):
            if unpressed.acquire(blocking=False):
                press_ctrl_c()

        def at_the_last_moment(_):
            once()
            time.sleep(10)

        monkeypatch.setattr(os, "fsync", at_the_last_moment)
        timer = threading.Timer(0.02 + share * length, once)
        timer.start()
        run(f"{SAMPLERS[sampler]} --save fit.nc", status=130)
        timer.cancel()
        assert old.read_bytes() == b"old"


def test_an_interrupt_that_a_library_swallows_still_stops_a_save(nhanes, old, monkeypatch):
    write = xr.DataTree.to_netcdf

    def swallowing(*arguments, **keywords):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        write(*arguments, **keywords)

    monkeypatch.setattr(xr.DataTree, "to_netcdf", swallowing)
    with pytest.raises(KeyboardInterrupt):
        ni.proportion(nhanes, **NHANES).save(old)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("is_ours", [True, False], ids=["in a fit", "before a fit"])
def test_an_interrupt_that_leaves_the_compiler_locked_does_not_hang_the_next_fit(is_ours):
    from llvmlite.binding import ffi
    from numba.core.compiler_lock import global_compiler_lock

    with suppress(KeyboardInterrupt), interrupts.watching() if is_ours else nullcontext():
        for lock in (global_compiler_lock, global_compiler_lock, ffi.lib._lock):
            lock.__enter__()
        signal.raise_signal(signal.SIGINT)

    def is_free(lock):
        return lock._lock.acquire(timeout=20) and lock._lock.release() is None

    if is_ours:
        assert not global_compiler_lock.is_locked()
    assert all(parallel.in_threads(is_free, [global_compiler_lock, ffi.lib._lock]))


def stopped_in_a_save(path, action):
    """The exit status of a command whose save does `action` once the scratch file is written."""
    program = f"""
import os, signal, time
from nonignorable.cli import main
def fsync(_):
    {action}
os.fsync = fsync
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may be running under nohup.
main()
"""
    command = [sys.executable, "-c", program, *PROPORTION.split(), "--save", path]
    return subprocess.run(command, timeout=300).returncode


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_terminated_save_leaves_no_scratch_file(old, name):
    action = f"signal.raise_signal(signal.{name})"
    assert stopped_in_a_save(old, action) == -getattr(signal, name)


def test_the_command_ends_even_inside_code_that_is_not_listening(old):
    action = """
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        time.sleep(600)"""
    assert stopped_in_a_save(old, action) == 130

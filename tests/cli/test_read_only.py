"""The command in a container, where neither the package nor the home folder can be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nonignorable as ni

PROPORTION = "proportion example:nhanes --outcome HI_CHOL --weight WTMEC2YR"


@pytest.fixture(scope="module")
def container(tmp_path_factory):
    """Permissions do not stop root, so a file stands wherever a cache's folder would be made."""
    root = tmp_path_factory.mktemp("container")
    package = root / "site" / "nonignorable"
    shutil.copytree(Path(ni.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    (root / "no_home").touch()
    return {"PATH": os.environ["PATH"], "HOME": root / "no_home", "PYTHONPATH": package.parent}


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "nonresponse example:nfies",
        f"{PROPORTION} --by race --pool",
        f"{PROPORTION} --sampler nuts --criteria --report report.html --save fit.nc",
    ],
)
@pytest.mark.ci_pymc5
def test_it_runs_with_nowhere_to_keep_a_cache(container, tmp_path, command):
    done = subprocess.run(
        [sys.executable, "-m", "nonignorable", *command.split()],
        cwd=tmp_path,
        env=container,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "95% interval" in done.stdout

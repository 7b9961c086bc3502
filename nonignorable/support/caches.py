"""Somewhere for the libraries' caches, when the home folder cannot be written."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path


def provide() -> None:
    """Point PyTensor and ArviZ, which fail to import without a cache, to a temporary folder.

    Whatever the user has set is kept, if it can work.
    """
    home = Path(os.path.expanduser("~"))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    configured = "compiledir" in flags or "PYTENSORRC" in os.environ
    if not (configured or _can_make(home / ".pytensor") or os.path.exists(home / ".pytensorrc")):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_folder()}".lstrip(",")
    if not _can_make(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
        os.environ["XDG_CACHE_HOME"] = _folder()


def _can_make(folder: Path) -> bool:
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.exists(place))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK)


@cache
def _folder() -> str:
    """It is private and short-lived, since what these caches hold is run as code."""
    folder = tempfile.mkdtemp(prefix="nonignorable-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder

"""The `nonignorable` command. Nothing numerical is imported until a command runs."""

import atexit
import codecs
import errno
import gc
import io
import os
import sys
from contextlib import suppress
from typing import NoReturn

from nonignorable.cli import stopping
from nonignorable.cli.commands import app_for
from nonignorable.support.errors import InputError

_SPELLINGS = str.maketrans(
    {"─": "-", "–": "-", "−": "-", "…": "...", "²": "2", "½": "1/2"}
    | {"φ": "phi", "ρ": "rho", "θ": "theta", "δ": "delta", "τ": "tau", "μ": "mu", "χ": "chi"}
    | {"á": "a"}
)


def run() -> None:
    """`main`, as a program of its own. It spares Python the dismantling of every module at exit."""
    statuses: list[int] = []

    def leave() -> None:
        for status in statuses:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            os._exit(status)

    atexit.register(leave)  # It is the first, and so runs after the libraries' own.
    try:
        main()
    except SystemExit as stopped:
        statuses += [stopped.code] if isinstance(stopped.code, int) else []
        raise


def main() -> None:
    """Run the command. Bad input prints its message, without a traceback, and exits with 2."""
    # Python would spend a tenth of a second searching the imported objects for garbage.
    gc.set_threshold(500_000, 10, 10)
    # OpenBLAS's idle threads would spin on the cores that ours need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    codecs.register_error("in_ascii", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="in_ascii")
    try:
        with stopping.promptly():
            try:
                app = app_for("".join(sys.argv[1:2]))
                # On Windows, Typer would take "REP*" for the names of files, even in quotes.
                app(prog_name="nonignorable", windows_expand_args=False)
            finally:
                if sys.stdout is not None:
                    with suppress(BrokenPipeError):
                        sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(stopping.INTERRUPTED)
    except InputError as error:
        _refuse(error)
    except MemoryError:
        _refuse("There is not enough memory. Give less data, or ask for fewer draws or domains.")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        # What is left in the buffer would fail again as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        _refuse(f"Cannot write the output or a temporary file: {error.strerror}. Free some space.")


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    """Spell out what the output's code page lacks, as when it is redirected on Windows."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_SPELLINGS)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _refuse(reason: object) -> NoReturn:
    from nonignorable.support.text import safe

    print(f"Error: {safe(reason)}", file=sys.stderr)
    sys.exit(2)

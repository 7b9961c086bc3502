"""The `nonignorable` command. Nothing numerical is imported until a command runs."""

import atexit
import gc
import io
import sys
from typing import NoReturn

from nonignorable.cli import stopping
from nonignorable.cli.commands import app
from nonignorable.support.errors import InputError


def main() -> None:
    """Run the command. Bad input prints its message, without a traceback, and exits with 2."""
    # Python would search every imported object for garbage as it exits, for a tenth of a second.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with stopping.promptly():
            app(prog_name="nonignorable")
    except KeyboardInterrupt:
        sys.exit(stopping.INTERRUPTED)
    except InputError as error:
        _refuse(error)
    except MemoryError:
        _refuse("There is not enough memory. Give less data, or ask for fewer draws or domains.")


def _refuse(reason: object) -> NoReturn:
    from nonignorable.support.text import safe

    print(f"Error: {safe(reason)}", file=sys.stderr)
    sys.exit(2)

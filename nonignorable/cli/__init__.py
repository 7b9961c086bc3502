"""The `nonignorable` command. Nothing numerical is imported until a command runs."""

import io
import sys

from nonignorable.cli.commands import app
from nonignorable.errors import InputError


def main() -> None:
    """Run the command. Bad input prints its message, without a traceback, and exits with 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="nonignorable")
    except InputError as error:
        from nonignorable.reporting.terminal import safe

        print(f"Error: {safe(error)}", file=sys.stderr)
        sys.exit(2)

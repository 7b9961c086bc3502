"""An option that takes one value keeps the last that it was given. That is never done silently."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

_KEY = "nonignorable.repeats"


class NotingRepeats(TyperCommand):
    """A command that records the options that it was given more than once."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        ctx.meta[_KEY] = [
            f"{option.opts[0]} takes one value, and was given {count} times. The last was used."
            for option, count in Counter(given).items()
            if count > 1 and not option.multiple
        ]
        return super().parse_args(ctx, args)


def notes(context: Any) -> list[str]:
    """A sentence for each."""
    return list(context.meta.get(_KEY, ()))

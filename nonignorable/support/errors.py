"""What goes wrong, and the checks that word it the same way everywhere."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class UnderivableError(InputError):
    """One result does not follow from what a model states. The fit's other results stand."""


class ConvergenceWarning(UserWarning):
    """The sampler's draws may not represent the posterior."""


class AssumptionWarning(UserWarning):
    """The answer leans on an assumption that the data contradict or cannot check."""


def listing(values: Iterable[object], most: int = 12) -> str:
    """Quote the first few values, and count the rest."""
    names = [repr(str(value)) for value in values]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggestion(given: object, known: Iterable[object]) -> str:
    """A sentence offering the nearest known name, or nothing when none is near."""
    names = {str(name).casefold(): str(name) for name in known}
    close = get_close_matches(str(given).casefold(), names, n=1)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def unknown(option: str, given: object, known: Iterable[str]) -> InputError:
    """The refusal of a value that is none of the known choices for `option`."""
    choices = list(known)
    return InputError(
        f"Unknown {option} {given!r}.{suggestion(given, choices)} "
        f"Choose from {listing(choices, 30)}."
    )


def choose(option: str, given: object, known: Iterable[str]) -> str:
    """Return `given` if it is one of the known choices for `option`."""
    choices = list(known)
    if not isinstance(given, str) or given not in choices:
        raise unknown(option, given, choices)
    return given


def whole_number(option: str, given: object, least: int, most: int | None = None) -> int:
    """Return `given` if it is an integer in the allowed range."""
    if isinstance(given, Integral) and not isinstance(given, bool):
        value = int(given)
        if value >= least and (most is None or value <= most):
            return value
    allowed = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{option} is {given!r}. Give a whole number {allowed}.")

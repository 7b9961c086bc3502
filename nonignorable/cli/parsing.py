"""From the text of options to the values that the functions take."""

import re
from typing import Any

from nonignorable.support.errors import InputError

INPUTS = ("data", "frame", "neighbours")
"""The options of a fit that name a file to read."""


def keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Convert what needs it, and leave out whatever was not given."""
    given = {name: value for name, value in options.items() if value is not None and value != []}
    if "shift" in given:
        given["shift"] = _shift(given["shift"])
    if len(given.get("follow_up", ())) == 1:
        given["follow_up"] = given["follow_up"][0]
    if "known" in given:
        given["known"] = _known(given["known"])
    if "hyperparameters" in given:
        pairs = _by_name("--hyperparameters", given["hyperparameters"])
        given["hyperparameters"] = {k: _pair("--hyperparameters", v) for k, v in pairs.items()}
    if "prior" in given:
        given["prior"] = _priors(given["prior"])
    if isinstance(given.get("population"), list):
        given["population"] = _population(given["population"])
    if "frame_means" in given:
        means = _by_name("--frame-means", given["frame_means"])
        given["frame_means"] = {name: _count("--frame-means", text) for name, text in means.items()}
    if "fpc" in given:
        given["fpc"] = [_count_or_column("--fpc", text) for text in given["fpc"]]
    if "replicate_factors" in given:
        texts = given["replicate_factors"].replace(",", " ").split()
        given["replicate_factors"] = [_count("--replicate-factors", text) for text in texts]
    for name in given.keys() & {"event", "other", "categories", "missing", "not_applicable"}:
        given[name] = [code for text in given[name] for code in _codes(text)]
    return given | {name: file_or_example(given[name]) for name in INPUTS if name in given}


def file_or_example(text: str | None) -> Any:
    """A path as it is, or what example:NAME stands for."""
    if text is None or not text.startswith("example:"):
        return text
    from nonignorable.data.shipped import example_source

    return example_source(text.removeprefix("example:"))


def example_notes(options: dict[str, Any]) -> list[str]:
    """A warning if the data or the frame is a simulated example."""
    for example in _examples(options).values():
        from nonignorable.data.shipped import SIMULATED, SIMULATED_WARNING

        if example in SIMULATED:
            return [SIMULATED_WARNING]
    return []


def _examples(options: dict[str, Any]) -> dict[str, str]:
    """The NAME in each option that was given as example:NAME."""
    return {
        name: text.removeprefix("example:")
        for name in ("data", "frame")
        if (text := options.get(name) or "").startswith("example:")
    }


def _codes(text: str) -> list[str]:
    """Whole-number codes may be listed as 7,8,9. A label may hold commas of its own."""
    return text.split(",") if re.fullmatch(r"-?\d+(, ?-?\d+)+", text) else [text]


def _pair(flag: str, text: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.strip("()[] ").replace(",", " ").split())
    except ValueError:
        raise InputError(f"{flag} has {text!r}. Give two numbers with a comma between.") from None
    return first, second


def _shift(items: list[str]) -> tuple[float, float] | dict[str, tuple[float, float]]:
    if not any("=" in item for item in items):
        return _pair("--shift", items[-1])
    return {name: _pair("--shift", text) for name, text in _by_name("--shift", items).items()}


def _known(items: list[str]) -> dict[str, Any]:
    """A comma is followed by the standard error, and so cannot mark thousands or decimals."""
    found: dict[str, Any] = {}
    for name, text in _by_name("--known", items).items():
        if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?|-?0,\d+", text):
            raise InputError(
                f"--known has {text!r}, whose comma is unclear. Give a plain number, such as "
                "25000 or 0.555, and any standard error after a comma and a space."
            )
        figure = _pair("--known", text) if "," in text else _count("--known", text)
        match = re.fullmatch(r"(.*)\[(.*)\]", name, re.S)
        place, key = (found.setdefault(match[1], {}), match[2]) if match else (found, name)
        if not isinstance(place, dict) or key in place:
            raise InputError(
                f"--known has {name!r} beside another figure for that domain. Keep one."
            )
        place[key] = figure
    return found


def _by_name(flag: str, items: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items:
        name, _, value = map(str.strip, item.rpartition("="))
        if not name or name in pairs:
            raise InputError(f"{flag} has {item!r}. Give NAME=VALUE, once for each name.")
        pairs[name] = value
    return pairs


def _priors(items: list[str]) -> str | dict[str, Any]:
    matches = [re.fullmatch(r"\s*(\w+)(?:\[(.*?)\])?\s*=(.*)", item, re.S) for item in items]
    if matches == [None]:
        return items[0]
    priors: dict[str, Any] = {}
    for item, match in zip(items, matches, strict=True):
        name, label, text = match.groups() if match else ("theta", None, item)
        place, key = (priors, name) if label is None else (priors.setdefault(name, {}), label)
        if not isinstance(place, dict) or key in place:
            raise InputError(
                f"--prior has {item!r}. Give NAME=VALUE once for each name, or NAME[DOMAIN]=VALUE "
                "once for each domain."
            )
        place[key] = text.strip()
    return priors


def _population(items: list[str]) -> float | str | dict[str, float]:
    flag = "--population"
    if len(items) == 1 and "=" not in items[0]:
        return _count_or_column(flag, items[0])
    return {name: _count(flag, text) for name, text in _by_name(flag, items).items()}


def _count_or_column(flag: str, text: str) -> float | str:
    return _count(flag, text) if re.fullmatch(r"[-+]?[\d,_.]+([eE][-+]?\d+)?", text) else text


def _count(flag: str, text: str) -> float:
    is_grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text)
    try:
        return float(text.replace(",", "") if is_grouped else text)
    except ValueError:
        raise InputError(f"{flag} has {text!r}. Give a plain number, such as 25000.") from None

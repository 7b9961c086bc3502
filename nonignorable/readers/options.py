"""The options that settle how a file is read."""

import codecs
from collections.abc import Mapping
from typing import Any, TypedDict, cast

from nonignorable.support.errors import InputError, choose, listing, suggestion, whole_number

FORMATS = ("csv", "tsv", "excel", "parquet", "stata", "spss", "sas", "xport", "r")
_FORMAT_ALIASES = {
    "xlsx": "excel",
    "xls": "excel",
    "ods": "excel",
    "dta": "stata",
    "sav": "spss",
    "por": "spss",
    "rds": "r",
    "rdata": "r",
    "sas7bdat": "sas",
    "xpt": "xport",
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


class ReadOptions(TypedDict, total=False):
    """How to read a file. Whatever is absent or None is detected."""

    file_format: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    thousands: str | None
    header_row: int | None
    sheet: str | int | None


def option(name: str, value: object = None) -> str:
    """Name an option for both Python and the command line, as messages do."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"`{name}=` (`{flag}`)"
    return f"`{name}={value!r}` (`{flag} {value!r}`)"


def checked(options: Mapping[str, Any] | None) -> ReadOptions:
    """The options that were given, validated and in their standard spelling."""
    known = ReadOptions.__annotations__
    for name in options or {}:
        if name not in known:
            hint = suggestion(name, known) or f" The options for files are {listing(known)}."
            raise InputError(f"Unknown option {name!r}.{hint}")
    given = {name: value for name, value in (options or {}).items() if value is not None}
    if "file_format" in given:
        name = str(given["file_format"]).lower().lstrip(".")
        given["file_format"] = choose("file format", _FORMAT_ALIASES.get(name, name), FORMATS)
    if "encoding" in given:
        given["encoding"] = _encoding(given["encoding"])
    if "delimiter" in given:
        given["delimiter"] = _delimiter(given["delimiter"])
    if "header_row" in given:
        given["header_row"] = whole_number(option("header_row"), given["header_row"], 1)
    if not isinstance(given.get("sheet", ""), str):
        given["sheet"] = whole_number(option("sheet"), given["sheet"], 1)
    if "decimal" in given:
        choose("decimal mark", given["decimal"], ".,")
    if "thousands" in given:
        thousands = choose("thousands separator", given["thousands"], [",", ".", " ", "'", ""])
        if thousands == given.get("decimal"):
            raise InputError(f"{option('decimal')} and {option('thousands')} must differ.")
        if thousands in (",", "."):
            given["decimal"] = "." if thousands == "," else ","
    return cast(ReadOptions, given)


def _encoding(name: object) -> str:
    try:
        "a".encode(str(name))
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding {name!r}. Give {option('encoding')} a name such as "
            "'utf-8', 'utf-16' or 'cp1252'."
        ) from None
    return codecs.lookup(str(name)).name


def _delimiter(given: object) -> str:
    mark = _DELIMITER_NAMES.get(str(given).lower(), str(given))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(
            f"{option('delimiter')} is {given!r}. Give one character, such as ',' or ';', or 'tab'."
        )
    return mark

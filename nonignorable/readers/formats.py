"""Telling formats apart by their first bytes."""

import re

from nonignorable.readers.options import option
from nonignorable.readers.request import NotTheData
from nonignorable.readers.source import Stream
from nonignorable.support.errors import InputError

R_START = re.compile(
    rb"(?P<workspace>RD[XAB][23]\r?\n)?(X\n\0\0\0|B\n[\2\3]\0\0\0|A\r?\n[23](\r?\n\d{6}){2}\r?\n)"
)
"""How R's files begin, whether they are portable, native or text."""
_SAS7BDAT = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "excel",
    b"PAR1\x15": "parquet",
    b"<stata_dta>": "stata",
    b"$FL2": "spss",
    b"$FL3": "spss",
    _SAS7BDAT: "sas",
    b"HEADER RECORD*******LIB": "xport",
}
_UNSUPPORTED = {
    b"%PDF-": "a PDF document",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive, which must be unpacked first",
    b"Rar!\x1a": "a RAR archive, which must be unpacked first",
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS can open",
    b"\x89HDF": "an HDF5 or NetCDF file, such as a saved fit",
    b"ARROW1": "a Feather file",
    b"SQLite format 3": "an SQLite database",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
    b'{"': "JSON",
    b"[{": "JSON",
}
_PORTABLE_TAG = slice(456, 464)
_TAR_TAG = slice(257, 263)
SAVE_AS = "Save the data as CSV, Excel, Parquet, Stata, SPSS, SAS or R data."


def format_of(stream: Stream, given: str | None, known: str | None = None) -> str:
    """The format to read. What was `given` may settle it, but not contradict the bytes."""
    detected = known or _detected(stream.head)
    if given is None:
        _refuse_unsupported(stream)
        return detected
    wanted = "csv" if given == "tsv" else given
    if detected == "csv":
        return wanted
    if detected not in (wanted, "zip") and {wanted, detected} != {"sas", "xport"}:
        raise InputError(
            f"The format of {stream.name} is {detected}, not {given}. "
            f"Leave out {option('file_format')}."
        )
    return detected


def is_portable(head: bytes) -> bool:
    """Whether these are the first bytes of an SPSS portable file, whose lines are 80 long."""
    lines = head.splitlines()[:6]
    return b"".join(line.ljust(80) for line in lines)[_PORTABLE_TAG] == b"SPSSPORT"


def _detected(head: bytes) -> str:
    """The format that the first bytes show: "csv" stands for any text."""
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    if R_START.match(head):
        return "r"
    if head[:1] and 102 <= head[0] <= 115 and head[1:3] in (b"\1\1", b"\2\1"):
        return "stata"
    return "spss" if is_portable(head) else "csv"


def _refuse_unsupported(stream: Stream) -> None:
    """Say what the file is, if it is of a well-known kind that cannot be read."""
    kinds = [kind for signature, kind in _UNSUPPORTED.items() if stream.head.startswith(signature)]
    if stream.head[_TAR_TAG] in (b"ustar\0", b"ustar ") and b"\0" in stream.head:
        kinds.append("a tar archive, which must be unpacked first")
    if kinds:
        raise NotTheData(f"Cannot read {stream.name}: it is {kinds[0]}. {SAVE_AS}")

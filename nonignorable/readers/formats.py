"""Telling formats apart by their first bytes."""

from nonignorable.errors import InputError
from nonignorable.readers.source import Stream

_SAS7BDAT = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_SIGNATURES = {
    b"PK\x03\x04": "excel",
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
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ\0": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS can open",
    b"\x89HDF": "an HDF5 or NetCDF file, such as a saved fit",
    b"ARROW1": "a Feather file",
    b"SQLite format 3": "an SQLite database",
    b"RDX": "an R data file",
    b"X\n\0\0\0": "an R data file",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
    b'{"': "JSON",
    b"[{": "JSON",
}
SAVE_AS = "Save the data as CSV, Excel, Parquet, Stata, SPSS or SAS."


def detected_format(stream: Stream) -> str:
    """The format that the first bytes show: "csv" stands for any text."""
    head = stream.head
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    if head[:1] and 102 <= head[0] <= 115 and head[1:3] in (b"\1\1", b"\2\1"):
        return "stata"
    return "csv"


def refuse_unsupported(stream: Stream) -> None:
    """Say what the file is, if it is of a well-known kind that cannot be read."""
    for signature, kind in _UNSUPPORTED.items():
        if stream.head.startswith(signature):
            raise InputError(f"Cannot read {stream.name}: it is {kind}. {SAVE_AS}")

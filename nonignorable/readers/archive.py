"""Zip archives. A member is read as a stream, so its name never becomes a path."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from nonignorable.readers.options import option
from nonignorable.readers.request import Contents, NotTheData, Request
from nonignorable.readers.source import Stream, limit_bytes
from nonignorable.support import limits
from nonignorable.support.errors import InputError, listing

Reader = Callable[[Stream, Request], Contents]

_MOST_FILES = 200
_DATA = re.compile(
    r"\.(csv|tsv|xls[xmb]?|ods|parquet|dta|z?sav|por|sas7bdat|xpt|rds|rda|rdata)(\.gz)? *$", re.I
)
_HAS_SHEETS = re.compile(r"\.(xls[xmb]?|ods|rda|rdata)(\.gz)? *$", re.I)
_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX/|\.[^./]|(readme|licen[cs]e)[^/]*$)"
    r"|(/|\.(pdf|docx?|rtf|html?|md|xml|json|png|jpe?g|do|dct|sps|sas|r|py|zip))$",
    re.I,
)
_REMEDY = "Unzip it, and give the path of the data file."


@contextmanager
def _opened(stream: Stream, path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        archive = zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise stream.damaged("a workbook or zip archive", error) from None
    with archive:
        yield archive


def is_workbook(stream: Stream, path: Path) -> bool:
    """Whether a zip archive is an xlsx, xlsb or ods file."""
    with _opened(stream, path) as archive:
        names = {name.lower().replace("\\", "/") for name in archive.namelist()}
    return "content.xml" in names or any(name.startswith("xl/workbook") for name in names)


def unpacked_size(stream: Stream, path: Path) -> int:
    """The bytes in all the members."""
    with _opened(stream, path) as archive:
        return sum(member.file_size for member in archive.infolist())


def read_member(stream: Stream, path: Path, request: Request, read: Reader) -> Contents:
    """Read the file that `sheet` names, or else the only one that has the wanted columns."""
    if stream.in_archive:
        raise InputError(f"Cannot read {stream.name}: it is an archive in an archive. {_REMEDY}")
    with _opened(stream, path) as archive:
        members = [member for member in archive.infolist() if not _NOT_DATA.search(member.filename)]
        if (chosen := request.options.get("sheet")) is not None:
            named = [member for member in archive.infolist() if str(chosen) in _names_of(member)]
            members = named or [member for member in members if _HAS_SHEETS.search(member.filename)]
            if named:
                request = replace(request, options=request.options | {"sheet": None})
            elif not members:
                raise InputError(
                    f"There is no file {chosen!r} in {stream.name}. Give {option('sheet')} one of "
                    f"{listing(archive.namelist())}."
                )
        if not members:
            raise InputError(
                f"Cannot read {stream.name}: it is a zip archive holding "
                f"{listing(archive.namelist(), 5)}, and no data file. {_REMEDY}"
            )
        limits.enforce("files in the archive", len(members), _MOST_FILES, _REMEDY)
        limit_bytes(sum(member.file_size for member in members))
        name, contents = _only_fit(stream, archive, members, request, read)
    if others := [member.filename for member in members if member.filename != name]:
        contents.notes.append(f"Read {name!r} in the archive, and not {listing(others, 5)}.")
    return contents


def _names_of(member: zipfile.ZipInfo) -> tuple[str, str]:
    return member.filename, member.filename.rpartition("/")[2]


def _likeliest_first(member: zipfile.ZipInfo) -> tuple[bool, int]:
    return not _DATA.search(member.filename), -member.file_size


def _only_fit(
    stream: Stream,
    archive: zipfile.ZipFile,
    members: list[zipfile.ZipInfo],
    request: Request,
    read: Reader,
) -> tuple[str, Contents]:
    """Files that are named like data come first. Any other is tried only if none of those fits."""
    fits: list[tuple[str, Contents]] = []
    misfits = []
    for member in sorted(members, key=_likeliest_first):
        if fits and _DATA.search(fits[0][0]) and not _DATA.search(member.filename):
            break
        try:
            with _member_stream(stream, archive, member) as inner:
                fits.append((member.filename, read(inner, request)))
        except NotTheData as error:
            misfits.append(f"In {member.filename!r}: {error}")
        if len(fits) > 1:
            raise InputError(
                f"In {stream.name}, both {fits[0][0]!r} and {fits[1][0]!r} have the named columns. "
                f"Choose one, as in {option('sheet', fits[0][0])}."
            )
    if not fits:
        names = listing(member.filename for member in members)
        several = f"No file in {stream.name} has the named columns. It holds {names}. "
        raise InputError(several + misfits[0] if len(members) > 1 else misfits[0])
    return fits[0]


@contextmanager
def _member_stream(
    stream: Stream, archive: zipfile.ZipFile, member: zipfile.ZipInfo
) -> Iterator[Stream]:
    name = f"{member.filename!r} in {stream.name}"
    if member.flag_bits & 1:
        raise InputError(f"{name} has a password. {_REMEDY}")
    # Python unpacks the other methods with no bound on memory.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"Cannot read {name}: it is packed by an unusual method. {_REMEDY}")
    try:
        file = archive.open(member)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise stream.damaged("a zip archive", error) from None
    with file:
        yield Stream(file, name, size=member.file_size, packing="zip").decompressed()

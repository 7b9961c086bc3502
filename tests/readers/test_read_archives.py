"""Zip archives and compressed files, and the limits on what they unpack to."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nonignorable.readers.table import read_table
from nonignorable.support import limits
from nonignorable.support.errors import InputError

ROWS = b"y,w\n1,10\n0,30\n"
OTHER = b"y,w\n1,77\n"


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


PACKINGS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"folder/data": data}),
    "gzip in zip": lambda data: zipped({"data.gz": gzip.compress(data)}),
}


@pytest.fixture(params=PACKINGS)
def pack(request):
    return PACKINGS[request.param]


@pytest.fixture
def read(tmp_path):
    def read(data, labels=("y",), **options):
        (tmp_path / "download").write_bytes(data)
        return read_table(tmp_path / "download", numbers=["w"], labels=labels, options=options)

    return read


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet", "to_stata", "to_excel"])
def test_any_format_in_any_packing(read, pack, writer):
    data = io.BytesIO()
    getattr(pd.read_csv(io.BytesIO(ROWS)), writer)(data)
    assert read(pack(data.getvalue())).numbers("w").tolist() == [10, 30]


def test_a_truncated_download_is_refused(read, pack):
    whole = pack(ROWS + b"".join(b"1,%d\n" % i for i in range(5000)))
    for size in range(20, len(whole) - 1, len(whole) // 10):
        with pytest.raises(InputError, match="truncated"):
            read(whole[:size])


def test_every_packing_has_the_same_limit(read, pack, monkeypatch):
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 10_000)
    with pytest.raises(InputError, match="Too many bytes after decompression"):
        read(pack(ROWS + b"1,10\n" * 5000))


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY"])
def test_parquet_has_that_limit_on_the_columns_that_are_used(read, monkeypatch, encoding):
    table, data = pa.table({"y": [1] * 50, "w": [2] * 50, "note": ["x" * 1000] * 50}), io.BytesIO()
    pq.write_table(table, data, use_dictionary=False, column_encoding={"note": encoding})
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 10_000)
    assert read(data.getvalue()).rows == 50
    with pytest.raises(InputError, match="Too many bytes after decompression"):
        read(data.getvalue(), labels=["note"])


def test_the_file_with_the_columns_is_found_among_others(read):
    members = {"README.txt": OTHER, "__MACOSX/._a.csv": OTHER, "codes.csv": b"a,b\n1,2\n"}
    table = read(zipped(members | {"codebook.pdf": b"%PDF-", "a.csv": ROWS}))
    assert table.numbers("w").tolist() == [10, 30]
    assert table.notes == ("Read 'a.csv' in the archive, and not 'codes.csv'.",)


def test_of_two_that_fit_the_user_chooses(read):
    archive = zipped({"2020/a.csv": ROWS, "2021/b.csv": OTHER})
    with pytest.raises(InputError, match=r"Choose one, as in `sheet='2020/a\.csv'`"):
        read(archive)
    for name in ("b.csv", "2021/b.csv"):
        assert read(archive, sheet=name).numbers("w").tolist() == [77]


def test_a_name_that_is_in_no_archive_is_refused(read):
    with pytest.raises(InputError, match=r"no file 'b\.csv'"):
        read(zipped({"a.csv": ROWS}), sheet="b.csv")


def test_a_members_name_is_never_a_path(read, tmp_path):
    data = io.BytesIO()
    pd.read_csv(io.BytesIO(ROWS)).to_stata(data)
    for name in (f"{tmp_path}/outside.dta", f"../../../..{tmp_path}/outside.dta"):
        assert read(zipped({name: data.getvalue()})).rows == 2
    assert [path.name for path in tmp_path.iterdir()] == ["download"]


def test_what_must_be_unpacked_by_hand_says_so(read):
    with pytest.raises(InputError, match="an archive in an archive"):
        read(zipped({"inner": zipped({"a.csv": ROWS})}))
    with pytest.raises(InputError, match=r"holding 'codebook\.pdf', and no data file"):
        read(zipped({"codebook.pdf": b"%PDF-"}))
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    with pytest.raises(InputError, match="a tar archive"):
        read(data.getvalue())

"""Code pages, dates and short numbers in Stata, SPSS and SAS files."""

import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import DATA, texts

from nonignorable.readers.precision import as_written, cut_to
from nonignorable.readers.table import read_table
from nonignorable.support.errors import InputError

DAY = 86_400


def column(path, **options):
    return texts(read_table(path, labels=["x"], options=options).labels("x"))


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("EUC-KR", "서울"),
        ("EUC-JP", "東京"),
        ("shift_jis", "東京"),
        ("GBK", "北京"),
        ("big5", "台北"),
        ("cp949", "서울"),
        ("windows-1251", "Омск"),
        ("KOI8-R", "Омск"),
        ("ISO-8859-2", "Łódź"),
        ("latin1", "Évry"),
        ("macintosh", "Évry"),
    ],
)
def test_code_pages(tmp_path, encoding, word):
    path = tmp_path / "a.dta"
    pd.DataFrame({"x": ["QQQQ"]}).to_stata(path, version=114)
    path.write_bytes(path.read_bytes().replace(b"QQQQ", word.encode(encoding)))
    assert column(path, encoding=encoding) == [word]


@pytest.mark.parametrize(
    ("write", "display", "day"),
    [
        (pyreadstat.write_dta, "%td", 21_915),
        (pyreadstat.write_sav, "ADATE10", 159_689 * DAY),
        (pyreadstat.write_xport, "DATE9", 21_915),
    ],
)
def test_a_code_among_dates_stays_a_code(tmp_path, write, display, day):
    frame = pd.DataFrame({"x": [day, 9_999_999, np.nan], "w": 1.0})
    write(frame, tmp_path / "a", variable_format={"x": display})
    expected = pyreadstat_date(write, frame.head(1), tmp_path / "b", display)
    assert column(tmp_path / "a") == [expected, "9999999", None]


def pyreadstat_date(write, frame, path, display):
    write(frame, path, variable_format={"x": display})
    read = getattr(pyreadstat, write.__name__.replace("write", "read"))
    return str(read(path)[0].x[0])


def test_a_date_keeps_its_value_label(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"x": [0, 1]}),
        tmp_path / "a.dta",
        variable_format={"x": "%td"},
        variable_value_labels={"x": {0: "Not known"}},
    )
    assert column(tmp_path / "a.dta") == ["Not known", "1960-01-02"]


def test_durations_a_day_apart_differ(tmp_path):
    frame = pd.DataFrame({"x": [3600, DAY + 3600, -90.5]})
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_format={"x": "TIME8"})
    assert column(tmp_path / "a.sav") == ["01:00:00", "25:00:00", "-00:01:30.500000"]


def test_single_precision_beside_missing_codes(tmp_path):
    frame = pd.DataFrame({"x": np.float32([1.3, 0.1, 777])})
    frame.to_stata(tmp_path / "a.dta", version=118, write_index=False)
    code_a = struct.pack("<I", 0x7F000800)
    content = (tmp_path / "a.dta").read_bytes().replace(np.float32(777).tobytes(), code_a)
    (tmp_path / "a.dta").write_bytes(content)
    assert column(tmp_path / "a.dta") == ["1.3", "0.1", ".a"]


@pytest.mark.parametrize("width", [4, 5, 6, 7])
def test_numbers_that_sas_cut_short_are_the_decimals_written(width):
    written = np.array([1.3, 0.1, -27.45, 98.6, 0.001, 12])
    bits = written.view(np.uint64) >> (64 - 8 * width) << (64 - 8 * width)
    stored = bits.view(np.float64)
    assert (stored != written).any()
    assert as_written(stored, cut_to(width, hexadecimal=False)).tolist() == written.tolist()


def test_a_short_number_in_a_transport_file(tmp_path):
    path, written = tmp_path / "a.xpt", [1.3, 0.1, 27.45, 98.6] * 5
    pyreadstat.write_xport(pd.DataFrame({"x": written}), path, file_format_version=5)
    content = path.read_bytes()
    start = content.index(b"HEADER RECORD*******OBS") + 80
    header = content[:start].replace(b"\0\1\0\0\0\x08\0\1", b"\0\1\0\0\0\x04\0\1")
    path.write_bytes(header + b"".join(content[i : i + 4] for i in range(start, start + 160, 8)))
    assert pyreadstat.read_xport(path)[0].x[0] < 1.3
    assert read_table(path, numbers=["x"]).numbers("x").tolist() == written


def test_a_truncated_portable_file_is_never_a_shorter_table(tmp_path):
    whole = (DATA / "cases" / "portable.por").read_bytes()
    for size in range(480, len(whole.rstrip(b"Z\r\n")), 7):
        (tmp_path / "a.por").write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            read_table(tmp_path / "a.por", numbers=["W"])

"""Delimited text, as people really save it."""

import csv
import gzip
import io
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from nonignorable.readers import text
from nonignorable.readers.table import read_table
from nonignorable.support import limits
from nonignorable.support.errors import InputError

CLEAN = "area,weight,other\nÅre,1234.5,x\n01,0.25,y\nNA,,z\n"
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "data.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, numbers=["weight"], labels=["area"], options=options)

    return read


def areas(table):
    labels = table.labels("area")
    return [labels.levels[code] if code >= 0 else "" for code in labels.codes]


def weights(values, delimiter=";"):
    return "".join(f"a{delimiter}{v}\n" for v in ["weight", *values]).replace("a", "area", 1)


VARIANTS = {
    "clean": CLEAN,
    "no last newline": CLEAN.rstrip(),
    "empty lines at the end": CLEAN + "\n,,\n\n",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Weight, by area; 2020\n\n" + CLEAN,
    "padded title": "weight,,\n,,\n" + CLEAN,
    "stray case and spaces": CLEAN.replace("area,weight", " AREA , Weight").replace(
        "01,", " 01 , "
    ),
    "space before quotes": 'other, "area", "weight"\nx, "Åre", 1234.5\ny, "01", .25\nz, "NA",\n',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaced thousands": CLEAN.replace("1234.5", "1\u202f234.5"),
    "trailing delimiters": CLEAN.replace("x", "x,").replace("y", "y,").replace("z", "z,"),
    "one trailing delimiter": CLEAN.replace("y", "y,,"),
    "line break in a field": CLEAN.replace("x", '"two\n\nlines"'),
    "inch mark": CLEAN.replace("x", "5'10\""),
    "code page in an unused column": CLEAN.encode().replace(b"x", b"\xe9"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "gzip of UTF-16": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_like_the_clean_file(read, name):
    table = read(VARIANTS[name])
    assert areas(table) == ["Åre", "01", "NA"]
    assert_array_equal(table.numbers("weight"), [1234.5, 0.25, np.nan])
    assert table.notes == ()


def test_empty_rows_are_skipped_and_counted_but_blank_cells_are_not(read):
    table = read('area,weight,other\na,1,x\n\n,,\n  \n"","",""\n,,x\nb,2,y\n\n')
    assert areas(table) == ["a", "", "b"]
    assert table.notes == ("Skipped 4 empty rows.",)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input(monkeypatch, pack):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(CLEAN.encode()))))
    assert areas(read_table("-", labels=["area"])) == ["Åre", "01", "NA"]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (weights(["1.234", "56.789"], ","), {}, [1.234, 56.789]),
        (weights(["1.234", "56.789"], "\t"), {}, [1.234, 56.789]),
        (weights(["1.234", "1.234,5"]), {}, [1234, 1234.5]),
        (weights(["1,234", "0,125"]), {}, [1.234, 0.125]),
        (weights(["1,234", "1,234,567", "12,34,567"]), {}, [1234, 1234567, 1234567]),
        (weights(["1.234"]), {"decimal": "."}, [1.234]),
        (weights(["1.234"]), {"thousands": "."}, [1234]),
        (weights(['"1,234"'], ","), {"thousands": ","}, [1234]),
        (weights(["\u22121", "+2", "1E3", "Inf", "1'000"]), {}, [-1, 2, 1000, np.inf, 1000]),
        (weights(["NA", ".", " n/a ", ".a", "1"]), {}, [np.nan] * 4 + [1]),
    ],
)
def test_numbers(read, content, options, expected):
    assert_array_equal(read(content, **options).numbers("weight"), expected)


def test_other_columns_settle_a_doubtful_separator_with_a_note(read):
    table = read("area;weight;rate\na;1.234;0,5\n")
    assert table.numbers("weight")[0] == 1234
    assert "1.234 was read as 1234" in table.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (weights(["7", "1.234"]), r"'1.234' in data row 2, .*--decimal.*--thousands"),
        (weights(['"1,234"'], ","), "three decimals or mean 1234"),
        (weights(["1.5", "2.5", "3,5"]), "'3,5' in data row 3, but its decimal mark"),
        (weights(["1", "12 kg"]), "'weight' has '12 kg' in data row 2, which is not a number"),
        (weights(["1 2"]), "not a number"),
        (CLEAN + "b,1\n", "Line 5 has 2 fields, but the header has 3"),
        (CLEAN.replace("0.25", "0,25"), "Line 3 has 4 fields"),
        (CLEAN.replace("y", '"y'), "quotation mark on line 3"),
        (CLEAN.replace("x", '"x').replace("z", '"z'), "quotation mark on line 2"),
        (CLEAN.replace("other", "weight"), "More than one column is named 'weight'"),
        (CLEAN.replace("weight", "wieght"), "Did you mean 'wieght'"),
        ("a,1\nb,2\n", "--header-row"),
        ("area,weight\n\n", "no data rows"),
        ("", "is empty"),
        (" \n", "is blank"),
        (b"%PDF-1.7\n", "a PDF document"),
        (bytes(range(256)), "binary data"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-5], "truncated"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).numbers("weight")


def test_options_settle_what_is_not_detected(read):
    assert areas(read(CLEAN.encode("mac-roman"), encoding="mac-roman"))[0] == "Åre"
    assert areas(read(CLEAN.replace(",", ":"), delimiter=":"))[0] == "Åre"
    assert areas(read("area,weight,old\n" + CLEAN, header_row=2))[0] == "Åre"


def test_an_accented_column_name_proves_the_code_page(tmp_path):
    (tmp_path / "a.csv").write_bytes("région\nIsère\n".encode("cp1252"))
    assert read_table(tmp_path / "a.csv", labels=["région"]).labels("région").levels == ("Isère",)


def test_a_row_of_totals_is_not_data(read):
    table = read("area,weight\nz,1\nb,2\nTotal,3\n")
    assert (areas(table), table.labels("area").levels) == (["z", "b"], ("b", "z"))
    assert table.notes == ("Skipped data row 3, which is the total of the rows above it.",)
    assert "looks like a total" in read("area,weight\nz,1\nb,2\nTotal,4\n").notes[0]
    assert read("area,weight\nz,1\nb,2\nc,3\n").notes == ()


def test_paths_that_are_no_file(tmp_path):
    (tmp_path / "survey.csv").touch()
    with pytest.raises(InputError, match=r"no file .* Did you mean 'survey.csv'"):
        read_table(tmp_path / "survy.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)


def test_limits(read, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 3)
    assert read(CLEAN).rows == 3
    with pytest.raises(InputError, match="Too many rows: 4"):
        read(CLEAN + "b,1,x\n")
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 20)
    with pytest.raises(InputError, match="Too many bytes after decompression"):
        read(gzip.compress(CLEAN.encode(), mtime=0))


def test_a_late_value_settles_and_locates_across_blocks(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    rows = ["1.234"] * 1500
    assert_array_equal(read(weights([*rows, "0,5"])).numbers("weight"), [1234] * 1500 + [0.5])
    with pytest.raises(InputError, match="'x' in data row 1,502"):
        read(weights([*rows, "0,5", "x"])).numbers("weight")
    with pytest.raises(InputError, match="Line 1,502 has 3 fields"):
        read(weights([*rows, "1;2"]))


@SEEDED
@given(
    rows=st.lists(
        st.tuples(
            st.text('ab0é,;"\n ', min_size=1).map(lambda label: f"k{label}k"),
            st.floats(allow_nan=False),
        ),
        min_size=1,
        max_size=8,
    ),
    repeats=st.sampled_from([1, 150]),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_is_written_is_read(
    read, rows, repeats, delimiter, decimal, ending, encoding, quoting
):
    rows = rows * repeats
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerow(["area", "weight"])
    writer.writerows((area, f"{weight:.17e}".replace(".", decimal)) for area, weight in rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", 3001)
        table = read(file.getvalue().encode(encoding))
    assert list(zip(areas(table), table.numbers("weight"), strict=True)) == rows


@SEEDED
@given(st.sampled_from([b"", b"area,weight\n"]), st.lists(st.sampled_from(b'1a.,;" \r\n\xe9')))
def test_any_bytes_give_a_table_or_an_input_error(read, header, body):
    try:
        table = read(header + bytes(body))
        numbers = table.numbers("weight")
    except InputError:
        return
    assert len(numbers) == len(areas(table)) == table.rows > 0

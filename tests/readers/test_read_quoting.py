"""Text that is split in blocks gives the rows that Python's `csv` finds in the whole."""

import csv
import io

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import texts

from nonignorable.readers import source, text
from nonignorable.readers.table import read_table

FIELDS = st.sampled_from(
    [
        "",
        "a",
        '5" tall',
        'say ""so""',
        '"a,b"',
        '"two\nlines"',
        '"x\n7,1,High St"',
        '"a\n\nb"',
        '"a\n,,\nb"',
        '"say ""so"""',
        '"""\n"',
        ' "a,b"',
        '""',
    ]
)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(st.tuples(FIELDS, FIELDS), min_size=1, max_size=12),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(5, 60),
)
@example([('5" tall', "a"), ("a", '"x\n7,1,High St"')], "\n", 12)
def test_no_row_is_invented_or_lost(tmp_path_factory, rows, ending, block):
    lines = [f"{i},{first},{last}" for i, (first, last) in enumerate([("a", "a"), *rows])]
    content = ending.join(["id,first,last", *lines, ""])
    path = tmp_path_factory.getbasetemp() / "quoting.csv"
    path.write_bytes(content.encode())
    _, *expected = csv.reader(io.StringIO(content, newline=""), skipinitialspace=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "_HEAD_BYTES", 16)
        patch.setattr(text, "BLOCK_BYTES", block + 16)
        table = read_table(path, numbers=["id"], labels=["first", "last"])
    assert table.numbers("id").tolist() == list(range(len(lines)))
    for i, name in enumerate(["first", "last"], 1):
        assert texts(table.labels(name)) == [row[i].strip() or None for row in expected]
    assert table.notes == ()

import tracemalloc

import numpy as np
import pytest

from arraynav.errors import InputError
from arraynav.tables.table import Table

CLEAN = "time_s,x,note\n0.5,-1.25,a\n1.5,2e-3,b\n"
EXPECTED = [[0.5, -1.25], [1.5, 0.002]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def rows(content, names=("time_s", "x")):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with Table(path) as table:
            columns = [table.find(name) if isinstance(name, str) else name for name in names]
            return [row for _, values in table.blocks(columns) for row in values.tolist()]

    return rows


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,\n# a comment\n"),
        CLEAN.replace("time_s,x", " Time (S) , X"),
        CLEAN.replace("-1", "\u22121"),
        CLEAN.replace(",a", ',"one, and\ntwo"'),
        "# " + CLEAN,
        "Walk 3, on 1 May\n\n" + CLEAN,
        "Walk,,\n" + CLEAN,
        "Rate,100,\nRange,16,\n" + CLEAN,
        "time,x,note\ns,,\n" + CLEAN.partition("\n")[2],
        CLEAN.replace("\n1.5", "\n\ufefftime_s,x,note\n1.5"),
        CLEAN + "2.5,7",
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace(";", "\t").encode("utf-16"),
        'time_s,x\n"0,5","-1,25"\n"1,5","2e-3"\n',
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content) == EXPECTED


def test_no_header_no_rows_and_missing_cells(read):
    assert read("# made by a tool\n0.5 -1.25\n1.5 0.002\n", [0, 1]) == EXPECTED
    assert read("time_s,x\n") == []
    np.testing.assert_array_equal(read("time_s,x\n1,2\n3,\n4,N/A\n"), [[1, 2], [3, np.nan], [4, np.nan]])


def test_grouped_thousands(read):
    assert read("time_s;x\n0,5;1.234,5\n1,5;1 234,5\n") == [[0.5, 1234.5], [1.5, 1234.5]]
    assert read('time_s,x\n0.5,"1,234.5"\n') == [[0.5, 1234.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"\x00\x01\x02\xaa" * 9, "not a text file"),
        ("prose\n" * 200, "not a table"),
        ("time_s,x\n\n" + "0.5,7.9 m/s\n" * 200, "Line 3 is '0.5,7.9 m/s'"),
        ("time_s,x\n" + "0.5,\n" * 200, "Line 2 is '0.5,'"),
        (CLEAN + "\n2,oops,c\n", "line 5: 'oops' in column 'x' is not a number"),
        ("time_s,x\n1,oops\n2,3\n", "line 2: 'oops' in column 'x' is not a number"),
        (CLEAN + "#VALUE!,1,c\n", "line 4: '#VALUE!' in column 'time_s' is not a number"),
        (CLEAN + "2,1_0,c\n", "line 4: '1_0'"),
        (CLEAN + "2\n3,4,c\n", "line 4: 1 cell, where the table has 3"),
        ("time_s,x\n0,5,1,25\n", "line 2: 4 cells, .* decimal commas"),
        (SEMICOLONS + "2;1.234;c\n", "line 4: '1.234' in column 'x' is ambiguous"),
        ('time_s,x\n1,"1,234"\n', "line 2: '1,234' in column 'x' is ambiguous"),
        (CLEAN + '2,3,"open\n4,5,c\n', "line 4: a quotation mark is never closed"),
        ("time_s,x,X \n1,2,3\n".replace("x,", "X,"), "line 1: columns 2 and 3 are both 'x'"),
        pytest.param(CLEAN + "9" * (2 << 20), "line 4: longer than the limit", id="long"),
        pytest.param("1," * 5000, "more than the limit of 4096", id="wide"),
    ],
)
def test_bad_files_are_refused_with_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("stamp", "unit_ns"),
    [("1403636579758555392", 1), ("1403636579.758555392", 10**9), ("1.403636579758555392e12", 10**6)],
)
def test_times_keep_every_nanosecond(tmp_path, stamp, unit_ns):
    (tmp_path / "t.csv").write_text(f"t,x\n{stamp},0.5\n")
    with Table(tmp_path / "t.csv") as table:
        assert next(table.timed_blocks(0, unit_ns, [1]))[1].tolist() == [1403636579758555392]


def test_a_long_file_keeps_its_line_numbers_in_bounded_memory(tmp_path):
    path, count = tmp_path / "long.csv", 40_000
    path.write_text("line,x,pad\n" + "".join(f"{line},0.5,{'x' * 300}\n" for line in range(2, count + 2)))
    tracemalloc.start()
    with Table(path) as table:
        matches = sum(int((lines == values[:, 0]).sum()) for lines, values in table.blocks([0]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matches == count
    assert peak < path.stat().st_size / 4

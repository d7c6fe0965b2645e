"""Fixes, truth and the identifier's CSV, with their units in the header or in a row below it."""

import pytest

from arraynav.drivers.logs.topics import AidMessage
from arraynav.errors import InputError
from arraynav.pipeline.identification import IdentifierConfig
from arraynav.replay.source_file import SourceFile
from arraynav.tools.identifying import FromTable, identify
from arraynav.tools.report.truth import read_truth


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "head",
    [
        "time_s,x,y,z,std\ns,m,m,m,m",
        "time_s,x,y,z,std\n[s],-,-,-,-",
        "Time (s),X [m],Y [m],Z [m],Std [metres]",
    ],
)
def test_fixes_may_state_si_units(write, head):
    assert list(SourceFile(write(f"{head}\n0.5,1,2,3,0.1\n"))) == [
        AidMessage("position", 500_000_000, (1, 2, 3), (0.1, 0.1, 0.1))
    ]


@pytest.mark.parametrize("head", ["time_s,x,y,z,std\ns,mm,mm,mm,mm", "time_s,x (mm),y (mm),z (mm),std (mm)"])
def test_another_unit_is_refused_by_name(write, head):
    with pytest.raises(InputError, match=r"line 1: column 'x \(mm\)' must be in m"):
        SourceFile(write(f"{head}\n0.5,1,2,3,0.1\n"))


@pytest.mark.parametrize("units", ["s,m,m,m,,,,", "s,,,,,,,-"])
def test_a_row_of_units_does_not_hide_the_order_of_the_truths_columns(write, units):
    path = write(f"time_s,px,py,pz,qw,qx,qy,qz\n{units}\n0.5,1,2,3,1,0,0,0\n")
    [(time_ns, values)] = read_truth(path)
    assert time_ns.tolist() == [500_000_000] and values.tolist() == [[1, 2, 3, 0, 0, 0, 1]]


def test_the_identifier_gives_the_same_with_a_row_of_units(write):
    rows = "".join(f"{k / 100},0.1,0,9.8,0.01,0,0,0,0,0,1\n" for k in range(50))
    results = []
    for units in ("", "s,m/s^2,m/s^2,m/s^2,rad/s,rad/s,rad/s,,,,\n"):
        path = write(f"time_s,ax,ay,az,gx,gy,gz,qx,qy,qz,qw\n{units}{rows}")
        summary = identify(FromTable(path, IdentifierConfig(), 9.81), path)
        results.append([summary["seconds"], *summary["gyro_bias"], *summary["accel_bias"]])
    assert results[0] == results[1] and results[0][0] == pytest.approx(0.49)

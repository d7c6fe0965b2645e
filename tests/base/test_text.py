import pytest

from arraynav.errors import InputError
from arraynav.text import read_text

TEXT = "time,gyro (°/s)\n0,1.5\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_reads_the_same(tmp_path, encoding, ending):
    path = tmp_path / "a.csv"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize("content", [bytes(range(256)), bytes(100)])
def test_binary_is_refused(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "a")


def test_limits_and_absence_are_named(tmp_path):
    path = tmp_path / "a"
    with pytest.raises(InputError, match="No such file"):
        read_text(path)
    path.write_text("short\n" + "x" * 5000)
    with pytest.raises(InputError, match="limit is 4 KiB"):
        read_text(path, 4096)

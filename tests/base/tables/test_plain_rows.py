import numpy as np
import pytest

from arraynav.tables.plain_rows import plain_rows


@pytest.mark.parametrize("form", ["%.6f", "%+.3e", "%.9E", "%.15g", "%14.4f", "%.0f"])
def test_every_number_is_what_python_reads(form):
    random = np.random.default_rng(0)
    numbers = random.normal(size=(3000, 4)) * 10.0 ** random.integers(-3, 7, (3000, 4))
    cells = [[form % number for number in row] for row in numbers]
    values = plain_rows("\n".join(map(";".join, cells)), 3000, ";", 4, [3, 0, 3])
    assert values.tobytes() == np.array([[float(row[k]) for k in (3, 0, 3)] for row in cells]).tobytes()


@pytest.mark.parametrize(
    "row",
    [
        "1,2",
        "1,2,3,4",
        "",
        ",x,3",
        "-,x,3",
        ".,x,3",
        "1.2.3,x,3",
        "1e,x,3",
        "1e1000,x,3",
        "1e-30,x,3",
        "nan,x,3",
        "1,x,0.12345678901234567",
        "1,x,3 4",
        "1,x,3e",
        "1,x,",
        "1,x,3\n1,x,3",
        "1,x,٣",
    ],
)
def test_anything_else_is_left_to_the_careful_readers(row):
    assert plain_rows("1,caf\u00e9,3\n-.5,,2.", 2, ",", 3, [0, 2]).tolist() == [[1, 3], [-0.5, 2]]
    assert plain_rows(f"1,x,3\n{row}", 2, ",", 3, [0, 2]) is None
    assert plain_rows(f"{row}\n1,x,3", 2, ",", 3, [0, 2]) is None

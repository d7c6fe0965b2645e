import numpy as np
import pytest

from arraynav.errors import InputError
from support.logs import PLAIN, read_text, text_of, waved

N = np.arange(300)
READINGS = waved(N / 100, noise=1).round(4)
ROWS = [
    ",".join([f"{90 + k / 100:.2f}", *(f"{value:.4f}" for value in row)]) for k, row in enumerate(READINGS)
]
BY_PLACE = {"time_column": 1, "accel_columns": [2, 3, 4], "gyro_columns": [5, 6, 7]}


def check(tmp_path, caplog, lines, lost, skipped, **keys):
    capture, frames = read_text(tmp_path, "\n".join(lines) + "\n", **keys)
    kept = ~np.isin(N, lost)
    assert (frames.time_ns // 10**7 - 9000).tolist() == N[kept].tolist()
    np.testing.assert_allclose(frames.readings[..., 0], READINGS[kept])
    assert (capture.counters.skipped_lines, len(caplog.records)) == (skipped, skipped > 0)


@pytest.mark.parametrize(
    "line",
    [
        "buffer full",
        "FIFO overflow, resetting; 3 samples lost",
        'E (512) i2c: "timeout',
        "Offsets: 12, 13, 14",
        "\x1b[0;31mwarning\x1b[0m",
        "91.00,nan,nan,nan,nan,nan,nan",
        "91.00,NaN,NaN,NaN,Infinity,-Infinity,Infinity",
        "91.00,0.1,ovf,9.8,0,0,0",
        "91.00,0.1,0.2,9.8,0,091.01,0.1,0.2,9.8,0,0,0",
    ],
)
@pytest.mark.parametrize("header", [True, False])
def test_lines_that_are_no_rows_are_counted_and_warned_of_once(tmp_path, caplog, line, header):
    lines = [PLAIN] * header + ROWS[:100] + [line, line] + ROWS[101:]
    check(tmp_path, caplog, lines, [100], 2, **({} if header else BY_PLACE))
    assert f"line {101 + header}" in caplog.text


@pytest.mark.parametrize("cut", [1, 2, 3, 4, 6, 9, 20, 33])
def test_a_first_line_cut_anywhere(tmp_path, caplog, cut):
    check(tmp_path, caplog, [ROWS[0][cut:], *ROWS[1:]], [0], 1, **BY_PLACE)


def test_a_line_that_lost_its_beginning_is_not_read_from_the_wrong_columns(tmp_path):
    lines = [f"{row.partition(',')[2]},30.5,-12.0,4.25" for row in ROWS]
    lines[250] = lines[250].split(",", 2)[2]
    frames = read_text(tmp_path, "\n".join([f"{PLAIN[7:]},mx,my,mz", *lines]), rate_hz=100)[1]
    np.testing.assert_allclose(frames.readings[..., 0], np.delete(READINGS, 250, axis=0))


def test_rows_may_leave_out_their_last_unused_cells(tmp_path, caplog):
    check(
        tmp_path,
        caplog,
        [f"{PLAIN},note", *(row + ",mark" * (k % 4 > 0) for k, row in enumerate(ROWS))],
        [],
        0,
    )


def test_a_boards_greeting_around_its_header(tmp_path, caplog):
    lines = [ROWS[5][20:], "rst:0x1 (POWERON_RESET),boot:0x13", PLAIN, "Found MPU6050, calibrating", *ROWS]
    check(tmp_path, caplog, lines, [], 1)


def test_an_infinite_sensor_costs_an_array_that_sensor_alone(tmp_path, caplog):
    both = np.hstack([READINGS, READINGS])
    both[9, 7] = np.inf
    header = ",".join(["t", *(f"imu{n}_{axis}" for n in (1, 2) for axis in PLAIN.split(",")[1:])])
    frames = read_text(tmp_path, text_of(header, N / 100, both))[1]
    assert np.argwhere(np.isnan(frames.readings).all(axis=1)).tolist() == [[9, 1]]
    assert "line 11: a reading is infinite" in caplog.text


def test_a_file_that_is_mostly_no_rows_is_refused(tmp_path):
    lines = [PLAIN, *(row if k % 3 == 0 else "sensor not ready" for k, row in enumerate(ROWS))]
    with pytest.raises(InputError, match=r"line 3: 1 cell, .* 200 of 300 lines cannot be used"):
        read_text(tmp_path, "\n".join(lines) + "\n")

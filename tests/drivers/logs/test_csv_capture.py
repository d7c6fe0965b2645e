import math

import numpy as np
import pytest

from arraynav.drivers.frames import concatenate
from arraynav.drivers.logs.csv_writer import ReadingsWriter
from arraynav.drivers.logs.decoded import DecodedCsv
from arraynav.drivers.logs.log_capture import LogCapture
from arraynav.drivers.merge import join
from arraynav.drivers.registry import make_boards
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.hil import motions
from arraynav.hil.simulator import Simulator
from support.boards import assert_same_frames, decoded, mimu, packet, resting
from support.shared import shared

G = 9.80665
PLAIN = "time_s,ax,ay,az,gx,gy,gz\n"


@pytest.fixture
def load(tmp_path):
    def capture(text, model="csv", **keys):
        (tmp_path / "imu.csv").write_text(text)
        source = (LogCapture if model == "csv" else DecodedCsv)(
            tmp_path / "imu.csv", [BoardSettings(model=model, **keys)]
        )
        return source, concatenate(source)

    return capture


def rows(times, cells="0,0,9.8,0,0,0"):
    return "".join(f"{time},{cells}\n" for time in times)


def written(path, sensors, frames, calibrated=False):
    with path.open("wb") as file:
        ReadingsWriter(file, sensors, calibrated).write(frames)
    return path


def awkward_frames(board):
    """With saturation, a missing IMU, a lost frame and temperatures."""
    rng = np.random.default_rng(0)
    counts = np.array([resting(range(3, 7), rng) for _ in range(30)])
    counts[5, 1, 0], counts[6, 2, 4], counts[7, 3, 3], counts[8, 0] = 32767, -32768, 8200, -1
    return decoded(board, [packet(i, 64001 * i, counts[i], [-99, 5, 7, 9]) for i in range(30) if i != 20])


@pytest.mark.parametrize("keys", [{}, {"gyro_limit_dps": 500}, {"rpy_deg": [10, 20, 30]}])
@pytest.mark.parametrize("further_columns", [True, False])
def test_decodes_layout_gives_the_same_frames_back(tmp_path, keys, further_columns):
    board = mimu(**keys)
    frames = awkward_frames(board)
    path = written(tmp_path / "readings.csv", board.sensors, frames)
    assert path.read_text().startswith("time_s,imu3_ax,imu3_ay,imu3_az,imu3_gx,imu3_gy,imu3_gz,imu4_ax,")
    if not further_columns:
        path.write_text("".join(",".join(line.split(",")[:25]) + "\n" for line in path.read_text().split()))
        frames.temperature[:] = np.nan
    source = DecodedCsv(path, [board.settings])
    assert frames.clipped.any()
    assert_same_frames(concatenate(source), frames)
    assert (source.counters.dropped_frames, source.calibrated) == (1, False)


def test_calibrated_readings_of_several_boards_come_back_exactly(tmp_path):
    entries = [BoardSettings(model="mimu22bt"), BoardSettings(model="bma180", position=[0.1, 0, 0])]
    sensors = join([board.sensors for board in make_boards(entries)])
    frames = Simulator(sensors, motions.rest()).frames(20)
    frames.clipped[3, 4, 1] = True
    source = DecodedCsv(written(tmp_path / "readings.csv", sensors, frames, calibrated=True), entries)
    assert source.calibrated
    assert_same_frames(concatenate(source), frames)


def test_decodes_layout_needs_no_board(tmp_path):
    board = mimu()
    frames = awkward_frames(board)
    settings = BoardSettings(model="csv", sensor=[{"number": 4, "position": [0.1, 0, 0]}])
    source = LogCapture(written(tmp_path / "readings.csv", board.sensors, frames), [settings])
    assert_same_frames(concatenate(source), frames)
    assert source.sensors.numbers == (3, 4, 5, 6)
    assert source.sensors.positions[:, 0].tolist() == [0, 0.1, 0, 0]


EUROC = "#timestamp [ns]," + ",".join(
    f"{letter}_RS_S_{axis} [{unit}]"
    for letter, unit in (("w", "rad s^-1"), ("a", "m s^-2"))
    for axis in "xyz"
)
NAMED = "Time (ms),Gyroscope X (deg/s),Gyroscope Y (\u00b0/s),Gyroscope Z (dps)," + ",".join(
    f"Accelerometer {axis} (g)" for axis in "XYZ"
)
CONFIGURED = {"time_column": "tick", "time_unit": "ms", "accel_unit": "mg", "gyro_unit": "deg/s"}


@pytest.mark.parametrize(
    ("header", "step", "cells", "keys"),
    [
        (EUROC, 5_000_000, f"{math.pi},0,0,0,0,{G}", {}),
        (NAMED, 5, "180,0,0,0,0,1", {}),
        ("t_us,acc_x_g,acc_y_g,acc_z_g,gyr_x_dps,gyr_y_dps,gyr_z_dps", 5000, "0,0,1,180,0,0", {}),
        ("TIME,xAccel,yAccel,zAccel,xGyro,yGyro,zGyro", 0.005, f"0,0,{G},{math.pi},0,0", {}),
        (
            "tick,p,q,r,u,v,w",
            5,
            "180,0,0,0,0,1000",
            CONFIGURED | {"accel_columns": ["u", "V", "w"], "gyro_columns": [2, 3, 4]},
        ),
        (
            "",
            0.005,
            f"0,0,{G},{math.pi},0,0",
            {"time_column": 1, "accel_columns": [2, 3, 4], "gyro_columns": [5, 6, 7]},
        ),
        ("row,ax,ay,az,gx,gy,gz", 1, f"0,0,{G},{math.pi},0,0", {"rate_hz": 200}),
        (PLAIN.strip(), 0.005, f"0,{G},0,{math.pi},0,0", {"rpy_deg": [90, 0, 0]}),
    ],
)
def test_other_peoples_layouts(load, header, step, cells, keys):
    source, frames = load(f"{header}\n" + rows([0, step, 2 * step], cells), **keys)
    assert frames.time_ns.tolist() == [0, 5_000_000, 10_000_000]
    np.testing.assert_allclose(frames.readings[:, :, 0], [[0, 0, G, math.pi, 0, 0]] * 3)
    assert source.rate_hz == 200
    assert 0.02 < source.sensors.accel_noise[0] < 0.05


def test_single_axes_and_no_gyro(load):
    sensor = [
        {"number": 1, "accel_columns": ["a"], "axis": [0, 3, 4]},
        {"number": 2, "accel_columns": ["b", "c", "d"], "position": [1, 0, 0]},
    ]
    source, frames = load("t,a,b,c,d\n" + rows([0, 0.01], "5,0,0,19.62"), sensor=sensor, accel_limit_g=2)
    np.testing.assert_allclose(frames.readings[0, :3].T, [[0, 3, 4], [0, 0, 19.62]])
    assert np.isnan(frames.readings[:, 3:]).all() and np.isinf(source.sensors.gyro_noise).all()
    assert np.argwhere(frames.clipped[0]).tolist() == [[2, 1]]


def test_repeats_and_gaps_are_counted(load):
    source, frames = load(PLAIN + rows([0, 0.01, 0.01, 0.02, 0.06, 0.07, 0.07, 0.08]))
    assert (frames.time_ns // 10**7).tolist() == [0, 1, 2, 6, 7, 8]
    counters = source.counters
    assert (counters.frames, counters.repeated_timestamps, counters.gaps, counters.dropped_frames) == (
        6,
        2,
        1,
        3,
    )


def test_the_real_walk():
    source = LogCapture(shared("truth/short_walk.csv"), [BoardSettings(model="csv")])
    frames = concatenate(source)
    assert (source.counters.frames, source.counters.repeated_timestamps) == (16334, 205)
    assert np.diff(frames.time_ns).min() > 0
    assert np.linalg.norm(frames.readings[:400, :3].mean(axis=0)) == pytest.approx(9.81, abs=0.05)


TIMES = [0, 0.01, 0.02]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (PLAIN + rows(TIMES, "0,0,1,0,0,0"), {}, 'line 2: .* norm is about 1, .* set accel_unit = "g"'),
        (PLAIN + rows(TIMES, "0,0,1000,0,0,0"), {}, 'line 2: .* set accel_unit = "mg"'),
        (PLAIN + rows(TIMES), {"accel_unit": "g"}, 'line 2: .* set accel_unit = "m/s2"'),
        (PLAIN + rows(TIMES) + "1,0,0,9,0,400,0\n", {}, "line 5: with column 'gy' in rad/s, .* gyro_unit"),
        (PLAIN + rows([0, 10, 20]), {}, "line 3: .* 10 s apart: set time_unit"),
        (PLAIN + rows([0, 0, 0]), {}, "line 3: .* hardly moves"),
        (PLAIN + rows([1e18, 2e18]), {}, "line 2: .* too large a time"),
        (PLAIN + rows([0, 0.02, 0.01]), {}, "line 4: time runs backward, by 0.01 s"),
        (PLAIN + rows([0, "", ""]), {}, "line 3: '' in column 'time_s' is not a time"),
        (PLAIN + rows([0, "nan", "nan"]), {}, "line 3: 'nan' in column 'time_s' is not a time"),
        (PLAIN + rows(TIMES, "0,0,inf,0,0,0"), {}, "line 2: it has no finite readings; 3 of 3 lines"),
        (PLAIN, {}, "line 1: no rows"),
        (PLAIN + rows(TIMES, "0,0,9,0,,0"), {}, "line 2: column 'gy' is empty up to line 4"),
        (PLAIN + rows(TIMES, ",,,0,0,0"), {}, "line 2: no acceleration is given"),
        (PLAIN.replace("ax", "ax (counts)") + rows(TIMES), {}, "line 1: the unit of .* set accel_unit"),
        (PLAIN.replace("gz", "mz") + rows(TIMES), {}, "line 1: column 'gx' has no partner for the z axis"),
        (PLAIN.replace("gz", "acc_z") + rows(TIMES), {}, "line 1: columns 4 .* and 7 .* set accel_columns"),
        (PLAIN.replace("time_s", "when") + rows(TIMES), {}, "line 1: .* set time_column or rate_hz"),
        (PLAIN + rows(TIMES), {"time_column": "tim_s"}, "line 1: .* did you mean 'time_s'"),
        ("t,a,b\n0,1,2\n", {}, "line 1: no accelerometer is known among 't', 'a', 'b'"),
        (PLAIN + rows(TIMES), {"model": "mimu4444"}, 'line 1: no columns imu2_ax .* model = "csv"'),
    ],
)
def test_bad_files_are_refused_with_line_and_cause(load, text, keys, message):
    with pytest.raises(InputError, match=f"imu.csv, {message}"):
        load(text, **keys)


def test_a_boards_column_keys_add_to_its_first_sensors(tmp_path):
    rows = [f"{k / 100},0,0,9.81,0.1,0.2,0.3,31" for k in range(20)]
    (path := tmp_path / "a.csv").write_text("\n".join(["t,ax,ay,az,p,q,r,heat", *rows]))
    keys = {"model": "csv", "temperature_column": 8, "sensor": [{"number": 1, "gyro_columns": [5, 6, 7]}]}
    frames = next(iter(LogCapture(path, [BoardSettings.model_validate(keys)])))
    assert frames.readings[0, 3:, 0].tolist() == [0.1, 0.2, 0.3] and frames.temperature[0, 0] == 31


def test_gyro_columns_that_are_not_understood_get_a_warning(tmp_path, caplog):
    rows = [f"{k / 100},0,0,9.81,1,2,3" for k in range(20)]
    (path := tmp_path / "a.csv").write_text("\n".join(["t,ax,ay,az,gx_deg,gy_deg,gz_deg", *rows]))
    LogCapture(path, [BoardSettings(model="csv")]).warn_of_guesses()
    assert "set gyro_columns" in caplog.text

import tracemalloc

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from arraynav.drivers.logs.log_capture import LogCapture
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from support.logs import DEG, PLAIN, G, read, seconds_of, text_of, waved
from support.shared import shared

FAST, SLOW = np.arange(1000) / 200, 0.003 + np.arange(500) / 100
A, W = waved(FAST)[:, :3], waved(SLOW)[:, 3:]
LINEAR = np.sin(np.outer(FAST, [3, 4, 5]))


def sensor_logger(seconds, values):
    return text_of(
        "time,seconds_elapsed,z,y,x",
        17 * 10**17 + np.rint(seconds * 1e9).astype(int),
        seconds,
        values[:, ::-1],
    )


def metawear(seconds, values, unit):
    header = f"epoch (ms),time (01:00),elapsed (s),x-axis ({unit}),y-axis ({unit}),z-axis ({unit})"
    epoch = 17 * 10**11 + np.rint(seconds * 1e3).astype(int)
    return text_of(
        header, epoch, [f"2023-11-14T22:13:{t:06.3f}" for t in seconds], seconds - seconds[0], values
    )


def phyphox(seconds, values, name, unit):
    return text_of(
        ",".join(['"Time (s)"', *(f'"{name} {axis} ({unit})"' for axis in "xyz")]), seconds, values
    )


def px4(seconds, values):
    micros = 9_000_000 + np.rint(seconds * 1e6).astype(int)
    return text_of(
        "timestamp,timestamp_sample,device_id,x,y,z",
        micros + 300,
        micros,
        0 * micros + 7,
        values * [1, -1, -1],
    )


def px4_topic(*arrays):
    header = ",".join(["timestamp", *(f"{name}[{k}]" for name in arrays for k in range(3))])
    return text_of(header, 5000 * np.arange(1000), waved(FAST) * np.tile([1, -1, -1], 2))


IOS = "version,device name,platform,standardisation\n3,iPhone,ios,false\n"
FOLDERS = {
    "phyphox": {
        "Accelerometer.csv": phyphox(FAST, A, "Acceleration", "m/s^2"),
        "Linear Acceleration.csv": phyphox(FAST, LINEAR, "Linear Acceleration", "m/s^2"),
        "Gyroscope.csv": phyphox(SLOW, W, "Gyroscope", "rad/s"),
        "Magnetometer.csv": phyphox(SLOW, W + 30, "Magnetic field", "µT"),
        "poses.csv": text_of("time_s,px,py,pz,qw,wx,wy,wz", SLOW, W, SLOW, W),
        "notes.txt": "a walk\n",
    },
    "Sensor Logger on Android": {
        "Accelerometer.csv": sensor_logger(FAST, LINEAR),
        "Gravity.csv": sensor_logger(FAST, 0 * A + [0, 0, G]),
        "TotalAcceleration.csv": sensor_logger(FAST, A),
        "AccelerometerUncalibrated.csv": sensor_logger(FAST, A + 0.2),
        "Gyroscope.csv": sensor_logger(SLOW, W),
        "GyroscopeUncalibrated.csv": sensor_logger(SLOW, W + 0.1),
        "Annotation.csv": "",
    },
    "Sensor Logger on iOS": {
        "Accelerometer.csv": sensor_logger(FAST, -LINEAR / 10),
        "Gravity.csv": sensor_logger(FAST, LINEAR / 10 - A),
        "Gyroscope.csv": sensor_logger(SLOW, W),
        "Metadata.csv": IOS,
    },
    "Sensor Logger's uncalibrated on iOS": {
        "Accelerometer.csv": sensor_logger(FAST, -LINEAR),
        "AccelerometerUncalibrated.csv": sensor_logger(FAST, -A / G),
        "Gyroscope.csv": sensor_logger(SLOW, W),
        "Metadata.csv": IOS,
    },
    "MbientLab": {
        "MetaWear_C427_Accelerometer_200.000Hz_1.4.4.csv": metawear(FAST, A / G, "g"),
        "MetaWear_C427_Gyroscope_100.000Hz_1.4.4.csv": metawear(SLOW, W / DEG, "deg/s"),
    },
    "ulog2csv": {"log_sensor_accel_0.csv": px4(FAST, A), "log_sensor_gyro_0.csv": px4(SLOW, W)},
    "all of ulog2csv": {
        "log_sensor_combined_0.csv": px4_topic("accelerometer_m_s2", "gyro_rad"),
        "log_vehicle_imu_status_0.csv": px4_topic("mean_accel", "mean_gyro"),
        "log_sensors_status_imu_0.csv": px4_topic("accel_inconsistency_m_s_s", "gyro_device_ids"),
        "log_estimator_sensor_bias_0.csv": px4_topic("accel_bias", "gyro_bias"),
        "log_sensor_accel_0.csv": px4(FAST[::200], A[::200]),
    },
    "EuRoC": {"mav0/imu0/data.csv": text_of(PLAIN, FAST, waved(FAST))},
}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize("logger", FOLDERS)
def test_a_folder_of_one_file_for_each_sensor(tmp_path, caplog, logger):
    frames = read(fill(tmp_path, FOLDERS[logger]))[1]
    np.testing.assert_allclose(seconds_of(frames), FAST, atol=1e-9)
    np.testing.assert_allclose(frames.readings[1:-2, :, 0], waved(FAST)[1:-2], atol=5e-4)
    assert not caplog.text


def test_files_without_headers_are_told_apart_by_their_order(tmp_path):
    fill(tmp_path, {"a.csv": text_of("", FAST, A), "b.csv": text_of("", SLOW, W)})
    keys = {"time_column": 1, "accel_columns": [2, 3, 4], "gyro_columns": [2, 3, 4], "gyro_noise": 0.01}
    capture, frames = read(tmp_path, files=["A.CSV", "b.csv"], **keys)
    np.testing.assert_allclose(frames.readings[1:-2, :, 0], waved(FAST)[1:-2], atol=5e-4)
    assert capture.sensors.gyro_noise[0] == pytest.approx(0.01 * 2**0.5)


def test_boards_at_different_rates_with_lost_samples_make_one_array(tmp_path):
    first = np.delete(np.arange(8000), np.r_[500, 3070:3110]) / 200
    second = 0.504 + np.delete(np.arange(4200), np.r_[70, 900:950]) / 104
    upside_down = np.tile([1, -1, -1], 2)
    fill(
        tmp_path,
        {
            "1.csv": text_of(PLAIN, first, waved(first)),
            "2.csv": text_of(PLAIN, second + 7, waved(second) * upside_down),
        },
    )
    boards = (
        {"files": "1.csv"},
        {"files": "2.csv", "time_offset": -7, "rpy_deg": [180, 0, 0], "position": [0.1, 0, 0]},
    )
    capture, frames = read(tmp_path, *boards)
    seconds, missing = frames.time_ns / 1e9, np.isnan(frames.readings).any(axis=1)
    errors = np.abs(frames.readings - waved(seconds)[..., None])
    assert np.nanpercentile(errors, 99.5) < 0.001 and np.nanmax(errors) < 0.2
    assert capture.sensors.numbers == (1, 2) and capture.counters.dropped_frames == 92
    assert seconds[[0, -1]] == pytest.approx([0, second[-1]]) and np.diff(seconds).max() < 0.015
    away = [
        (seconds > 15.36) & (seconds < 15.54) | (seconds > 40.01),
        (seconds < 0.49) | (seconds > 9.16) & (seconds < 9.62),
    ]
    for own, expected in zip(missing.T, away, strict=True):
        assert own[expected].all() and own.sum() <= expected.sum() + 4


def test_clocks_that_never_meet_start_together(tmp_path, caplog):
    fill(tmp_path, {f"imu{n}.csv": text_of(PLAIN, FAST + 100 * n, waved(FAST)) for n in (2, 10)})
    frames = read(tmp_path)[1]
    np.testing.assert_allclose(frames.readings, np.stack([waved(FAST)] * 2, axis=2))
    assert "imu10.csv never meet those of imu2.csv" in caplog.text


@pytest.mark.parametrize(
    ("boards", "message"),
    [
        ([{"files": "Gyroscop.csv"}], "no such file; did you mean 'Gyroscope.csv'"),
        ([{"files": "Gyroscope.csv"}], "no accelerometer is known"),
        ([{"files": "Accelerometer.csv"}, {}], "must name its files"),
        ([{"files": ["Accelerometer.csv", "Gyroscope.csv", "Gyroscope.csv"]}], "no accelerometer to go with"),
        ([{"topics": "/imu"}], "no bag and no ULog"),
        ([{"kalibr_imu": "imu0"}], "needs kalibr too"),
    ],
)
def test_keys_that_do_not_fit_the_folder(tmp_path, boards, message):
    with pytest.raises(InputError, match=message):
        read(fill(tmp_path, FOLDERS["phyphox"]), *boards)


def test_memory_does_not_grow_with_the_length(tmp_path):
    peaks = []
    for rows in (28_000, 70_000):
        count = np.arange(rows)
        text = "".join(f"{k // 4 * 0.02:.2f},0.1,0.2,9.8,0.001,0.00{k % 9},0\n" for k in count)
        fill(tmp_path, {"1.csv": f"{PLAIN}\n{text}", "2.csv": f"{PLAIN}\n{text}"})
        capture = LogCapture(tmp_path, [BoardSettings(model="csv", gyro_unit="rad/s")])
        tracemalloc.start()
        assert sum(len(frames.time_ns) for frames in capture) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_kalibr_corrects_places_and_times_each_imu(tmp_path):
    rng, entries = np.random.default_rng(0), {}
    for number, offset in ((1, 0.0), (2, 0.015)):
        chip_from_body, place = Rotation.random(rng=rng), rng.normal(size=3) / 10
        scales, crossing = (
            0.9 * np.eye(3) + np.tril(rng.normal(size=(2, 3, 3))) / 50,
            rng.normal(size=(3, 3)) / 1000,
        )
        gyro_from_chip = Rotation.from_rotvec(rng.normal(size=3) / 50)
        force, rate = (chip_from_body.apply(part) for part in np.hsplit(waved(FAST + offset), 2))
        read_rate = gyro_from_chip.apply(rate) @ scales[1].T + gyro_from_chip.apply(force) @ crossing.T
        fill(tmp_path, {f"imu{number}.csv": text_of(PLAIN, FAST, force @ scales[0].T, read_rate)})
        pose = np.eye(4)
        pose[:3] = np.column_stack([chip_from_body.as_matrix(), -chip_from_body.apply(place)])
        entries[f"imu{number}"] = {
            "T_i_b": pose.tolist(),
            "accelerometer_noise_density": "1e-02",
            "gyroscope_noise_density": 0.001,
            "accelerometers": {"M": scales[0].tolist()},
            "gyroscopes": {
                "M": scales[1].tolist(),
                "A": crossing.tolist(),
                "C_gyro_i": gyro_from_chip.as_matrix().tolist(),
            },
            "time_offset": offset,
        }
    (tmp_path / "imu.yaml").write_text("%YAML:1.0\n" + yaml.safe_dump({"imu0": entries["imu2"], **entries}))
    capture, frames = read(tmp_path, kalibr=tmp_path / "imu.yaml")
    np.testing.assert_allclose(frames.readings[3:1000], np.stack([waved(FAST)[3:]] * 2, axis=2), atol=1e-8)
    np.testing.assert_allclose(capture.sensors.positions[1], place)
    np.testing.assert_allclose(capture.sensors.accel_noise, 0.01 * 200**0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("imu0:\n  T_i_b: [1, 2\n", r"line \d: not valid YAML"),
        ("cam0: {}\n", "not Kalibr's imu.yaml"),
        ("imu0:\n  T_i_b: [[1, 0], [0, 1]]\n", "imu0: T_i_b must be 4 rows"),
        ("gyroscope_noise_density: high\n", "not a number"),
        ("a: {gyroscope_noise_density: 1}\nb: {gyroscope_noise_density: 1}\n", "set kalibr_imu"),
    ],
)
def test_bad_kalibr_files(tmp_path, text, message):
    fill(tmp_path, {"walk.csv": text_of(PLAIN, FAST, waved(FAST)), "imu.yaml": text})
    with pytest.raises(InputError, match=message):
        read(tmp_path, kalibr=tmp_path / "imu.yaml")


def test_a_real_robots_kalibr_file_corrects_and_places_its_imus():
    folder = shared("recordings/arrays/robot_1/raw")
    capture, frames = read(folder, kalibr=folder / "kalibr-imu.yaml")
    merged = np.genfromtxt(folder.parent / "imu.csv", delimiter=",", skip_header=1)
    theirs = np.linalg.norm(merged[:, 1:].reshape(-1, 5, 6)[..., 3:], axis=2)
    # The merged file starts with the last IMU to start.
    seconds = seconds_of(frames) - 0.0152
    for own, expected in zip(np.linalg.norm(frames.readings[:, 3:], axis=1).T, theirs.T, strict=True):
        ratios = np.interp(merged[:, 0], seconds, own) / expected
        assert np.nanmedian(ratios[expected > 0.3]) == pytest.approx(1, abs=0.01)
    assert np.linalg.norm(np.diff(capture.sensors.positions, axis=0), axis=1) == pytest.approx(
        [0.077] * 4, abs=0.001
    )

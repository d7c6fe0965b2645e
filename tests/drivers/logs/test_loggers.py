"""Each logger's file, as it writes it, gives the readings that went in."""

import numpy as np
import pytest

from arraynav.errors import InputError
from support.logs import DEG, PLAIN, G, read_text, seconds_of, text_of, waved

T = np.arange(450) / 50
K = np.arange(len(T))
TRUE = waved(T, noise=1)
A, W = TRUE[:, :3], TRUE[:, 3:]
MS, UNIX_MS = 20 * K, 1_700_000_000_000 + 20 * K
ZEROS, DOWN = np.zeros((len(T), 3)), np.array([1, -1, -1])


def triad(form):
    return ",".join(form.format(x=axis, X=axis.upper(), k=k) for k, axis in enumerate("xyz"))


def clock(start_s, mark="."):
    ms = (start_s * 1000 + MS) % 86_400_000
    return [f"{t // 3600000:02}:{t // 60000 % 60:02}:{t // 1000 % 60:02}{mark}{t % 1000:03}" for t in ms]


XSENS = f"PacketCounter,SampleTimeFine,{triad('FreeAcc_{X}')},{triad('Acc_{X}')},{triad('Gyr_{X}')}"
ROS = f"{triad('angular_velocity.{x}')},{triad('linear_acceleration.{x}')}"
SHIMMER = ",".join(
    [
        "S_40AC_Timestamp_Unix_CAL",
        *(triad(f"S_40AC_{name}_{{X}}_CAL") for name in ("Accel_WR", "Accel_LN", "Gyro", "Mag")),
    ]
)
SHIMMER_UNITS = ",".join(["ms", *["m/(s^2)"] * 6, *["deg/s"] * 3, *["local_flux"] * 3])
FILES = {
    "PX4": text_of(
        f"timestamp,{triad('gyro_rad[{k}]')},gyro_integral_dt,accelerometer_timestamp_relative,"
        f"{triad('accelerometer_m_s2[{k}]')},{triad('magnetometer_ga[{k}]')}",
        *(20_000_000 + 1000 * MS, W * DOWN, 0 * K + 4000, 0 * K, A * DOWN, ZEROS),
    ),
    "rostopic": text_of(
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field."
        + ROS.replace(",", ",field."),
        *(UNIX_MS * 10**6 + K**2 * 1000, K, 5 * 10**11 + MS * 10**6, ["imu"] * len(K), W, A),
    ),
    "rostopic without stamps": text_of(
        "%time,field.header.stamp,field." + ROS.replace(",", ",field."), UNIX_MS * 10**6, 0 * K, W, A
    ),
    "ROS 2": text_of(
        f"Time,header.stamp.sec,header.stamp.nanosec,{ROS}",
        1.7e9 + T * 1.5,
        17 + MS // 1000,
        MS % 1000 * 10**6,
        W,
        A,
    ),
    "ros2 topic echo": text_of(
        "",
        17 + MS // 1000,
        MS % 1000 * 10**6,
        ["imu"] * len(K),
        np.zeros((len(K), 13)),
        W,
        *[ZEROS] * 3,
        A,
        *[ZEROS] * 3,
    ),
    "a serial monitor": "".join(
        f"{time} -> {line}\n"
        for time, line in zip(
            ["12:00:00.000"] * 2 + clock(43_201),
            ["IMU ready", *text_of(PLAIN[7:], TRUE).split()],
            strict=True,
        )
    ),
    "PX4 in another order": text_of(
        f"{triad('accelerometer_m_s2[{k}]')},{triad('gyro_rad[{k}]')},timestamp",
        A * DOWN,
        W * DOWN,
        1000 * MS,
    ),
    "PlotJuggler": text_of(
        "__time,/imu/data/header/stamp,/imu/data/" + ROS.replace(".", "/").replace(",", ",/imu/data/"),
        2 * T,
        T + 9,
        W,
        A,
    ),
    "Xsens MTi": "// General information:\n//  Option Flags: AHS Disabled, ICC Disabled\n"
    + text_of(XSENS.replace(",", "\t"), K, 10 * MS + 5000, ZEROS, A, W, delimiter="\t"),
    "Xsens MTw": "// Start Time: Unknown\n// Update Rate: 50.0Hz\n"
    + text_of(XSENS, (K + 65400) % 65536, [""] * len(K), ZEROS, A, W),
    "Shimmer": '"sep=,"\n'
    + text_of(f"{SHIMMER},\n{SHIMMER_UNITS},", UNIX_MS, ZEROS, A, W / DEG, ZEROS, [""] * len(K)),
    "Shimmer from a spreadsheet": text_of(
        f"{SHIMMER},,\n{SHIMMER_UNITS},,", UNIX_MS, ZEROS, A, W / DEG, ZEROS, [","] * len(K)
    ),
    "Shimmer with dates": text_of(
        SHIMMER.replace("Unix", "FormattedUnix")
        + "\n"
        + SHIMMER_UNITS.replace("ms", "yyyy/mm/dd hh:mm:ss.000", 1),
        *([f"2020/07/28 {time}" for time in clock(3600)], ZEROS, A, W / DEG, ZEROS),
    ),
    "Shimmer Capture": text_of(
        f"{','.join(['Shimmer'] * 7)}\n"
        f"Timestamp,{triad('Low Noise Accelerometer {X}')},{triad('Gyroscope {X}')}\n"
        f"{','.join(['CAL'] * 7)}\nmSecs,{triad('m/(sec^2)')},{triad('deg/sec')}",
        *(MS, A, W / DEG),
    ),
    "OpenLog": text_of(
        "rtcDate,rtcTime,aX,aY,aZ,gX,gY,gZ,mX,mY,mZ,imu_degC,output_Hz,",
        *(
            ["01/01/2000"] * len(K),
            clock(86_397),
            1000 * A / G,
            W / DEG,
            ZEROS,
            0 * K + 31,
            0 * K + 50,
            [""] * len(K),
        ),
    ),
    "Physics Toolbox": text_of("time,gFx,gFy,gFz,ax,ay,az,wx,wy,wz", clock(7, ":"), A / G, ZEROS, W),
    "WitMotion": text_of(
        f"time,{triad('Acc{X}(g)')},{triad('As{X}(°/s)')},{triad('Angle{X}(°)')}", T, A / G, W / DEG, ZEROS
    ),
    "Kalibr": text_of(f"timestamp,{triad('omega_{x}')},{triad('alpha_{x}')}", UNIX_MS * 10**6, W, A),
    "SensorLog": text_of(
        f"accelerometerTimestamp_sinceReboot(s),{triad('accelerometerAcceleration{X}(G)')},"
        f"{triad('gyroRotation{X}(rad/s)')},{triad('motionRotationRate{X}(rad/s)')}",
        *(T + 99, -A / G, W, ZEROS),
    ),
    "a header in a comment": "# "
    + text_of(
        "id timestamp " + triad("ang_vel_{x}").replace(",", " ") + " lin_acc_x lin_acc_y lin_acc_z",
        K,
        T,
        W,
        A,
        delimiter=" ",
    ),
    "units in a comment": text_of(
        f"t,AcX,AcY,AcZ,GyX,GyY,GyZ\n# ms,g,g,g,{triad('degrees per second')}", MS, A / G, W / DEG
    ),
    "ArduPilot": text_of(f"TimeUS,{triad('Gyr{X}')},{triad('Acc{X}')}", 1000 * MS, W, A),
    "a host's time and the sensor's": text_of(f"time_s,sensor_time_us,{PLAIN[7:]}", 1.3 * T, 1000 * MS, A, W),
    "the steadier of two times": text_of(f"time,timestamp,{PLAIN[7:]}", T + K % 3 * 0.006, T, A, W),
    "a count beside the time": text_of(f"tick,time_s,{PLAIN[7:]}", K, T, A, W),
    "Unix nanoseconds": text_of(f"t,{PLAIN[7:]}", UNIX_MS * 10**6, A, W),
    "a twelve-hour clock": text_of(
        f"Date,Time,{PLAIN[7:]}",
        ["2024-03-01"] * len(K),
        [t.replace("13:00:", "01:00:") + " PM" for t in clock(46_797)],
        A,
        W,
    ),
}


@pytest.mark.parametrize("logger", FILES)
def test_a_known_header_needs_no_keys_and_gets_no_warning(tmp_path, caplog, logger):
    _, frames = read_text(tmp_path, FILES[logger])
    np.testing.assert_allclose(frames.readings[..., 0], TRUE, atol=1e-9)
    np.testing.assert_allclose(seconds_of(frames), T, atol=1e-6)
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (text_of(XSENS, K, 1000 * MS, ZEROS, A, W / DEG), ['gyro_unit = "deg/s"']),
        (text_of(PLAIN, T, A, W / DEG * 1000), ['gyro_unit = "mdeg/s"']),
        (text_of(f"t,{PLAIN[7:]}", MS, A / G, W / DEG), ['time_unit = "ms"', 'accel_unit = "g"', "deg/s"]),
    ],
    ids=["Xsens DOT", "millidegrees", "a sketch"],
)
def test_units_that_nothing_states_are_found_and_said(tmp_path, caplog, text, said):
    _, frames = read_text(tmp_path, text)
    np.testing.assert_allclose(frames.readings[..., 0], TRUE, atol=1e-9)
    np.testing.assert_allclose(seconds_of(frames), T, atol=1e-6)
    assert len(caplog.records) == len(said) and all(words in caplog.text for words in said)


def test_named_columns_of_px4_keep_their_axes(tmp_path):
    keys = {"accel_columns": [7, 8, 9], "gyro_columns": [2, 3, 4], "rpy_deg": [180, 0, 0]}
    np.testing.assert_allclose(read_text(tmp_path, FILES["PX4"], **keys)[1].readings[..., 0], TRUE)


def test_each_devices_columns_make_a_sensor(tmp_path):
    header = ",".join(
        ["t", *(triad(f"{side}_{kind}_{{x}}") for side in ("left", "right") for kind in ("acc", "gyro"))]
    )
    frames = read_text(tmp_path, text_of(header, T, TRUE, TRUE + 0.01))[1]
    np.testing.assert_allclose(frames.readings, np.stack([TRUE, TRUE + 0.01], axis=2))


def test_raw_counts_take_a_scale_and_saturate_at_their_rails(tmp_path):
    counts = np.rint(np.hstack([A / G * 16384, W / DEG * 16.4 * [1, 1, -1]])).astype(int)
    counts[7, 1] = -32768
    text, accel = text_of(PLAIN, T, counts), {"accel_unit": "g", "accel_scale": 1 / 16384}
    with pytest.raises(InputError, match=r'accel_unit = "g" and accel_scale = 6.103515625e-05'):
        read_text(tmp_path, text)
    with pytest.raises(InputError, match=r"whole numbers .* gyro_scale"):
        read_text(tmp_path, text, **accel)
    frames = read_text(
        tmp_path, text, **accel, gyro_unit="deg/s", gyro_scale=[1 / 16.4, 1 / 16.4, -1 / 16.4]
    )[1]
    np.testing.assert_allclose(frames.readings[8:, :, 0], TRUE[8:], atol=6e-4)
    assert np.argwhere(frames.clipped).tolist() == [[7, 1, 0]]


def test_ticks_take_a_scale(tmp_path):
    ticks = (np.rint(T * 32768).astype(int) + 2**24 - 99_999) % 2**24
    frames = read_text(tmp_path, text_of(f"ticks,{PLAIN[7:]}", ticks, TRUE), time_scale=1 / 32768)[1]
    np.testing.assert_allclose(seconds_of(frames), T, atol=2e-5)


def test_a_boards_gyro_serves_all_its_sensors_and_counts_once(tmp_path):
    sensors = [
        {"number": 2, "accel_columns": [2, 3, 4], "position": [0.1, 0, 0]},
        {"number": 3, "accel_columns": [5, 6, 7], "rpy_deg": [180, 0, 0]},
    ]
    text = text_of("", T, A, A * DOWN, W)
    capture, frames = read_text(
        tmp_path, text, time_column=1, gyro_columns=[8, 9, 10], gyro_noise=0.01, sensor=sensors
    )
    np.testing.assert_allclose(frames.readings, np.stack([TRUE, TRUE], axis=2))
    assert np.sum(capture.sensors.gyro_noise**-2.0) ** -0.5 == pytest.approx(0.01)


def test_sensors_that_take_turns_in_one_file_are_joined(tmp_path):
    fine = np.arange(900) / 100
    cells = waved(fine).astype(object)
    cells[0::2, 3:], cells[1::2, :3] = "", ""
    capture, frames = read_text(tmp_path, text_of(PLAIN, fine, cells))
    np.testing.assert_allclose(frames.readings[1:, :, 0], waved(T)[1:], atol=0.002)
    assert capture.counters.skipped_lines == 0

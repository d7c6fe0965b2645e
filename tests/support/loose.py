"""Simulated IMUs that were mounted by hand, each on its own clock."""

from dataclasses import replace

import numpy as np

from arraynav.fusion import Alignment
from arraynav.hil import motions
from arraynav.hil.sensor_errors import LOOSE
from arraynav.hil.simulator import make_sensors
from arraynav.pipeline.filter_config import FilterConfig, MotionConfig, filter_settings
from arraynav.pipeline.navigation import array_of
from support.filtering import Run

PLACES = np.array([[15, 10, 0], [-15, 10, 2], [-15, -10, 0], [15, -10, 3], [0, 0, -5]]) / 100
SETTINGS = filter_settings(FilterConfig(), MotionConfig(), calibrated=False, aligning=True)
RATE_HZ = 100


def loose_run(seconds, motion=None, seed=0, places=PLACES, errors=LOOSE):
    """Its array states no position and no alignment."""
    sensors = make_sensors(places, accel_bias=0.1, gyro_bias=0.005)
    run = Run(motion or motions.tour(1, 200), seconds, sensors, RATE_HZ, errors, seed)
    nowhere = replace(sensors, positions=0 * sensors.positions)
    run.array = array_of(nowhere, Alignment.unknown(nowhere.positions))
    return run


def about_their_mean(values):
    return values - values.mean(axis=0)


def write_log(run, folder):
    """The readings and fixes as a user would have them. Returns the capture, configuration and fixes."""
    count = run.readings.shape[2]
    names = [[f"imu{n}_{kind}{axis}" for kind in "ag" for axis in "xyz"] for n in range(1, count + 1)]
    rows = np.c_[run.t, run.readings.transpose(0, 2, 1).reshape(len(run.t), -1)]
    header = ",".join(["time_s", *np.ravel(names)])
    np.savetxt(folder / "imu.csv", rows, "%.6f", ",", header=header, comments="")
    times, places, stds = run.simulator.fixes(run.time_ns[::10], 0.02)
    np.savetxt(
        folder / "fixes.csv",
        np.c_[times / 1e9, places, stds],
        "%.6f",
        ",",
        header="time_s,x,y,z,std",
        comments="",
    )
    sensors = "".join(
        f"[[board.sensor]]\nnumber = {n}\naccel_columns = {own[:3]}\ngyro_columns = {own[3:]}\n"
        for n, own in enumerate(names, 1)
    )
    units = 'time_unit = "s"\naccel_unit = "m/s2"\ngyro_unit = "rad/s"\n'
    (folder / "array.toml").write_text(f'[[board]]\nmodel = "csv"\ntime_column = "time_s"\n{units}{sensors}')
    return [str(folder / name) for name in ("imu.csv", "array.toml", "fixes.csv")]

import logging
from dataclasses import replace

import numpy as np
import pytest

from arraynav.fusion import Flag, Navigator
from arraynav.fusion.measurement import Measurement
from arraynav.fusion.settings import Source
from arraynav.hil import motions
from arraynav.hil.simulator import make_sensors
from arraynav.pipeline.commentary import Commentary
from arraynav.studies.simulated import service_settings
from support.everyday import Trip, between
from support.filtering import Run


def logged(trip, fixes, caplog):
    navigator, commentary = Navigator(trip.array, service_settings("array", False)), Commentary()
    with caplog.at_level(logging.INFO, "arraynav"):
        for *frames, due in trip.blocks(fixes):
            for fix in due:
                navigator.add_fix(*fix)
            navigator.run(*frames)
            commentary.follow(navigator, frames[0][0], frames[0][-1])
    return [[r.getMessage() for r in caplog.records if r.levelname == level] for level in ("INFO", "WARNING")]


@pytest.fixture
def trip():
    return Trip(motions.vehicle(go=200), 120).on_a_road()


def test_each_reset_is_logged_with_its_time_and_reason_and_a_jump_is_no_warning(trip, caplog):
    notes, warnings = logged(
        trip, between(trip.fixes(100, 1.0), 60, 200, lambda place, _: place + 40), caplog
    )
    assert [note.split(", ")[1].split(":")[0] for note in notes] == [
        "first_fix",
        "heading_found",
        "source_jumped",
    ]
    assert notes[-1].startswith("reset at 65.00 s") and not warnings


@pytest.mark.parametrize("mistake", ["gyro", "accelerometer", "north-east-down"])
def test_readings_and_fixes_that_keep_disagreeing_get_one_warning(trip, mistake, caplog):
    fixes = trip.fixes(100, 1.0)
    if mistake == "north-east-down":
        fixes = between(fixes, 0, 200, lambda place, _: place[[1, 0, 2]] * np.array([1, 1, -1]))
    else:
        trip.readings[:, 5 if mistake == "gyro" else 1] *= -1
    (warning,) = logged(trip, fixes, caplog)[1]
    assert "wrong sign" in warning and "north-east-down" in warning


def test_the_warning_names_the_source_and_the_causes_of_its_kind(trip, caplog):
    settings = replace(service_settings("array", False), sources=(Source(name="wheels", kind="speed"),))
    navigator, commentary = Navigator(trip.array, settings), Commentary()
    for *frames, due in trip.blocks(trip.fixes(100, 1.0)):
        for fix in due:
            navigator.add_fix(*fix)
            in_km_per_hour = 3.6 * np.linalg.norm(motions.vehicle(go=200)([fix[0] / 1e9]).velocity)
            navigator.add(Measurement("speed", "wheels", fix[0], (in_km_per_hour,), (0.2,)))
        navigator.run(*frames)
        commentary.follow(navigator, frames[0][0], frames[0][-1])
    (warning,) = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert "speed source 'wheels'" in warning and "wheels that slip" in warning


@pytest.mark.parametrize(("width", "shaking", "warns"), [(0.2, 0, False), (0.005, 0, True), (0.2, 1, True)])
def test_a_gyro_free_layout_too_small_for_the_noise_it_meets_gets_one_warning(width, shaking, warns, caplog):
    places = [[x, y, 0] for x in (0, 0.2) for y in (0, width)]
    run = Run(motions.tour(), 10, make_sensors(places, gyro_noise=np.inf))
    run.readings[:, :3] += shaking * np.random.default_rng(0).normal(size=run.readings[:, :3].shape)
    navigator, commentary = Navigator(run.array, service_settings("gyro-free", False)), Commentary()
    for second in np.split(np.arange(len(run.t)), 10):
        navigator.run(run.time_ns[second], run.readings[second])
        commentary.follow(navigator, run.time_ns[second[0]], run.time_ns[second[-1]])
    assert caplog.text.count("too small or flat") == warns
    assert ("about (1.0, 0.0, 0.0)" in caplog.text) or width == 0.2


def test_a_sensor_that_is_left_out_is_named_once_by_its_own_number(caplog):
    run = Run(motions.tour(), 10, make_sensors([[x, y, 0] for x in (0, 0.02) for y in (0, 0.02)]))
    run.readings[len(run.t) // 2 :, :, 2] = np.nan
    navigator, commentary = Navigator(run.array, service_settings("array", False)), Commentary((3, 4, 27, 28))
    for second in np.split(np.arange(len(run.t)), 10):
        navigator.run(run.time_ns[second], run.readings[second])
        commentary.follow(navigator, run.time_ns[second[0]], run.time_ns[second[-1]])
    (warning,) = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert "IMU 27 is left out as dead" in warning


@pytest.mark.parametrize(("also", "warnings"), [(0, 1), (Flag.AT_REST, 0), (Flag.UNAIDED, 0)])
def test_a_heading_that_stays_unknown_in_motion_with_fixes_gets_one_warning(trip, also, warnings, caplog):
    navigator, commentary = Navigator(trip.array), Commentary()
    for second in range(200):
        commentary.follow(navigator, 0, second * 10**9, Flag.HEADING_UNKNOWN | also)
    assert caplog.text.count("heading is still unknown") == warnings

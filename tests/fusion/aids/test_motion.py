import numpy as np
import pytest

from arraynav.fusion import Flag, Settings, smooth
from arraynav.hil import motions
from arraynav.hil.sensor_errors import Errors
from arraynav.hil.signals import TIME, sine, stop_and_go
from arraynav.hil.simulator import make_sensors
from arraynav.tools.report.attitude import tilt_error
from support.filtering import CORNERS, Run, flagged, rms

LAYOUTS = pytest.mark.parametrize("places", [CORNERS, [[0, 0, 0]]], ids=["array", "one"])


@LAYOUTS
def test_bounded_holds_the_tilt_that_plain_integration_loses(places):
    sensors = make_sensors(places, accel_bias=0.02)
    run = Run(motions.tour(go=600), 300, sensors, 100, Errors(gyro_walk=1e-4))
    tilt = {
        motion: np.degrees(
            rms(
                tilt_error(
                    run.navigate(Settings(motion=motion, zero_velocity=motion != "free"))["orientation"],
                    run.truth.orientation,
                )[-6000:]
            )
        )
        for motion in ("free", "bounded")
    }
    assert tilt["bounded"] < min(0.5, tilt["free"] / 3)


@LAYOUTS
def test_foot_finds_stances_too_short_to_be_rests(places):
    stride = motions.move([1, 0, 0], TIME * 2.0) + motions.turn([0, 1, 0], sine(0.8, 1 / 0.6))
    run = Run(stride.timed(stop_and_go(0.3, 0.8, 0.2)), 30, make_sensors(places, accel_bias=0.05), 400)
    start, settings = run.start(), Settings(motion="foot")
    poses = run.navigate(settings, start=start)
    length = run.truth.position[-1, 0]
    assert length > 20 and abs(np.linalg.norm(poses["position"][-1]) - length) < 0.01 * length
    stance_speeds = np.linalg.norm(run.truth.velocity[flagged(poses, Flag.AT_REST)], axis=1)
    assert stance_speeds.max() < 0.25  # as fast as a running foot rolls
    assert run.position_error(run.navigate(start=start))[-1] > 0.2 * length
    smoothed = np.concatenate(list(smooth(run.array, settings, run.blocks(), start)))
    assert rms((smoothed["velocity"] - run.truth.velocity)[:4000]) < rms(
        (poses["velocity"] - run.truth.velocity)[:4000]
    )


def test_bounded_stays_where_it_starts_or_is_put():
    run = Run(motions.carlsson(1.0), 20, make_sensors(CORNERS, accel_bias=0.02), 100)
    far, settings = np.array([900.0, -400.0, 50.0]), Settings(motion="bounded")
    started = run.navigate(settings, start=run.start(position=tuple(far)))
    put = run.navigate(settings, [(10, run.time_ns[10], far, 0.1)])
    for poses in (started, put):
        assert np.linalg.norm(poses["position"][20:] - far, axis=1).max() < 10

import numpy as np
import pytest

from arraynav.fusion import Flag
from arraynav.hil import gaits, motions
from arraynav.hil.signals import sine, step
from arraynav.pipeline.steps import Steps
from support.everyday import Trip
from support.filtering import rms


def on_foot(strides, layout="one", rate_hz=200, seed=0, start=5.0, **arm):
    seconds = start + 2 + sum(stride.swing + stride.stance for stride in strides)
    return Trip(gaits.strides(strides, start, **arm), seconds, layout, rate_hz, seed)


def test_the_simulated_run_has_the_figures_of_real_ones():
    strides = [stride for stride in gaits.outing() if stride.swing == gaits.RUN.swing]
    truth = gaits.strides(strides)(np.arange(5, 45, 0.001))
    assert min(s.stance for s in strides) < 0.06 and 0.17 < max(s.stance for s in strides) < 0.19
    assert 10 < np.linalg.norm(truth.angular_velocity, axis=1).max() < 16
    assert 80 < np.linalg.norm(truth.specific_force(), axis=1).max() < 120
    assert np.gradient(truth.position, 0.001, axis=0)[1:-1] == pytest.approx(truth.velocity[1:-1], abs=0.01)


@pytest.mark.parametrize(
    ("layout", "rate_hz", "seed"), [("one", 200, 10), ("one", 100, 11), ("four", 400, 12)]
)
def test_walking_running_and_stairs_stay_within_a_hundredth_and_each_step_is_told(layout, rate_hz, seed):
    strides = gaits.outing(seed)
    trip = on_foot(strides, layout, rate_hz, seed).go(motion="foot")
    assert trip.error.max() < 0.01 * sum(stride.length for stride in strides)
    assert not trip.resets and trip.speed[trip.at_rest].max() < 0.3

    steps = Steps().feed(trip.poses)
    assert len(steps) == len(strides)
    assert [step.turn for step in steps] == pytest.approx([stride.turn for stride in strides], abs=0.01)
    rows = np.searchsorted(trip.time_ns, [step.time_ns for step in steps])
    turned = np.exp(
        1j * trip.attitude_error(trip.poses)[rows[1:], 2]
    )  # the heading's own error is not a step's
    found, true = (
        np.array([step.displacement for step in steps[1:]]),
        np.diff(trip.truth.position[rows], axis=0),
    )
    error = (found[:, 0] + 1j * found[:, 1]) * turned - true[:, 0] - 1j * true[:, 1]
    # Most of a run's error is one draw of the sensor's, which all its steps share.
    assert 0.2 < rms(error.real / [step.displacement_std[0] for step in steps[1:]]) < 2


def test_steps_are_the_same_however_the_poses_are_cut():
    poses, one_by_one = on_foot(gaits.outing()[17:23]).go(motion="foot").poses, Steps()
    assert (
        [step for k in range(len(poses)) for step in one_by_one.feed(poses[k : k + 1])]
        == Steps().feed(poses)
        != []
    )


@pytest.mark.parametrize("arm", [(-0.14, 0.0, 0.03), (0.03, 0.0, 0.05)], ids=["heel", "toes"])
def test_the_roll_of_a_stance_does_not_tilt_the_track(arm):
    trip = on_foot(gaits.outing(3)[:20] * 3, arm=arm).go(motion="foot")
    assert abs(trip.poses["position"][-1, 2] - trip.truth.position[-1, 2]) < 0.6  # of 84 m
    assert trip.navigator.biases()["roll_arm"][0][0] == pytest.approx(arm[0], abs=0.04)


def test_a_level_floor_holds_the_height_and_allows_stairs():
    trip = on_foot([gaits.WALK] * 30 + [gaits.STAIRS] * 6 + [gaits.WALK] * 30)
    trip.readings[:, 0] += 0.1  # which tilts every step
    free, level = (
        abs(trip.go(motion="foot", level_floor=on).poses["position"][-1, 2] - 6 * gaits.STAIRS.rise)
        for on in (False, True)
    )
    assert level < 0.1 and level < free / 2


@pytest.mark.parametrize(("phase", "seed"), [(0.0, 1), (1.5, 2), (3.0, 0), (4.5, 3)])
def test_a_standing_foots_sway_is_not_learnt_as_bias(phase, seed):
    trip = on_foot([gaits.WALK] * 20, start=3.0, seed=seed)
    sway = motions.turn(motions.Z, sine(0.01, 0.3, phase) * (step(-2, 1) - step(2, 1)))
    trip.readings[:, 3:, 0] += sway(trip.t).angular_velocity
    trip.go(motion="foot")
    assert trip.error.max() < 2.5  # a bias of the sway's size would cost 6 m
    assert trip.covered and not trip.resets


def test_a_foot_that_is_lost_is_found_at_its_next_stances():
    trip = on_foot([gaits.WALK] * 25)
    trip.readings[(trip.t > 10) & (trip.t < 10.2), 0] += 20.0
    trip.go(motion="foot")
    assert np.abs(trip.poses["velocity"] - trip.truth.velocity)[trip.t > 22].max() < 0.2
    assert not (trip.poses["flags"] & Flag.POSITION_LOST).any()

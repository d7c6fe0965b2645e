import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arraynav.fusion import Flag, Navigator, Settings
from arraynav.hil import motions
from arraynav.hil.signals import TIME
from support.filtering import Run, flagged, rms


@pytest.fixture
def drive():
    return Run(motions.vehicle(), 58, rate_hz=100)


@pytest.mark.parametrize("told", [None, 0.0])
@pytest.mark.parametrize("degrees", [0, 90, -135, 170])
@pytest.mark.parametrize(("motion", "std"), [(motions.vehicle(), 0.3), (motions.tour(), 0.02)])
def test_the_heading_converges_from_any_value(motion, std, degrees, told):
    run = Run(motion, 58, rate_hz=100, seed=degrees % 7)
    world = Rotation.from_euler("z", degrees, degrees=True)
    fixes = [(frame, time, world.apply(place) + 500, std) for frame, time, place, _ in run.fixes(10, std)]
    poses = run.navigate(Settings(heading=told), fixes)
    assert flagged(poses, Flag.HEADING_UNKNOWN)[[200, -1]].tolist() == [told is None, False]
    error = (
        world
        * Rotation.from_quat(run.truth.orientation[-1])
        * Rotation.from_quat(poses["orientation"][-1]).inv()
    )
    assert abs(error.as_rotvec()[2]) < min(np.radians(3), 4 * poses["orientation_std"][-1, 2])
    assert np.linalg.norm(poses["position"][-1] - world.apply(run.truth.position[-1]) - 500) < 2 * std


def test_late_fixes_count_at_their_own_time(drive):
    on_time = drive.fixes(10, 0.1)
    late = [(frame + 50, *rest) for frame, *rest in on_time]
    start = drive.start()
    errors = [
        rms(drive.position_error(drive.navigate(None, fixes, start))[2000:]) for fixes in (on_time, late)
    ]
    assert np.linalg.norm(drive.truth.velocity, axis=1).max() * 0.5 > 20 * errors[0]
    assert errors[1] < 1.5 * errors[0]
    assert drive.navigator.fix_counts["accepted"] >= 574 and not drive.navigator.fix_counts["late"]

    drive.navigate(None, [(frame + 70, *rest) for frame, *rest in on_time], start)
    assert drive.navigator.fix_counts["accepted"] == 0 and drive.navigator.fix_counts["late"] == 573


def test_bad_fixes_are_counted_and_change_nothing(drive):
    good = drive.fixes(20, 0.1)
    bad = []
    for frame, time, place, std in good[50:250:20]:
        bad += [
            (frame + 1, time, place, std),
            (frame + 1, time - 10**8, place + 30, std),
            (frame + 2, time + 10**7, (np.nan, 0, 0), std),
            (frame + 2, time + 10**7, place, -1.0),
            (frame + 2, time + 10**7, place[:2], std),
            (frame + 3, time + 2 * 10**7, place + 100, std),
        ]
    clean, poses = drive.navigate(None, good), drive.navigate(None, good + bad)
    assert np.array_equal(poses["position"], clean["position"])
    counted = {name: count for name, count in drive.navigator.fix_counts.items() if count}
    assert counted == {
        "accepted": len(good),
        "duplicate": 10,
        "out_of_order": 10,
        "invalid": 30,
        "rejected": 20,
    }
    assert flagged(poses, Flag.FIX_REJECTED)[1010] and not flagged(poses, Flag.FIX_REJECTED)[1030]


def test_fixes_from_the_far_future_cannot_block_the_queue(drive):
    wrong = [(0, 10**15 + k, (0, 0, 0), 0.1) for k in range(300)]
    good = drive.fixes(20, 0.1)
    assert drive.position_error(drive.navigate(None, wrong + good))[-1] < 0.3
    assert drive.navigator.fix_counts["accepted"] == len(good)


@pytest.mark.parametrize("shift", [0.0, 3000.0])
def test_fixes_are_taken_again_after_a_minute_without(shift):
    run = Run(motions.vehicle(go=150), 120, rate_hz=100)
    fixes = [
        (m, time, place + shift * (m > 5000), std)
        for m, time, place, std in run.fixes(20, 0.3)
        if not 3000 < m < 9000
    ]
    poses = run.navigate(None, fixes)
    assert flagged(poses, Flag.UNAIDED)[8900] and not flagged(poses, Flag.UNAIDED)[9200]
    assert np.linalg.norm(poses["position"] - run.truth.position - shift, axis=1)[9500:].max() < 1.5
    assert abs(run.attitude_error(poses)[-1, 2]) < np.radians(3)
    assert run.navigator.fix_counts["resets"] == (shift > 0)


def test_a_first_fix_that_is_wrong_is_outlived(drive):
    fixes = drive.fixes(20, 0.1)
    fixes[0] = (*fixes[0][:2], fixes[0][2] + 100, 0.1)
    assert drive.position_error(drive.navigate(None, fixes))[1500:].max() < 1.0


@pytest.mark.parametrize(("speed", "std", "shown_by"), [(15.0, 0.3, 1), (0.5, 2.0, 15)])
def test_a_start_at_speed_is_no_rest_once_the_fixes_show_it(speed, std, shown_by):
    run = Run(motions.move([1, 0, 0], TIME * speed), 40, rate_hz=100)
    poses = run.navigate(None, run.fixes(20, std))
    assert run.position_error(poses)[100:].max() < 5 * std
    assert not flagged(poses, Flag.AT_REST)[run.t > shown_by].any()
    assert run.navigator.fix_counts["resets"] == 0


@pytest.mark.parametrize("every", [20, 100])
def test_a_cruise_taken_for_a_rest_gives_way_to_the_first_fixes(every):
    run = Run(motions.move([1, 0, 0], TIME * 15.0), 30, rate_hz=100)
    poses = run.navigate(None, [fix for fix in run.fixes(every, 0.3) if fix[0] >= 500])
    assert run.position_error(poses)[1100:].max() < 3 and not flagged(poses, Flag.AT_REST)[1100:].any()


def test_one_fix_at_rest_holds():
    run = Run(motions.rest(), 20, rate_hz=100)
    poses = run.navigate(None, [(300, run.time_ns[300], (1, 2, 3), 0.01)])
    assert np.abs(poses["position"][300:] - (1, 2, 3)).max() < 0.02 and poses["position_std"][-1].max() < 0.03


def test_a_long_gap_counts_as_time_without_fixes():
    run = Run(motions.rest(), 30, rate_hz=100)
    run.keep((run.t < 5) | (run.t > 25))
    assert flagged(run.navigate(None, run.fixes(20, 0.1)[:25]), Flag.UNAIDED)[[499, 500]].tolist() == [
        False,
        True,
    ]


@pytest.mark.parametrize(("known", "std"), [(True, 0.0), (False, 0.5)])
def test_lever_arm(known, std):
    run, arm = Run(motions.carlsson(1.0), 30, rate_hz=100), (0.4, -0.3, 0.2)
    settings = Settings(lever_arm=arm if known else (0, 0, 0), lever_arm_std=std)
    poses = run.navigate(settings, run.fixes(10, 0.02, lever_arm=arm), run.start())
    assert rms(run.position_error(poses)[1500:]) < 0.03


def test_a_batch_of_fixes_is_the_same_as_one_by_one(drive):
    fixes = drive.fixes(40, 0.1)
    navigator = Navigator(drive.array)
    navigator.add_fixes([fix[1] for fix in fixes], [fix[2] for fix in fixes], 0.1)
    assert navigator.run(drive.time_ns, drive.readings).tobytes() == drive.navigate(None, fixes).tobytes()


def test_a_start_in_motion_ends_honest():
    ratios = []
    for seed in range(4):
        run = Run(motions.carlsson(1.5), 30, seed=seed)
        poses = run.navigate(None, run.fixes(20, 0.02))
        ratios.append((run.attitude_error(poses) / poses["orientation_std"])[-2000:])
    assert 0.4 < rms(ratios) < 1.5


def test_fixes_without_a_height():
    run = Run(motions.tour(), 38, rate_hz=100)
    poses = run.navigate(None, [(*fix[:3], (0.02, 0.02, 1000.0)) for fix in run.fixes(20, 0.02)])
    assert flagged(poses, Flag.AT_REST)[-1] and poses["velocity_std"][2000:].max() < 0.3
    assert rms((poses["position"] - run.truth.position)[2000:, :2]) < 0.02

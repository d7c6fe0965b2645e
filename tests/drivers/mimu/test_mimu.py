"""What the MIMU driver makes of intact packets."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest

from arraynav.drivers.frames import concatenate
from arraynav.errors import InputError
from arraynav.hil.replay import replay
from support.boards import PERIOD, assert_same_frames, chunked, decoded, mimu, packet, packets, resting
from support.shared import shared

COUNT = 9.80665 / 2048
ALL = range(1, 33)


@pytest.mark.parametrize(
    ("capture", "count", "seconds", "saturated"),
    [(1, 37439, 599.01, 1027), (2, 39301, 628.80, 1172), (3, 37541, 600.64, 1159), (4, 38238, 611.79, 1088)],
)
def test_real_captures(capture, count, seconds, saturated):
    board = mimu("3-6,27-30")
    frames = concatenate(replay(shared(f"captures/mimu4444_{capture}.bin"), board))
    assert len(frames.time_ns) == board.counters.frames == count
    assert (frames.time_ns[-1] - frames.time_ns[0]) / 1e9 == pytest.approx(seconds, abs=0.005)
    assert frames.clipped[:, 3:].any(axis=(1, 2)).sum() == saturated
    assert board.counters.dropped_frames == board.counters.checksum_errors == board.counters.restarts == 0
    first_pose = frames.readings[:1000, :3].mean(axis=0)
    assert np.abs(first_pose.T - [-0.02, -9.18, 3.31]).max() < 0.8


def test_a_real_capture_names_its_imu_count():
    with pytest.raises(InputError, match=r"mimu4444_1.bin: the packets hold 8 IMUs, but .* names 32"):
        list(replay(shared("captures/mimu4444_1.bin"), mimu(None)))


def test_geometry():
    sensors = mimu(None).sensors
    millimetres = {3: (-9.45, 9.45, 1), 6: (-9.45, -9.45, -1), 28: (9.45, 9.45, -1), 29: (9.45, -9.45, 1)}
    for number, place in (millimetres | {1: (-9.45, 3.15, 1), 16: (-3.15, -3.15, -1)}).items():
        np.testing.assert_allclose(sensors.positions[number - 1] * 1000, place)


def test_units_axes_and_temperature():
    counts = [[2048, 0, -1024, 164, 0, -82]] * 2
    frames = decoded(mimu("5,6"), packet(7, 128, counts, [340, -3400]))
    g, ten = 9.80665, math.radians(10)
    expected = [[g, 0, -g / 2, ten, 0, -ten / 2], [0, -g, g / 2, 0, -ten, ten / 2]]
    np.testing.assert_allclose(frames.readings[0].T, expected)
    assert frames.temperature.tolist() == [[36, 25]]
    assert frames.time_ns.tolist() == [2000]


def test_missing_imus_read_nan():
    frames = decoded(mimu("3-5"), packet(0, 0, [[-1] * 6, [0] * 6, [0, 0, 0, 0, 0, -1]], [-1, 0, 0]))
    assert np.isnan(frames.readings[0]).all(axis=0).tolist() == [True, True, False]
    assert np.isnan(frames.temperature[0]).tolist() == [True, True, False]


@pytest.mark.parametrize(("limit", "at"), [(None, 32767), (2000, 32767), (500, 8200)])
def test_saturation_is_marked_in_body_axes(limit, at):
    counts = [[32767, 32766, -32768, at - 1, -at, 0]] * 2
    frames = decoded(mimu("3,4", gyro_limit_dps=limit), packet(0, 0, counts))
    assert frames.clipped[0].T.astype(int).tolist() == [[1, 0, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0]]
    assert frames.readings[0, 4, 0] == pytest.approx(-math.radians(at / 16.4))


def test_mounting_and_a_single_axis():
    sensor = [{"number": 5, "axis": [0, 2, 0], "position": [0.1, 0, 0]}]
    board = mimu("3,5", rpy_deg=[0, 0, 90], position=[0, 0, 1], sensor=sensor, first_sensor=11)
    frames = decoded(board, packet(0, 0, [[100, 200, 300, 32767, 0, 0]] * 2))
    assert board.sensors.numbers == (13, 15)
    np.testing.assert_allclose(board.sensors.positions[1], [0, 0.1, 1])
    np.testing.assert_allclose(frames.readings[0, :3].T / COUNT, [[-200, 100, 300], [-200, 0, 0]])
    assert np.isnan(frames.readings[0, 3:, 1]).all()
    assert np.argwhere(frames.clipped[0]).tolist() == [[4, 0]]


@pytest.mark.parametrize("swapped", [(), (1,), (31,), (1, 31)])
def test_swapped_pairs_are_put_back_from_the_first_frame(swapped):
    rng = np.random.default_rng(0)
    counts = np.array([resting(ALL, rng) for _ in range(40)])
    order = np.arange(32)
    for first in swapped:
        order[[first - 1, first]] = first, first - 1
    straight, sent = (
        b"".join(packet(i, i * PERIOD, row[index], index.tolist()) for i, row in enumerate(counts))
        for index in (np.arange(32), order)
    )
    board = mimu(None)
    assert_same_frames(decoded(board, chunked(sent, rng)), decoded(mimu(None), straight))
    assert [pair[0] for pair in board.swaps.swapped] == list(swapped)


def test_a_swap_that_gravity_hides_is_found_once_the_board_turns():
    numbers, rng = (2, 1, 3, 4), np.random.default_rng(0)
    forces = [(1448, -1448, 0)] * 40 + [(0, 0, 2048)] * 40
    data = b"".join(packet(i, i * PERIOD, resting(numbers, rng, force)) for i, force in enumerate(forces))
    frames = decoded(mimu("1-4"), data)
    assert_same_frames(decoded(mimu("1-4"), chunked(data, rng)), frames)
    assert frames.readings[48:, 2].min() > 9.7


def test_one_imu_of_a_swapped_pair_is_turned():
    frames = decoded(mimu("1,3"), packet(0, 0, resting((2, 3))))
    np.testing.assert_allclose(frames.readings[0, :, 0], frames.readings[0, :, 1])


def test_the_protocol_documents_packet_has_its_first_pair_swapped():
    data = bytes.fromhex(
        "aa19d6343d78025e007f0002f7a60001ffea00090009ff6407acfff5fff0fffbffefff77"
        "079d0011000100260095fff8f7d2fff5fff200191b82"
    )
    for model in ("mimu4444", "mimu22bt"):
        assert decoded(mimu("1-4", model), data).readings[0, 2].min() > 9.3


@pytest.mark.parametrize(
    ("held", "warm", "named", "message"),
    [
        (32, False, 8, "32 IMUs, but"),
        (1, False, 2, "1 IMU, but"),
        (8, True, 4, "8 IMUs with temperature, but"),
        (7, False, 6, "7 IMUs, but"),
        (6, True, 7, "6 IMUs with temperature, but"),
        (28, False, 24, "28 IMUs, but"),
    ],
)
def test_a_wrong_list_is_told_how_many_imus_there_are(held, warm, named, message):
    data = b"".join(packets(10, range(1, held + 1), warm=warm))
    with pytest.raises(InputError, match=f"the packets hold {message} .* names {named}"):
        decoded(mimu(f"1-{named}"), data)
    assert len(decoded(mimu(f"1-{held}"), data).time_ns) == 10


def test_a_live_board_with_a_wrong_list_is_refused_at_once():
    board = mimu("3-8")
    with pytest.raises(InputError, match="hold 4 IMUs"):
        for data in packets(100):
            board.decode(data, 0)


def test_what_is_no_capture_is_refused_without_reading_it_all():
    board, noise = mimu(), np.random.default_rng(0).bytes(1 << 20)
    with pytest.raises(InputError, match="not a capture of a mimu4444 board: its first 4 MiB"):
        for _ in range(6):
            board.decode(noise)
    with pytest.raises(InputError, match="not a capture"):
        mimu().finish()


def test_a_rate_that_the_board_lacks_matters_only_live():
    board = mimu(rate_hz=400)
    assert len(decoded(board, packets(3)).time_ns) == 3
    with pytest.raises(InputError, match="rate_hz = 400 is not a rate"):
        board.handshake()
    start = mimu("1-4", rate_hz=62.5, temperature=True).handshake()[-1].send
    assert start.hex(" ") == "28 00 00 00 0f c5 00 fc"


def test_decoding_needs_no_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    blocked = {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    blocked["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserProvidedCacheLocator"
    code = (
        "from arraynav.drivers.mimu.board import *; board = Mimu22bt(BoardSettings(model='mimu22bt'));"
        "board.prepare(); print(board._convert.stats.cache_path)"
    )
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | blocked, capture_output=True)
    assert done.stdout.strip() == b"None", done.stderr

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from arraynav.drivers.registry import make_board, make_boards
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.number_lists import format_numbers


def board(model="mimu4444", **keys):
    return BoardSettings(model=model, **keys)


@pytest.mark.parametrize("given", ["3-6,27", " 27, 3 - 6", [3, 4, 5, 6, 27], ["3-6", 27]])
def test_lists_of_imus(given):
    assert board(imus=given).imus == (3, 4, 5, 6, 27)
    assert format_numbers(board(imus=given).imus) == "3-6,27"


def test_three_ways_to_give_a_rotation_agree_with_scipy():
    rotation = Rotation.from_euler("xyz", [10, -70, 130], degrees=True)
    quaternion, matrix = rotation.as_quat().tolist(), rotation.as_matrix().tolist()
    for keys in ({"rpy_deg": [10, -70, 130]}, {"orientation": quaternion}, {"orientation": matrix}):
        np.testing.assert_allclose(board(**keys).rotation(), matrix, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"imus": "0-3"}, "must rise"),
        ({"imus": "6-3"}, "must rise"),
        ({"imus": "1-4,4"}, "names 4 twice"),
        ({"imus": ""}, "not a list"),
        ({"rate": 500}, "Extra inputs"),
        ({"rate_hz": float("nan")}, "finite"),
        ({"rate_hz": True}, "not true or false"),
        ({"range_g": 2}, "range_g does not apply to model 'mimu4444'"),
        ({"model": "bma180", "sensor": [{"number": 1, "gyro_noise": 1}]}, "gyro_noise does not apply"),
        ({"model": "csv", "accel_unit": "furlongs"}, "not one of m/s2, g"),
        ({"orientation": [0, 0, 90]}, "angles go in rpy_deg"),
        ({"orientation": [0, 0, 1, 1]}, "unit quaternion"),
        ({"orientation": [[1, 0, 0], [0, 1, 0], [0, 0, -1]]}, "right-handed"),
        ({"orientation": [0, 0, 0, 1], "rpy_deg": [0, 0, 0]}, "not both"),
        ({"sensor": [{"number": 1, "axis": [0, 0, 0]}]}, "a direction"),
        ({"sensor": [{"number": 1}, {"number": 1}]}, "two entries"),
    ],
)
def test_bad_settings_are_refused_by_cause(keys, message):
    with pytest.raises(ValidationError, match=message):
        board(**keys)


def test_settings_survive_being_stored():
    settings = board(imus="3-6", rpy_deg=[0, 0, 90], sensor=[{"number": 3, "axis": [1, 0, 0]}])
    assert BoardSettings.model_validate_json(settings.model_dump_json()) == settings


def test_a_sensors_noise_overrides_its_boards():
    sensors = make_board(
        board(imus="1-2", accel_noise=0.1, sensor=[{"number": 2, "accel_noise": 0.2}])
    ).sensors
    assert sensors.accel_noise.tolist() == [0.1, 0.2]


def test_several_boards_get_distinct_numbers_and_names():
    boards = make_boards([board(imus="3-4"), board(imus="1-2"), board("mimu22bt", first_sensor=101)])
    assert [one.sensors.numbers for one in boards] == [(3, 4), (5, 6), (101, 102, 103, 104)]
    assert [one.name for one in boards] == ["mimu4444-1", "mimu4444-2", "mimu22bt"]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([board("mimu444")], "did you mean 'mimu4444'"),
        ([board("mimu22bt", imus="3-6")], "imus names sensor 5, but this mimu22bt board has only 1-4"),
        ([board(), board(first_sensor=32)], "both have sensor 32"),
        ([board(name="a"), board(name="a")], "two boards are named"),
    ],
)
def test_impossible_boards_are_refused(entries, message):
    with pytest.raises(InputError, match=message):
        make_boards(entries)

"""`[[aiding.source]]`, gravity and the ways to state noise."""

import math
import sys

import pytest

from arraynav.drivers.registry import make_board
from arraynav.errors import InputError
from arraynav.pipeline.config import Config, Origin, load_config
from arraynav.pipeline.declination import Compasses
from arraynav.pipeline.navigation import settings_of
from arraynav.pipeline.source_config import plain_source
from arraynav.replay.capture import Capture

BOARD = '[[board]]\nmodel = "mimu22bt"\n'
SOURCE = "[[aiding.source]]\n"
KALIBR = """accelerometer_noise_density: 0.002
accelerometer_random_walk: 3.0e-3
gyroscope_noise_density: 1.6e-4
gyroscope_random_walk: 2e-5
update_rate: 200.0
"""


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "a.toml").write_text(BOARD + text)
        return load_config(tmp_path / "a.toml")

    return loaded


def settings(config):
    return settings_of(config, make_board(config.board[0]).sensors, False)


def test_sources_reach_the_filter_and_survive_a_recording(load, tmp_path):
    config = load(
        '[aiding]\nmotion = "Wheeled"\naxle = [-1, 0, -0.5]\n'
        f'{SOURCE}kind = "Body velocity"\nfile = "flow.csv"\n'
        "std = [0.1, 0.2, 0.3]\ndelay = 0,05\ndelay_std = 0.01\n"
        f'{SOURCE}kind = "heading"\nname = "Mast"\nstd_deg = 3\n'
        f'{SOURCE}kind = "magnetic"\ndeclination_deg = -9\nstd = 2\nlever_arm = [1, 2, 3]\n'
    )
    found = settings(config)
    flow, mast, compass = found.sources
    assert (found.motion, found.axle, config.aiding.source[0].file) == (
        "wheeled",
        (-1, 0, -0.5),
        tmp_path / "flow.csv",
    )
    assert (flow.kind, flow.name, flow.delay, flow.delay_std) == (
        "body_velocity",
        "body_velocity",
        0.05,
        0.01,
    )
    assert (mast.name, compass.lever_arm, compass.declination) == ("Mast", (1, 2, 3), math.radians(-9))
    assert [own.usual_std() for own in config.aiding.source] == [
        (0.1, 0.2, 0.3),
        (math.radians(3),),
        (2, 2, 2),
    ]
    assert Config.model_validate(config.model_dump(mode="json", exclude_defaults=True)) == config


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name = "a"', "line 5: a source needs a kind"),
        ('kind = "sped"', "line 6: kind cannot be 'sped': did you mean 'speed'"),
        ('kind = "speed"', "line 5: two speed sources are called 'speed'"),
        ('kind = "height"\nstd = [1, 2, 3]', "line 7: std of a height is one number$"),
        ('kind = "height"\nstd = 0', "line 7: .*greater than 0"),
        ('kind = "height"\nstd = nan', "line 7: .*cannot be nan"),
        ('kind = "height"\ndeclination_deg = 1', "line 7: declination_deg is for .*'magnetic'"),
        ('kind = "heading"\nstd = 2', "line 7: .*for degrees, write std_deg"),
        ('kind = "heading"\nstd = 0.1\nstd_deg = 2', "line 8: give std or std_deg"),
        ('kind = "height"\nlever_arm = [1]', "line 7: .*too few values"),
        ('kind = "height"\ndelays = 1', "line 7: unknown key 'delays': did you mean 'delay'"),
        (SOURCE.join(f'kind = "position"\nname = "{k}"\n' for k in range(16)), "line 50: .*at most 16"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, text, message):
    with pytest.raises(InputError, match=message):
        load(f'{SOURCE}kind = "speed"\n{SOURCE}{text}')


def test_the_receiver_has_sources_unless_they_are_configured_or_off(load):
    receiver = '[aiding.nmea]\nport = "gnss"\n'
    antenna = f'{SOURCE}kind = "position"\nname = "nmea"\nlever_arm = [0, 0, 2]\n'
    found = settings(load(f'{receiver}{antenna}{SOURCE}kind = "heading"\nname = "nmea"\ndelay = 0.1')).sources
    assert [(own.kind, own.lever_arm, own.delay) for own in found] == [
        ("position", (0, 0, 2), 0),
        ("heading", None, 0.1),
        ("velocity", (0, 0, 2), 0),
    ]
    assert settings(load(receiver + "velocity = false\nheading = false")).sources == ()


def test_gravity_is_normal_unless_it_is_stated(load):
    pole = "[aiding.origin]\nlatitude_deg = 90\nlongitude_deg = 0\n"
    unset, stated = load(pole), load(pole + "[filter]\ngravity = 9.81")
    assert (settings(unset).normal_gravity, settings(unset).origin) == (True, (90, 0, 0))
    assert (unset.gravity, load("").gravity) == (pytest.approx(9.8321849), 9.81)
    again = Config.model_validate(stated.model_dump(mode="json", exclude_defaults=True))
    assert (settings(again).normal_gravity, again.gravity) == (False, 9.81)


@pytest.mark.parametrize(("rate", "band"), [(1000, 1000), (62.5, 250)])
def test_a_density_becomes_the_deviation_of_a_sample(load, rate, band):
    keys = f"rate_hz = {rate}\naccel_noise_density_ug = 400\ngyro_noise_density = 1e-4\n"
    keys += "[[board.sensor]]\nnumber = 2\naccel_noise = 0.5\ngyro_noise_density_dps = 0.01"
    sensors = make_board(load(keys).board[0]).sensors
    assert sensors.accel_noise[:2] == pytest.approx([400e-6 * 9.80665 * band**0.5, 0.5])
    assert sensors.gyro_noise[:2] == pytest.approx([1e-4 * band**0.5, math.radians(0.01) * band**0.5])
    with pytest.raises(InputError, match="give gyro_noise or gyro_noise_density, not both"):
        load("gyro_noise = 1\ngyro_noise_density = 1")


def test_kalibr_gives_a_live_board_what_the_keys_do_not(load, tmp_path):
    pytest.importorskip("yaml")
    (tmp_path / "imu.yaml").write_text(KALIBR)
    config = load('kalibr = "imu.yaml"\ngyro_noise = 0.01\n[filter]\naccel_bias_walk = 0.1')
    sensors, found = make_board(config.board[0]).sensors, settings(config)
    assert (sensors.accel_noise[0], sensors.gyro_noise[0]) == pytest.approx((0.002 * 500**0.5, 0.01))
    assert (found.accel_bias_walk, found.gyro_bias_walk) == pytest.approx((0.1, 2e-5))
    assert "yaml" not in config.model_dump_json()


def test_a_log_takes_densities_at_its_own_rate_and_kalibrs_walks(tmp_path):
    pytest.importorskip("yaml")
    (tmp_path / "imu.yaml").write_text(KALIBR)
    rows = "".join(f"{k / 100},0,0,9.81,0,0,0\n" for k in range(100))
    (tmp_path / "imu.csv").write_text("time_s,ax,ay,az,gx,gy,gz\n" + rows)
    board = {"model": "csv", "kalibr": tmp_path / "imu.yaml", "gyro_noise_density": 1e-3}
    capture = Capture(tmp_path / "imu.csv", Config.model_validate({"board": [board]}))
    found = settings_of(capture.config, capture.sensors, False)
    assert (capture.sensors.accel_noise[0], capture.sensors.gyro_noise[0]) == pytest.approx((0.02, 0.01))
    assert (found.accel_bias_walk, found.gyro_bias_walk) == pytest.approx((3e-3, 2e-5))


def test_the_declination_is_the_models_at_the_time_of_the_readings(caplog, monkeypatch):
    pytest.importorskip("pygeomag")
    compass, place = [plain_source("magnetic", "c")], Origin(latitude_deg=80, longitude_deg=0)
    # Near the pole it drifts by half a degree a year.
    in_2022, in_2017 = (Compasses(compass, unix_s).declination_deg(place) for unix_s in (1.65e9, 1.49e9))
    assert in_2022 - in_2017 == pytest.approx(2.5, abs=0.5)
    melbourne = Origin(latitude_deg=-37.87, longitude_deg=144.68)
    assert Compasses(compass).declination_deg(melbourne) == pytest.approx(11.8, abs=1)
    assert Compasses(compass).declination_deg(None) == 0
    monkeypatch.setitem(sys.modules, "pygeomag", None)
    assert Compasses(compass).declination_deg(melbourne) == 0 and "arraynav[compass]" in caplog.text

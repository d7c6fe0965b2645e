"""The sources' files, geodetic fixes, and the poses on a map."""

import json
import math
import shutil
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest

from arraynav.cli.main import main
from arraynav.errors import InputError
from arraynav.fusion.measurement import Measurement
from arraynav.pipeline.config import Config, load_config
from arraynav.pipeline.kinds import KINDS
from arraynav.replay.aids import Aids
from arraynav.replay.capture import Capture
from arraynav.replay.source_file import SourceFile
from support.service import read_csv

ORIGIN = 59.35, 18.07, 45.0
CAR = """[[board]]
model = "mimu22bt"
rate_hz = 62.5
[aiding]
motion = "wheeled"
[[aiding.source]]
kind = "position"
name = "gnss"
lever_arm = [1, 0.5, 1]
delay = 0.8
[[aiding.source]]
kind = "speed"
lever_arm = [0, 0.7, 0]
[[aiding.source]]
kind = "magnetic"
declination_deg = 20
"""


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("car")
    (folder / "given.toml").write_text(CAR)
    line = f"simulate -o {folder}/car.bin -c {folder}/given.toml --motion vehicle --seconds 50 --source all"
    assert main([*line.split(), "--outage", "35", "15"]) == 0
    return folder


@pytest.fixture
def replay(simulated, tmp_path, monkeypatch, capsys):
    shutil.copytree(simulated, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(options, status=0):
        capsys.readouterr()
        assert main(f"replay car.bin -c car.config.toml --json {options}".split()) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def off(poses, columns=("px", "py", "pz")):
    truth = read_csv("car.truth.csv")
    return np.linalg.norm([poses[name] - truth[name] for name in columns], axis=0)


@pytest.mark.parametrize("smooth", ["", "--smooth"])
def test_every_kind_is_replayed_from_its_file_beside_late_fixes(replay, smooth):
    result = replay(f"--fixes car.fixes.csv -o poses.csv {smooth}")
    sources = {source["kind"]: source for source in result["sources"]}
    assert set(sources) == set(KINDS) and sources["position"]["name"] == "gnss"
    assert all(own["accepted"] > 0.8 * own["rows"] > 200 for own in sources.values()), sources
    assert result["origin"] is None and abs(result["mounting"]["yaw"]["value"]) < 0.02
    poses = read_csv("poses.csv")
    assert len(poses.dtype.names) == 24
    assert off(poses)[1200:2100].max() < 0.25 and off(poses)[-1] < 2


def write_geodetic_fixes():
    """The first two are what receivers send before they have a fix."""
    rows = np.loadtxt("car.fixes.csv", delimiter=",", skiprows=1)
    rows[:, 1:4] = np.column_stack(pymap3d.enu2geodetic(*rows[:, 1:4].T, *ORIGIN))
    rows[:2, 1:3] = (0, 0), (10, 10)
    np.savetxt(
        "gnss.csv", rows, "%.10f", ",", header="time_s,Latitude (deg),Longitude (deg),height,std", comments=""
    )
    return rows


def test_geodetic_fixes_set_the_origin_and_put_the_poses_on_a_map(replay):
    fixes = write_geodetic_fixes()
    result = replay("--fixes gnss.csv -o poses.csv")
    assert list(result["origin"].values())[:2] == pytest.approx(fixes[2, 1:3].tolist(), abs=1e-9)
    assert result["fixes"]["invalid"] == 2
    poses = read_csv("poses.csv")
    assert poses.dtype.names[23:] == ("flags", "latitude_deg", "longitude_deg", "height")
    places = [poses[name] for name in poses.dtype.names[24:]]
    assert (
        off(dict(zip(("px", "py", "pz"), pymap3d.geodetic2enu(*places, *ORIGIN), strict=True)))[
            1200:2100
        ].max()
        < 0.25
    )

    replay("--fixes gnss.csv -o track.geojson")
    with open("track.geojson") as file:
        line = json.load(file)["features"][0]["geometry"]["coordinates"]
    last = [column[-1] for column in places]
    assert 480 < len(line) < 505 and line[-1][:2] == pytest.approx([last[1], last[0]], abs=1e-9)

    replay("--fixes gnss.csv -o track.gpx --start-time 1700000000")
    points = ElementTree.parse("track.gpx").findall(".//{http://www.topografix.com/GPX/1/1}trkpt")
    elevation, time, geoid = (child.text for child in points[-1])
    assert len(points) == len(line) and float(points[-1].get("lat")) == line[-1][1]
    assert float(elevation) + float(geoid) == pytest.approx(last[2], abs=2e-3)
    assert (time, float(geoid)) == ("2023-11-14T22:14:09.984000Z", pytest.approx(23, abs=1.5))


def test_a_map_needs_an_origin_and_an_output_spares_the_sources_files(replay):
    assert "[aiding.origin]" in replay("-o track.gpx", 2)
    assert "is an input" in replay("-o car.speed.csv", 2)


def test_a_file_on_another_clock_is_counted_and_warned_of(replay, tmp_path, caplog):
    (tmp_path / "car.speed.csv").write_text("time_s,speed\n1,nan\nnan,1\n1000,2\n999,2\n")
    speed = replay("-o poses.csv")["sources"][1]
    counts = [
        speed[key] for key in ("rows", "invalid", "bad_time", "after_the_end", "out_of_order", "accepted")
    ]
    assert counts == [4, 1, 1, 2, 1, 0] and "no row of" in caplog.text
    assert np.isfinite(np.loadtxt("poses.csv", delimiter=",", skiprows=1)).all()


def rows_of(tmp_path, kind, text):
    (path := tmp_path / "a.csv").write_text(text)
    return [(*row.value, *row.std) for row in SourceFile(path, kind)]


@pytest.mark.parametrize(
    ("kind", "text", "row"),
    [
        ("heading", "time_s,heading_deg,std\n0,90,180", (math.pi / 2, math.pi)),
        ("heading", "Time (s);Heading (°)\n0;22,5\n", (math.pi / 8, math.nan)),
        ("velocity", "time_s,vx,vy,vz,std\n0,1,2,,0.5\n", (1, 2, math.nan, 0.5, 0.5, 0.5)),
        ("magnetic", "time_s,mx [µT],my [uT],mz,mx_std,my_std,mz_std\n0,1,2,3,4,5,6", (1, 2, 3, 4, 5, 6)),
        ("speed", "speed (m/s),time_s,speed_std\n-2,0,1", (-2, 1)),
    ],
)
def test_columns(tmp_path, kind, text, row):
    assert rows_of(tmp_path, kind, text) == [pytest.approx(row, nan_ok=True)]


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("speed", "time_s,speed (km/h)\n0,1", "line 1: .* must be in m/s"),
        ("speed", "time_s,speed\n0,1\n1,fast\n", "a.csv, line 3: 'fast'"),
        ("heading", "time_s,heading\n0,1", "no column 'heading_deg'"),
        ("position", "time_s,x,y,z,x_std\n0,1,2,3,4", "no column 'y_std'"),
        ("position", "time_s,latitude_deg,longitude_deg\n0,1,2", "no column 'height'"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, kind, text, message):
    with pytest.raises(InputError, match=message):
        rows_of(tmp_path, kind, text)


@pytest.mark.parametrize(
    ("start", "stamp", "warned"), [(0.01, 0.5, False), (0.3, 0.5, False), (1e3, 0.2, True)]
)
def test_a_sources_file_is_on_the_logs_clock_unless_it_cannot_be(tmp_path, caplog, start, stamp, warned):
    rows = "".join(f"{start + k / 100:.2f},0,0,9.81,0,0,0\n" for k in range(100))
    (tmp_path / "imu.csv").write_text("time_s,ax,ay,az,gx,gy,gz\n" + rows)
    (tmp_path / "speed.csv").write_text(f"time_s,speed,std\n{stamp},0,\n")
    source = {"kind": "speed", "file": tmp_path / "speed.csv", "std": 0.7}
    config = Config.model_validate({"board": [{"model": "csv"}], "aiding": {"source": [source]}})
    (found,) = (item for item in Aids(Capture(tmp_path / "imu.csv", config)) if isinstance(item, Measurement))
    assert found == ("speed", "speed", round(1e9 * (stamp + start * warned)), (0,), (0.7,))
    assert ("counted from the first frame" in caplog.text) == warned


def test_a_compass_without_a_declination_gets_that_of_the_first_fix(replay, tmp_path):
    pytest.importorskip("pygeomag")
    write_geodetic_fixes()
    path = tmp_path / "car.config.toml"
    path.write_text(path.read_text().replace("declination_deg = 20.0", ""))
    found = [
        Aids(Capture(tmp_path / "car.bin", load_config(path)), fixes).config.aiding.source[2].declination_deg
        for fixes in (None, tmp_path / "gnss.csv")
    ]
    assert found[0] == 0 and 7 < found[1] < 12

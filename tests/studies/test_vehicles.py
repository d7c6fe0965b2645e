import json

import pytest

from arraynav.cli.main import main
from arraynav.studies.vehicle_recording import VehicleRecording
from support.shared import shared


def test_a_real_car_with_wheels_and_speed_beside_python_ins(capsys, tmp_path):
    assert (
        main(
            [
                "study",
                "vehicles",
                str(shared("recordings/vehicles/highway_car")),
                "--json",
                "--plots",
                str(tmp_path),
            ]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)["recordings"]["highway_car"]
    assert (
        found["aided"]["outage_m"] < 1.4 and found["wheeled"]["outage_m"] < 40 < found["default"]["outage_m"]
    )
    assert found["aided"]["python_ins_m"] < 10 and (tmp_path / "vehicles.png").exists()


FILES = {
    "default.toml": '[[board]]\nmodel = "csv"\n',
    "about.json": '{"settle_s": 1, "outages": {"a": [[1, 2]]}}',
    "fixes.csv": "time_s,x,y,z,std\n0,1.5,0,0,1\n2,2.5,0,0,1\n3,3.5,0,0,1\n",
    "truth.csv": "time_s,px,py,pz,vx,vy,vz\n0,0,0,0,0,0,0\n2,7,0,0,0,0,0\n3,9,0,0,0,0,0\n",
}


def write(folder, changed):
    for name, text in (FILES | changed).items():
        (folder / name).write_text(text)


def test_a_recording_is_read_by_its_headers_as_a_spreadsheet_saves_it(tmp_path):
    write(tmp_path, {"fixes.csv": "std;Time_s;x;y;z\r\n1;0;1,5;0;0\r\n1;3;3,5;0;0\r\n1;2;2,5;0;0\r\n"})
    recording = VehicleRecording.read(tmp_path)
    (spans,) = recording.outages
    assert recording.kept(spans).tolist() == [[0, 1.5, 0, 0, 1], [3, 3.5, 0, 0, 1]]
    assert recording.ends(spans)[:, :2].tolist() == [[2, 7]]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("about.json", "{", "line 1: not valid JSON"),
        ("about.json", "[]", "must give"),
        ("about.json", '{"settle_s": 1, "outages": {}}', "must give"),
        ("about.json", '{"settle_s": 1, "outages": {"a": [1, 2]}}', "must give"),
        ("about.json", '{"settle_s": 1, "outages": {"a": [[2, 1]]}}', "must give"),
        ("about.json", '{"settle_s": 1, "outages": {"a": [[2, 9]]}}', "9 s is not within"),
        ("fixes.csv", "time_s,latitude_deg,longitude_deg,height\n0,59,18,0\n", "must have the columns"),
        ("truth.csv", "time_s,px,py,pz,vx,vy,vz\n0,,0,0,0,0,0\n", "no complete row"),
        ("truth.csv", "time_s,px,py,pz,vx,vy,vz,qx,qy,qz,qw\n3" + ",0" * 10 + "\n", "unit length"),
    ],
)
def test_a_faulty_recording_is_refused_with_its_file(capsys, tmp_path, name, text, cause):
    write(tmp_path, {name: text})
    assert main(["study", "vehicles", str(tmp_path), "--json"]) == 2
    said = capsys.readouterr().err
    assert name in said and cause in said


def test_a_folder_without_recordings_is_refused(capsys, tmp_path):
    assert main(["study", "vehicles", str(tmp_path), "--json"]) == 2
    assert "holds no recording" in capsys.readouterr().err

"""Every command that needs no service, with each of its flags and `--json` keys."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

SUBSCRIBING = "--server-key --client-key"
FLAGS = {
    "allan": "-c --config -o --output --plot --kalibr --imu --json",
    "bench": "--quick --json",
    "calibrate": "-c --config -o --output --warm-up --json",
    "decode": "-c --config -o --output --raw --json",
    "demo": "--board --imus --seconds --unaided --seed --speed --view --json mimu4444 mimu22bt bma180",
    "doctor": "-c --config --seconds --json",
    "emulate": "--motion -c --config --board --link --speed --seed --json",
    "identify": "-c --config -o --output --imu --latitude --gains --gravity --json",
    "init": "-o --output --port --model --force --json",
    "install": "--realtime --uninstall -n --dry-run --root",
    "keys": "NAME",
    "layout": "-c --config --suggest --box --single-axis --spacing --turn-dps -o --output --json",
    "listen": f"{SUBSCRIBING} -t --topic -n --count --newest --timeout --json",
    "record": "-c --config -o --output --seconds --json",
    "replay": "-c --config -o --output --format --start-time --fixes --smooth --json csv tum mcap ros2 euroc",
    "report": "-c --config -o --output --fixes --truth --start-time --align --json auto start none",
    "run": "-c --config --no-wait -q --quiet",
    "simulate": "-o --output -c --config --board --imus --rate --motion --seconds --errors --fix-rate "
    "--fix-std --outage --seed --json mimu4444 mimu22bt bma180 none basic realistic "
    "tour rest vehicle spin shake calibration carlsson-low carlsson-high",
    "soak": "-c --config --hours --fault-every --seed --json",
    "view": f"{SUBSCRIBING} --host --port --open",
}
SIMULATED = ["carlsson", "spin", "tan", "schopp", "spielvogel", "age", "health"]
RECORDED = {"real": "truth", "captures": "captures", "calibration": "captures"}
FLAGS |= {f"study {name}": "--runs --seed --plots --json" for name in SIMULATED}
FLAGS |= {f"study {name}": "folder --plots --json" for name in RECORDED}
POSE_COLUMNS = (
    "time_s,px,py,pz,vx,vy,vz,qx,qy,qz,qw,wx,wy,wz,"
    "px_std,py_std,pz_std,vx_std,vy_std,vz_std,rx_std,ry_std,rz_std,flags"
)
SHARED = Path(os.environ.get("ARRAYNAV_SHARED", Path(__file__).resolve().parents[3] / "shared"))

slow = pytest.mark.skipif(not os.environ.get("ARRAYNAV_SLOW"), reason="slow: set ARRAYNAV_SLOW=1")


def lines(path):
    return Path(path).read_text().splitlines()


def is_png(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def test_every_flag_and_choice_is_offered(arraynav):
    for command, flags in FLAGS.items():
        offered = set(re.findall(r"[-\w]+", arraynav(f"{command} --help")))
        assert not set(flags.split()) - offered, command
    assert re.match(r"arraynav \d", arraynav("--version"))


def test_exit_statuses(arraynav):
    for line in ("replay absent.bin -c init.toml -o out.csv", "run -c log.csv", "decode --no-such-flag"):
        assert arraynav(line, [2]) == ""
    assert arraynav("listen ipc://nobody --timeout 0.01", [1]) == ""


def test_simulate_and_report(arraynav, promised):
    line = (
        "simulate -o sim.bin --board mimu22bt --imus 1-4 --rate 125 --motion shake --seconds 5 "
        "--errors realistic --fix-rate 5 --fix-std 0.02 --outage 1 1 --seed 3 --json"
    )
    made = promised("simulate", arraynav(line))
    assert (made["frames"], made["fixes"]) == (625, 20)
    assert lines("sim.fixes.csv")[0] == "time_s,x,y,z,std"
    assert lines("sim.truth.csv")[0].startswith(POSE_COLUMNS)
    line = (
        "report sim.bin -c sim.config.toml -o sim.html --fixes sim.fixes.csv --truth sim.truth.csv "
        "--start-time 0 --align none --json"
    )
    assert promised("report", arraynav(line))["error"]["position_m"]["rms"] < 0.2
    assert "<html" in Path("sim.html").read_text()


def test_each_format_of_replay(arraynav):
    arraynav("simulate -o sim.bin --imus 3-6 --rate 125 --seconds 0.2")
    for output in ("a.csv", "a.tum --start-time 100", "a.mcap", "bag --format ros2", "b.csv --format euroc"):
        arraynav(f"replay sim.bin -c sim.config.toml -o {output}")
    assert lines("a.csv")[0].startswith(POSE_COLUMNS) and len(lines("a.csv")) == 26
    assert np.loadtxt("a.tum").shape == (25, 8) and np.loadtxt("a.tum")[0, 0] == 100
    time_ns, *_, up = np.loadtxt("b.csv", delimiter=",", skiprows=1)[-1]
    assert time_ns == 192e6 and up == pytest.approx(9.81, abs=0.5)
    with open("a.mcap", "rb") as file:
        found = {(channel.topic, schema.name) for schema, channel, _ in make_reader(file).iter_messages()}
    assert found >= {
        ("/pose", "foxglove.PoseInFrame"),
        ("/tf", "foxglove.FrameTransform"),
        ("/state", "arraynav.State"),
    }
    with AnyReader([Path("bag")]) as bag:
        assert {(topic.topic, topic.msgtype) for topic in bag.connections} >= {
            ("/odom", "nav_msgs/msg/Odometry"),
            ("/imu/data", "sensor_msgs/msg/Imu"),
            ("/tf", "tf2_msgs/msg/TFMessage"),
        }


def test_calibrate(arraynav, promised):
    board = "--imus 3-6 --rate 62.5 --errors realistic"
    arraynav(f"simulate -o poses.bin --motion calibration {board}")
    arraynav(f"simulate -o warm.csv --motion rest --seconds 100 {board}")
    line = "calibrate poses.bin --warm-up warm.csv -c poses.config.toml -o new.json --json"
    gravity = promised("calibrate", arraynav(line))["residuals"]["gravity_norm"]
    assert gravity["after"] < gravity["before"] / 3
    assert json.loads(Path("new.json").read_text())["format"] == "arraynav-calibration"


def test_allan(arraynav, promised):
    arraynav("simulate -o still.bin --imus 3-4 --rate 62.5 --motion rest --seconds 20")
    line = "allan still.bin -c still.config.toml -o new.json --plot a.png --kalibr imu.yaml --imu 3 --json"
    density = promised("allan", arraynav(line))["imus"]["3"]["gyro"]["density"]
    assert density == pytest.approx(0.003 / 62.5**0.5, rel=0.3)
    assert is_png("a.png") and "gyroscope_noise_density" in Path("imu.yaml").read_text()


def test_identify(arraynav, promised):
    line = "identify walk.mcap -c service.toml --imu 3 --latitude 39 --gains 1 0.01 2 1e-6 -o out.csv --json"
    assert promised("identify", arraynav(line))["imu"] == 3 and len(lines("out.csv")) > 1
    rows = "".join(f"{k / 100},0,0,9.8,0,0,0,0,0,0,1\n" for k in range(101))
    Path("imu.csv").write_text("time_s,ax,ay,az,gx,gy,gz,qx,qy,qz,qw\n" + rows)
    found = json.loads(arraynav("identify imu.csv --gravity 9.8 --json"))
    assert found["seconds"] == pytest.approx(1) and found["translation_rms"] < 1e-6


def test_layout(arraynav, promised):
    judged = promised("layout", arraynav("layout -c two_boards.toml --turn-dps 45 -o a.svg --json"))
    assert (judged["sensors"], judged["sensitive_axes"], judged["turn_dps"]) == (5, 13, 45)
    assert "<svg" in Path("a.svg").read_text()
    line = "layout --suggest 6 --box 0.2 0.2 0.2 --single-axis --spacing 0.01 --json"
    assert np.shape(promised("layout --suggest", arraynav(line))["positions_m"]) == (6, 3)
    assert not promised("layout, not feasible", arraynav("layout -c two_imus.toml --json", [2]))["feasible"]


def test_install(arraynav, folder):
    unit = folder / "root/etc/systemd/system/arraynav.service"
    (folder / "root").mkdir()
    assert arraynav("install --root root --dry-run") and not unit.exists()
    arraynav("install --root root --realtime")
    assert unit.exists()
    arraynav("install --root root --uninstall")
    assert not unit.exists()


def test_soak(arraynav, promised):
    Path("c.toml").write_text('[[board]]\nmodel = "mimu22bt"\nrate_hz = 62.5')
    # Its verdict rests on this process's memory too, which other tests move.
    result = promised(
        "soak", arraynav("soak -c c.toml --hours 0.05 --fault-every 40 --seed 1 --json", [0, 1])
    )
    assert result["frames"] > 5000 and result["seed"] == 1


@pytest.mark.parametrize("name", [n if n == "spin" else pytest.param(n, marks=slow) for n in SIMULATED])
def test_simulated_study(arraynav, promised, name):
    assert promised(f"study {name}", arraynav(f"study {name} --runs 1 --seed 0 --json"))["runs"] == 1


@slow
@pytest.mark.parametrize("name", RECORDED)
def test_recorded_study(arraynav, promised, name):
    if not (recordings := SHARED / RECORDED[name]).exists():
        pytest.skip("the public recordings are absent: see docs/architecture.md, Tests")
    os.symlink(recordings, "recordings")
    promised(f"study {name}", arraynav(f"study {name} recordings --plots plots --json"))
    assert all(map(is_png, Path("plots").iterdir()))


@slow
def test_bench(arraynav, promised):
    assert promised("bench", arraynav("bench --quick --json"))["twin_difference"] < 1e-6

"""Logs through the commands: `init`, the fixes' clock, and the truth's."""

import json

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.pipeline.config import load_config
from support.logs import DEG, PLAIN, G, text_of, waved
from support.shared import shared
from support.topic_logs import BagWriter

T = np.arange(600) / 50
STILL = waved(T, 0, noise=1)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main(line.split()) == status
        said = capsys.readouterr()
        return (json.loads(said.out) if "--json" in line else said.out), said.err

    return command


def table(name):
    return np.loadtxt(name, delimiter=",", skiprows=1)


@pytest.mark.parametrize(
    ("start", "zero", "flag", "first_fix_s", "warns"),
    [
        (0, 0, "", 2, False),
        (1.7e9, 0, "", 2, False),
        (1.7e9, 1.7e9, "", 2, False),
        (100, 100, "", 2, False),
        (3, 3, "", 5, True),
        (3, 3, "--fixes-clock readings", 2, False),
        (3, 3, "--fixes-clock first-frame", 5, False),
    ],
)
def test_the_clock_of_the_fixes(tmp_path, run, start, zero, flag, first_fix_s, warns):
    (tmp_path / "imu.csv").write_text(text_of(PLAIN, [f"{start + t:.2f}" for t in T], STILL))
    (tmp_path / "fixes.csv").write_text(
        text_of("time_s,x,y,z,std", zero + np.arange(2, 7), [[40, 0, 0, 0.1]] * 5)
    )
    _, warnings = run(f"replay imu.csv --fixes fixes.csv -o poses.csv {flag}")
    poses = table("poses.csv")
    assert poses[np.argmax(poses[:, 1] > 39), 0] == pytest.approx(first_fix_s, abs=0.021)
    assert ("--fixes-clock" in warnings) == warns and ("warning" in warnings) == warns


@pytest.mark.parametrize("start", [0, 1000])
def test_truth_is_judged_from_a_late_first_fix_on(tmp_path, run, start):
    (tmp_path / "imu.csv").write_text(text_of(PLAIN, start + T, STILL))
    (tmp_path / "fixes.csv").write_text(
        text_of("time_s,x,y,z,std", start + np.arange(6, 12), [[40, 0, 0, 0.01]] * 6)
    )
    (tmp_path / "truth.csv").write_text(text_of("time_s,px,py,pz", start + T, [[40, 0.25, 0]] * len(T)))
    found, _ = run("report imu.csv --fixes fixes.csv --truth truth.csv -o r.html --json")
    assert not found["aligned"]
    assert [found["error"]["position_m"][name] for name in ("rms", "max")] == pytest.approx(
        [0.25] * 2, abs=0.02
    )


def test_init_says_what_a_log_holds_and_writes_keys_that_silence_the_guesses(tmp_path, run):
    kept = (T < 4) | (T > 4.19)
    stamps = np.rint(T * 1000).astype(int)[np.arange(600) // 5 * 5]
    (tmp_path / "imu.csv").write_text(
        text_of("t" + PLAIN[6:], stamps[kept], (waved(T) / np.repeat([G, DEG], 3))[kept])
    )
    said, _ = run("init imu.csv")
    for words in (
        "'ax', 'ay', 'az', in g",
        "deg/s, as the readings show",
        "bursts",
        "50 Hz",
        "1 gaps, 10 dropped",
    ):
        assert words in said
    assert "warning" not in run("decode imu.csv -c arraynav.toml -o out.csv")[1]
    np.testing.assert_allclose(table("out.csv")[:, :7], np.column_stack([T, waved(T)])[kept], atol=1e-8)
    assert "exists" in run("init imu.csv", 2)[1]
    assert "is an input" in run("init imu.csv -o imu.csv --force", 2)[1]


def test_init_guesses_columns_that_have_no_header(tmp_path, run):
    field, readings = np.tile([20.5, 3.0, -40.0], (600, 1)), waved(T, noise=1)
    (tmp_path / "imu.csv").write_text(text_of("", np.arange(600), readings[:, 3:], readings[:, :3], field, T))
    assert run("init imu.csv --json")[0]["guessed_columns"]
    board = load_config("arraynav.toml").board[0]
    assert (board.gyro_columns, board.accel_columns, board.time_column) == ((2, 3, 4), (5, 6, 7), 11)
    (tmp_path / "imu.csv").write_text(text_of("", readings))
    assert "--rate" in run("init imu.csv --force", 2)[1]
    assert run("init imu.csv --force --rate 50 --json")[0]["rate_hz"] == 50


def test_init_guesses_a_time_column_alone_and_a_folders_columns(tmp_path, run):
    (tmp_path / "imu.csv").write_text(text_of("when" + PLAIN[6:], T, STILL))
    run("init imu.csv")
    board = load_config("arraynav.toml").board[0]
    assert (board.time_column, board.accel_columns) == (1, None)
    (tmp_path / "run").mkdir()
    for name, rows in {"a.txt": STILL, "b.txt": STILL, "track.txt": STILL[:, 3:]}.items():
        (tmp_path / "run" / name).write_text(text_of("", T, rows))
    run("init run --force")
    boards = load_config("arraynav.toml").board
    assert [(board.files, board.gyro_columns) for board in boards] == [
        ((f"{n}.txt",), (5, 6, 7)) for n in "ab"
    ]


def test_init_gives_each_imu_a_board_and_keeps_its_name_as_text(tmp_path, run):
    (tmp_path / "run").mkdir()
    names = ['a "left".csv', "b\n[filter].csv"]
    for name in names:
        (tmp_path / "run" / name).write_text(text_of(PLAIN, T, STILL))
    run("init run")
    assert [board.files for board in load_config("arraynav.toml").board] == [(name,) for name in names]
    assert run("decode run -c arraynav.toml -o run/out.csv --json")[0]["imus"] == [1, 2]
    assert run("decode run -o run/out.csv --json")[0]["imus"] == [1, 2]
    (tmp_path / "run" / names[0]).rename(tmp_path / "run/a.csv")
    assert "is an input" in run("decode run -o run/a.csv", 2)[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "is empty"), ("garbled", "is not a table"), ("t,u,v\n0,1,2\n1,1,2\n", "does not name")],
)
def test_an_imus_file_that_cannot_be_read_is_named(tmp_path, run, text, cause):
    (tmp_path / "run").mkdir()
    whole = text_of(PLAIN, T, STILL)
    for name, content in {
        "node1.csv": whole,
        "node2.csv": text,
        "node3.csv": whole,
        "notes.txt": text,
    }.items():
        (tmp_path / "run" / name).write_text(content)
    found, said = run("decode run -o out.csv --json")
    assert found["imus"] == [1, 2] and said.count(f"node2.csv {cause}") == 1 and "notes" not in said


def test_init_names_a_bags_topics(tmp_path, run):
    time_ns = 10**9 + 2 * 10**7 * np.arange(100)
    bag = BagWriter("sqlite3").imu("/a", time_ns, STILL[:100]).imu("/b", time_ns, STILL[:100])
    bag.positions("/mocap", "PoseStamped", time_ns[60::10], np.zeros((4, 3))).save(tmp_path)
    run("init run")
    boards = load_config("arraynav.toml").board
    assert [(board.topics, board.aiding_topics) for board in boards] == [
        (("/a",), ("/mocap",)),
        (("/b",), None),
    ]
    assert run("replay run -c arraynav.toml -o poses.csv --json")[0]["fixes"]["accepted"] == 4


def test_layout_judges_an_array_of_one_board_for_each_file(tmp_path, run):
    places = 0.1 * np.vstack([np.zeros(3), np.eye(3)])
    boards = (
        f'[[board]]\nmodel = "csv"\nfiles = "{n}.csv"\nposition = {at.tolist()}\n'
        for n, at in enumerate(places)
    )
    sensors = (
        f"[[board.sensor]]\nnumber = {n + 1}\nposition = {at.tolist()}\n" for n, at in enumerate(places)
    )
    (tmp_path / "boards.toml").write_text("".join(boards))
    (tmp_path / "one.toml").write_text('[[board]]\nmodel = "csv"\n' + "".join(sensors))
    assert run("layout -c boards.toml --json") == run("layout -c one.toml --json")


def test_a_mistyped_model_is_named_whatever_keys_it_has(tmp_path, run):
    (tmp_path / "c.toml").write_text('[[board]]\nmodel = "cvs"\naccel_unit = "g"\n')
    assert (
        "line 2: unknown board model 'cvs'; did you mean 'csv'?"
        in run("replay c.toml -c c.toml -o p.csv", 2)[1]
    )


def test_a_real_drones_four_files_replay_as_its_merged_file(run):
    folder = shared("recordings/arrays/drone_3")
    for capture, output in ((folder / "raw", "raw.csv"), (folder / "imu.csv", "merged.csv")):
        run(f"replay {capture} --fixes {folder / 'fixes.csv'} -o {output}")
    raw, merged = table("raw.csv"), table("merged.csv")
    assert np.sqrt(np.mean(np.sum((raw[: len(merged), 1:4] - merged[:, 1:4]) ** 2, axis=1))) < 0.03

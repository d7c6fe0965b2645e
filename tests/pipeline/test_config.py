import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from arraynav.errors import InputError
from arraynav.pipeline.config import Config, load_config
from arraynav.pipeline.toml_file import model_in
from support.service import DATA

BOARD = '[[board]]\nmodel = "mimu4444"\n'
CLEAN = (
    BOARD + 'port = "auto"\n[filter]\nmodel = "gyro-free"\ngravity = 9.82\n[aiding]\nzero_velocity = false\n'
)


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "a.toml")


def test_the_first_version_of_the_format_still_reads():
    config = load_config(DATA / "tour.toml")
    assert (config.version, config.board[0].imus, config.filter.model) == (1, (3, 4, 5, 6), "array")
    assert config.publish.endpoint == "tcp://127.0.0.1:9872"
    assert config.aiding.position_endpoint is None


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN.upper().replace("FALSE", "false"), "utf-8"),
        (CLEAN.replace("9.82", "9,82 # m/s²"), "cp1252"),
        (CLEAN.replace("[[board]]", "[board]").replace("zero_velocity", "Zero-Velocity"), "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    config = load(tmp_path, text, encoding)
    assert config == load(tmp_path, CLEAN)
    assert config.filter.gravity == 9.82


def test_a_guessed_code_page_is_not_silent(tmp_path, caplog):
    assert load(tmp_path, BOARD + 'name = "Zoë"').board[0].name == "Zoë"
    assert not caplog.text
    assert load(tmp_path, BOARD + 'name = "Zoë"', "cp1252").board[0].name == "Zoë"
    assert "not UTF-8" in caplog.text


def test_relative_paths_start_at_the_file(tmp_path):
    more = (
        'port = "tty"\ncalibration = "c.json"\n[aiding.nmea]\nport = "gps"\n[publish]\nendpoint = "ipc://s"'
    )
    config = load(tmp_path, BOARD + more)
    assert (config.board[0].port, config.board[0].calibration) == (f"{tmp_path}/tty", tmp_path / "c.json")
    assert (config.aiding.nmea.port, config.publish.endpoint) == (tmp_path / "gps", f"ipc://{tmp_path}/s")
    assert Config.model_validate_json(config.model_dump_json()) == config


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOARD + "rate_hs = 500", "line 3: unknown key 'rate_hs': did you mean 'rate_hz'"),
        (BOARD + "\n[fliter]", "line 4: unknown key 'fliter': did you mean 'filter'"),
        (BOARD + "gravity = 9.8", "line 3: unknown key 'gravity': it belongs under [filter]"),
        (BOARD + BOARD + "[[board.sensor]]\nnumber = 1\npostion = 1", "line 7: unknown key 'postion'"),
        (BOARD + "rate_hz = 1\n" + BOARD + "rate_hz = -1", "line 6: board.rate_hz cannot be -1"),
        (BOARD + '[filter]\nmodel = "aray2"', "line 4: model cannot be 'aray2': did you mean 'array2'"),
        (BOARD + "[filter]\ngravity = nan", "line 4: filter.gravity cannot be nan"),
        (BOARD + "[filter]\ngravity = true", "line 4: gravity must be a number"),
        (BOARD + "[filter]\ngravity = 9,818", "line 4: not valid TOML at 'gravity = 9,818': write a number"),
        (
            BOARD + "port = /dev/ttyACM0",
            "line 3: not valid TOML at 'port = /dev/ttyACM0': put text in quotes",
        ),
        (BOARD + 'Model = "csv"', "'Model' is given twice"),
        (BOARD + 'imus = "3-40"', "line 3: imus"),
        (BOARD + "[aiding]\nlever_arm = [1, 2]", "line 4: aiding.lever_arm has too few values"),
        (BOARD + '[publish]\nendpoint = "9872"', "line 4: publish.endpoint: '9872' is no endpoint"),
        (BOARD + '[security]\nclients = "keys"', "line 4: clients needs secret_key"),
        ('[[board]]\nmodel = "mimu444"', "line 2: unknown board model 'mimu444'; did you mean 'mimu4444'"),
        ("[[board]]", "line 1: board.model is missing"),
        ("", "no board"),
        ("version = 2\nnew_key = 1", "line 1: version 2 needs a newer arraynav"),
        ("x = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[-24:],
)
def test_mistakes_are_named_with_their_line(tmp_path, text, message):
    with pytest.raises(InputError, match=r"a\.toml.*" + re.escape(message)):
        load(tmp_path, text)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "eth0", "[::]"])
def test_fixes_from_beyond_loopback_need_listed_keys_or_consent(tmp_path, host):
    text = f'{BOARD}[aiding]\nposition_endpoint = "tcp://{host}:9873"\n[security]\n'
    for unguarded in ("", 'secret_key = "s"'):
        with pytest.raises(InputError, match=r"line 4: anyone who reaches"):
            load(tmp_path, text + unguarded)
    for guard in ('secret_key = "s"\nclients = "c"', "allow_unauthenticated_fixes = true"):
        assert host in load(tmp_path, text + guard).aiding.position_endpoint
    assert load(tmp_path, text.replace(host, "localhost")).aiding.position_endpoint == "tcp://127.0.0.1:9873"


def keys_of(model: type[BaseModel]):
    for name, field in model.model_fields.items():
        inner = model_in(field.annotation)
        yield from keys_of(inner) if inner else [name]


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    assert {key for key in keys_of(Config) if f"`{key}`" not in page} == set()


def test_an_unquoted_list_of_imus_is_no_decimal(tmp_path):
    (path := tmp_path / "a.toml").write_text('[[board]]\nmodel = "mimu4444"\nimus = 3,4\n')
    with pytest.raises(InputError, match="line 3") as refusal:
        load_config(path)
    assert "3.4" not in str(refusal.value)

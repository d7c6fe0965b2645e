import re
import shlex
import signal
import subprocess
import sys
import time

import pytest

from arraynav.cli.main import COMMANDS, _parser, main


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example_that_parses(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    examples = capsys.readouterr().out.partition("\nexample:\n")[2].splitlines()
    lines = [
        shlex.split(line.partition(f"arraynav {name}")[2], comments=True)
        for line in examples
        if f"arraynav {name}" in line
    ]
    assert lines
    for words in lines:
        ends = [k for k, word in enumerate(words) if word in ("|", ">", "&", "&&")]
        assert _parser(name).parse_args([name, *words[: min(ends, default=None)]]).command == name


def test_a_missing_extra_says_how_to_install_it(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(["study", "tan", "--plots", str(tmp_path)]) == 1
    assert f"{shlex.quote(sys.executable)} -m pip install 'arraynav[study]'" in capsys.readouterr().err


WITHOUT_EXTRAS = """
import contextlib, sys
from arraynav.cli.main import COMMANDS, main

for package in "allantools matplotlib mcap plotly pygeomag pynmea2 rosbags scipy tqdm".split():
    sys.modules[package] = None
for name in COMMANDS:
    with contextlib.suppress(SystemExit):
        main([name, "--help"])
for line in sys.argv[1:]:
    assert main(line.split()) == 1
"""


def test_without_extras_every_help_works_and_each_command_names_its_own_extra(tmp_path):
    needs = {
        "allan a.bin": "calibrate",
        "calibrate a.bin -o a.json": "calibrate",
        "demo --view": "view",
        "report a.bin -o a.html": "view",
        "study tan --json": "study",
    }
    command = [sys.executable, "-c", WITHOUT_EXTRAS, *needs]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True, timeout=120)
    assert result.stdout.count("\nexample:\n") == len(COMMANDS)
    assert re.findall(r"arraynav\[(\w+)]", result.stderr) == list(needs.values())


def test_a_terminated_command_leaves_the_old_output_and_nothing_else(tmp_path):
    output = tmp_path / "out.bin"
    output.write_text("good")
    with subprocess.Popen(
        [sys.executable, "-m", "arraynav", "simulate", "--seconds", "3000", "-o", output]
    ) as child:
        while child.poll() is None and len(list(tmp_path.iterdir())) == 1:
            time.sleep(0.05)
        time.sleep(0.2)
        child.terminate()
    assert child.returncode == 128 + signal.SIGTERM
    assert list(tmp_path.iterdir()) == [output] and output.read_text() == "good"


def test_the_help_lists_each_command_once_under_its_task(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    text = capsys.readouterr().out
    assert re.findall(r"^  (\w[\w-]+)  ", text, re.MULTILINE) == list(COMMANDS)
    assert "\nrun live:\n  doctor " in text

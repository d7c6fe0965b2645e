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
    assert "pip install '.[study]'" in capsys.readouterr().err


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

"""What `run` refuses before it starts."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("port", "options", "message"),
    [
        ("no/such/folder", [], "does not exist"),
        ("a.toml", [], "is not a serial port"),
        ("later", ["--no-wait"], "does not exist"),
    ],
)
def test_a_port_not_worth_waiting_for_is_refused(tmp_path, port, options, message):
    config = tmp_path / "a.toml"
    config.write_text(f'[[board]]\nmodel = "mimu4444"\nport = "{port}"\n[publish]\nendpoint = "ipc://out"')
    command = [sys.executable, "-m", "arraynav", "run", "-c", config, *options]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"{tmp_path / port} {message}" in done.stderr

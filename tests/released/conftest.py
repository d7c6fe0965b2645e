"""Runs the installed `arraynav` command in a copy of the stored files."""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, chdir
from importlib.metadata import entry_points
from pathlib import Path

import pytest

FILES = Path(__file__).with_name("files")


@pytest.fixture
def folder():
    # Not tmp_path, whose name can be too long for an ipc:// socket.
    with tempfile.TemporaryDirectory(prefix="released-") as name, chdir(name):
        shutil.copytree(FILES, name, dirs_exist_ok=True)
        yield Path(name)


@pytest.fixture
def arraynav(folder, monkeypatch, capsys):
    """Runs a command line in this process, and returns what it printed."""
    (script,) = entry_points(group="console_scripts", name="arraynav")

    def run(line, statuses=(0,)):
        monkeypatch.setattr(sys, "argv", ["arraynav", *line.split()])
        try:
            status = script.load()()
        except SystemExit as ended:
            status = ended.code
        printed = capsys.readouterr()
        assert status in statuses, printed.err
        return printed.out

    return run


@pytest.fixture
def start(folder):
    """Starts a command line as a process, which ends with the test."""

    def stop(process):
        process.send_signal(signal.SIGTERM)
        try:
            process.communicate(timeout=30)
        finally:
            process.kill()

    def begin(line):
        command = [Path(sys.executable).with_name("arraynav"), *line.split()]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
        cleanup.callback(stop, process)
        return process

    with ExitStack() as cleanup:
        yield begin


@pytest.fixture
def promised():
    """Checks a map, or its JSON, against its entry in shapes.json, and returns it."""
    shapes = json.loads((FILES / "shapes.json").read_text())

    def check(name, given):
        value = json.loads(given) if isinstance(given, str) else given
        _compare(value, shapes[name], name)
        return value

    return check


_TYPES = {"number": (int, float, type(None)), "text": (str,), "boolean": (bool,)}


def _compare(value, shape, place):
    """A list's shape is that of its items. A number that is not finite is printed as null."""
    if isinstance(shape, dict):
        assert isinstance(value, dict) and not shape.keys() - value.keys(), f"{place} lacks a key"
        for key in shape:
            _compare(value[key], shape[key], f"{place}.{key}")
    elif isinstance(shape, list):
        assert isinstance(value, list | tuple) and len(value) >= len(shape), f"{place} must list something"
        for item in value if shape else ():
            _compare(item, shape[0], f"{place}[]")
    elif shape != "any":
        assert type(value) in _TYPES[shape], f"{place} is no {shape}"

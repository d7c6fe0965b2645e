"""The installer, always under a root of the test's own."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from arraynav.cli.main import main
from arraynav.errors import InputError
from arraynav.fusion import Array, Navigator
from arraynav.hil.processes import free_endpoints
from arraynav.pipeline.config import load_config
from arraynav.systemd import installer
from support.service import COMPILING, Rig

UNIT, CONFIG = "etc/systemd/system/arraynav.service", "etc/arraynav/arraynav.toml"


def install(root, *words):
    return main(["install", "--root", str(root), *words])


def files(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()}


def tool(*words):
    if not shutil.which(words[0]):
        pytest.skip(f"{words[0]} is not installed")
    return subprocess.run(words, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("words", [(), ("--realtime",)])
def test_systemd_accepts_the_unit(tmp_path, words):
    assert install(tmp_path, *words) == 0
    result = tool("systemd-analyze", "verify", str(tmp_path / UNIT))
    # A mistyped key is only a warning to systemd.
    assert result.returncode == 0 and "arraynav" not in result.stderr, result.stderr
    result = tool("systemd-analyze", "security", "--offline=true", "--threshold=20", str(tmp_path / UNIT))
    assert result.returncode == 0, result.stdout


def system_calls(name):
    lines = tool("systemd-analyze", "syscall-filter", name).stdout.splitlines()[1:] if name[0] == "@" else []
    members = [line.strip() for line in lines if line.strip() and "#" not in line]
    return {name}.union(*map(system_calls, members))


def test_the_sandbox_allows_every_call_and_kind_of_socket_that_the_service_uses(tmp_path):
    if tool("strace", "true").returncode:
        pytest.skip("strace cannot trace here")
    Navigator(Array(np.eye(3))).prepare()  # Compiling is far slower when traced.
    unit, allowed = installer.template("arraynav.service"), set()
    for denied, names in re.findall(r"(?m)^SystemCallFilter=(~?)(.*)", unit):
        calls = set().union(*map(system_calls, names.split()))
        allowed = allowed - calls if denied else allowed | calls
    rig, trace = Rig('imus = "1-8"\n[record]\nfolder = "recordings"'), tmp_path / "trace"
    (rig.endpoint,) = free_endpoints(1)
    rig.config.write_text(rig.config.read_text().replace("ipc://out", rig.endpoint))
    words = ["strace", "-f", "-o", trace, sys.executable, "-m", "arraynav", "run", "-c", rig.config]
    with subprocess.Popen(words, start_new_session=True) as traced:
        try:
            rig.plug()
            rig.subscribe("pose").receive(COMPILING)
            # The recorder writes from a thread of its own, some time after the first pose.
            deadline = time.monotonic() + 30
            while "fsync(" not in trace.read_text() and time.monotonic() < deadline:
                time.sleep(0.1)
        finally:
            os.killpg(traced.pid, signal.SIGTERM)
            rig.close()
    text = trace.read_text()
    used = set(re.findall(r"(?m)^\d+ +(\w+)\(", text))
    assert "fsync" in used and not used - allowed
    families = re.search(r"RestrictAddressFamilies=(.*)", unit)[1].split()
    assert {"AF_INET"} <= set(re.findall(r"socket\((AF_\w+)", text)) <= set(families)


def test_systemd_finds_a_python_with_an_odd_path(tmp_path):
    python = tmp_path / "my robot 100%" / "python"
    python.parent.mkdir()
    python.symlink_to(sys.executable)
    (unit := tmp_path / "arraynav.service").write_text(installer.unit_text(str(python), [python.parent]))
    result = tool("systemd-analyze", "verify", str(unit))
    assert result.returncode == 0 and "arraynav" not in result.stderr, result.stderr
    with pytest.raises(InputError, match="cannot name"):
        installer.unit_text("/opt/a\nUser=root/python", [])


def test_the_sandbox_shows_only_the_code_in_a_home_folder():
    code = map(Path, ("/home/pi/nav", "/home/pi/nav/.venv", "/usr/lib/python3.11"))
    lines = installer.unit_text("/home/pi/nav/.venv/bin/python", code).splitlines()
    assert [line for line in lines if line.startswith("Bind")] == ['BindReadOnlyPaths="/home/pi/nav"']


def test_systemd_makes_the_user(tmp_path):
    if os.geteuid():
        pytest.skip("systemd-sysusers needs root")
    install(tmp_path)
    assert tool("systemd-sysusers", "--root", str(tmp_path)).returncode == 0
    assert (tmp_path / "etc/passwd").read_text().startswith("arraynav:")


def test_install_again_and_uninstall_keep_what_is_the_users(tmp_path):
    umask = os.umask(0o077)
    try:
        install(tmp_path, "--realtime")
    finally:
        os.umask(umask)
    assert len(files(tmp_path)) == 5 and all(path.stat().st_mode & 0o004 for path in tmp_path.rglob("*"))
    assert load_config(tmp_path / CONFIG).board[0].model == "mimu4444"
    own = {CONFIG, f"{UNIT}.d/override.conf", "var/lib/arraynav/recordings/a.mcap"}
    for name in [*own, "var/cache/arraynav/compiled"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("mine")
    install(tmp_path)
    assert f"{UNIT}.d/realtime.conf" not in files(tmp_path)
    assert install(tmp_path, "--uninstall") == install(tmp_path, "--uninstall") == 0
    assert files(tmp_path) == own and (tmp_path / CONFIG).read_text() == "mine"


def test_a_dry_run_changes_nothing(tmp_path, capsys):
    install(tmp_path, "--dry-run")
    assert not os.listdir(tmp_path) and f"write {tmp_path / UNIT}" in capsys.readouterr().out
    install(tmp_path)
    before = files(tmp_path)
    install(tmp_path, "--uninstall", "--dry-run")
    assert files(tmp_path) == before and f"remove {tmp_path / UNIT}" in capsys.readouterr().out


def test_a_unit_of_the_users_own_is_neither_replaced_nor_removed(tmp_path, capsys):
    (tmp_path / UNIT).parent.mkdir(parents=True)
    (tmp_path / UNIT).write_text("mine")
    assert install(tmp_path) == 2 and "move it away" in capsys.readouterr().err
    install(tmp_path, "--uninstall")
    assert files(tmp_path) == {UNIT}


def test_every_example_in_the_configuration_is_valid(tmp_path):
    text = installer.template("arraynav.toml")
    lines = [line[2:] if line.startswith("# ") and " = " in line else line for line in text.splitlines()]
    (tmp_path / "all.toml").write_text("\n".join(lines))
    config = load_config(tmp_path / "all.toml")
    assert config.record.folder and config.aiding.position_endpoint and config.board[0].calibration


def test_the_filter_is_compiled_before_the_service_starts(tmp_path, capfd, monkeypatch):
    steps = [action.description for action in installer.install()]
    assert steps.index(f"compile the filter for /{CONFIG}") < steps.index("run systemctl enable arraynav")
    install(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    installer.compile_for(tmp_path / CONFIG)
    assert "not compiled" not in capfd.readouterr().err and not (tmp_path / "cache").exists()
    code = f"from arraynav.systemd.precompile import *; precompile(Path({str(tmp_path / CONFIG)!r}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert not list(tmp_path.glob("cache/**/*.nbc")), "the service had to compile something for itself"


def test_a_configuration_that_cannot_be_compiled_is_named(tmp_path, capfd):
    (tmp_path / "bad.toml").write_text("[[board]]\nmodle = 1\n")
    installer.compile_for(tmp_path / "bad.toml")
    said = capfd.readouterr().err
    assert "bad.toml" in said and "not compiled" in said and "Traceback" not in said

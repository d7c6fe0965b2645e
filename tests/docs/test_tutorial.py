"""Follows docs/tutorial.md in one shell, as a reader does, and checks the output that it shows."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from arraynav.hil.processes import free_endpoints
from support.service import COMPILING, read_csv

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
NUMBER = r"\d+(?:\.\d+)?"
NEXT = "=== next block ==="


def script_and_shown(page):
    """The page as a script, and for each of its blocks of commands the lines that it is said to print."""
    script, shown = ["set -e", f'python() {{ {shlex.quote(sys.executable)} "$@"; }}'], []
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if language == "sh":
            script += [f"echo {NEXT}", text]
            shown.append([])
        elif language == "text":
            shown[-1] += text.splitlines()
        else:
            adds, name = re.match(r"# (add to )?(\S+)\n", text).groups()
            script.append(f"printf %s {shlex.quote(text)} {'>>' if adds else '>'} {name}")
    return "\n".join(script), shown


def matches(shown, printed):
    """The same words, and numbers within a fifth."""
    pattern = f"({NUMBER})".join(
        r"\s+".join(map(re.escape, re.split(r"\s+", words))) for words in re.split(NUMBER, shown.strip())
    )
    expected = pytest.approx([float(number) for number in re.findall(NUMBER, shown)], rel=0.2)
    return any(list(map(float, found.groups())) == expected for found in re.finditer(pattern, printed))


def test_every_command_runs_and_prints_what_the_page_shows(tmp_path):
    page = PAGE.replace("--port 9880", "--port 0")
    for port, endpoint in zip((9872, 9873), free_endpoints(2), strict=True):
        page = page.replace(f"tcp://127.0.0.1:{port}", endpoint)
    script, shown = script_and_shown(page)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    log = tmp_path / "printed.txt"
    with log.open("w") as file:
        shell = subprocess.Popen(
            ["bash", "-c", script], cwd=tmp_path, env=env, stdout=file, stderr=file, start_new_session=True
        )
        try:
            assert shell.wait(COMPILING) == 0, log.read_text()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = log.read_text().split(NEXT)[1:]
    for lines, output in zip(shown, printed, strict=True):
        for line in lines:
            assert matches(line, output), f"the page shows\n{line}\nbut the command printed{output}"
    assert not any("Traceback" in output for output in printed)
    (warned,) = [output for output in printed if "troubleshooting.md" in output and "warning" in output]
    assert "late.html" in warned
    last = read_csv(tmp_path / "live.csv")[-1]
    np.testing.assert_allclose([last["px"], last["py"]], [10, 20], atol=0.3)

"""arraynav's own commands as child processes."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from typing import Self

from arraynav.errors import ArraynavError

_STOP_SECONDS = 10


class Child:
    """`arraynav WORDS...`, stopped at the end of a `with` block. Its log is kept for when it fails."""

    def __init__(self, *words: object, env: Mapping[str, str] | None = None) -> None:
        self._name = words[0]
        self._log = tempfile.NamedTemporaryFile("ab")  # noqa: SIM115
        command = [sys.executable, "-m", "arraynav", *map(str, words)]
        self.process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=self._log, env=env, text=True
        )

    @property
    def log(self) -> str:
        with open(self._log.name, errors="replace") as file:
            return file.read()

    def read_line(self) -> str:
        assert self.process.stdout
        line = self.process.stdout.readline()
        if not line:
            self.process.wait()
            self.check()
        return str(line.strip())

    def check(self) -> None:
        """Raise if it has ended."""
        if (status := self.process.poll()) is not None:
            raise ArraynavError(f"`arraynav {self._name}` ended with status {status}:\n{self.log.strip()}")

    def stop(self) -> int:
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        try:
            return self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._log.close()
        if self.process.stdout:
            self.process.stdout.close()


def free_endpoints(count: int) -> list[str]:
    """Distinct loopback endpoints that nothing listens on."""
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    endpoints = [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
    for probe in probes:
        probe.close()
    return endpoints

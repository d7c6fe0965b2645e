"""The loop itself, on pipes. tests/daemon/test_service_*.py run it on ports and sockets."""

import os
from types import SimpleNamespace

import pytest

from arraynav.daemon.sources import intake
from arraynav.daemon.sources.intake import Intake


class Pipe:
    """Stands in for a link."""

    def __init__(self):
        self.fd, self.sender = os.pipe()

    def fileno(self):
        return self.fd

    def read(self, now_ns):
        if not (data := os.read(self.fd, 100)):
            os.close(self.fd)
            self.fd = None
        return data


@pytest.fixture
def links(monkeypatch):
    """With no regular chores, so that every None has been asked for."""
    monkeypatch.setattr(intake, "_CHORES_NS", 20 * 10**9)
    made = [Pipe(), Pipe()]
    yield made
    for link in made:
        for fd in filter(None, (link.fd, link.sender)):
            os.close(fd)


def test_what_has_arrived_by_a_stop_is_still_given(links):
    loop = Intake(SimpleNamespace(latest_ns=None), links)
    events = iter(loop)
    assert next(events) is None
    os.write(links[0].sender, b"first")
    assert next(events).data == b"first"
    os.write(links[1].sender, b"last")
    loop.stop()
    assert [(event.board, event.data) for event in events] == [(1, b"last")]


def test_a_lost_port_is_dropped_and_chores_can_be_brought_forward(links):
    loop = Intake(SimpleNamespace(latest_ns=None), links)
    events = iter(loop)
    next(events)
    os.close(links[0].sender)
    links[0].sender = None
    os.write(links[1].sender, b"alive")
    assert next(events).data == b"alive" and links[0].fd is None
    os.write(links[1].sender, b"later")
    loop.wake_by(0)
    assert next(events) is None and next(events).data == b"later"

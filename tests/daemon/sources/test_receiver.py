"""A receiver on a pseudo-terminal: what the log and `doctor` say of it."""

import errno
import json
import os
import select
import threading
import tty
from contextlib import closing, contextmanager

import pytest
import serial

from arraynav.cli.main import main
from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sources.receiver import Receiver
from arraynav.pipeline.config import AidingConfig, NmeaConfig
from arraynav.pipeline.world import World
from support.nmea import gga, gst, rmc, sentence

SECOND = 10**9
GSV = sentence("GPGSV,1,1,01,05,40,083,41")
TROUBLES = {
    "it says that it has no fix": lambda k: GSV + gga(k, ",", ",", 0),
    "its fix is from no satellites": lambda k: gga(k, satellites="00"),
    "its position is dead-reckoned": lambda k: rmc(k, status="V", mode=",E"),
    "it sends GSV, PUBX, but neither GGA nor RMC": lambda k: GSV + sentence("PUBX,00,1"),
    "its GGA sentences have a wrong checksum or none": lambda k: GSV + gga(k)[:-5] + b"\r\n",
    "what it sends is not NMEA at 9600 baud": lambda k: b"\x98\xe6\x00\xf8" * 9,
    "it sends nothing": lambda k: b"",
}


@pytest.fixture
def line():
    """The receiver's end, and the port's name."""
    master, slave = os.openpty()
    tty.setraw(slave)
    with open(master, "wb", buffering=0) as far_end, open(slave):
        yield far_end, os.ttyname(slave)


def play(receiver, far_end, epoch, seconds):
    """An epoch each second, by the clock that the receiver is given."""
    for second in seconds:
        receiver.tick(second * SECOND)
        if far_end.write(epoch(second)):
            assert select.select([receiver], [], [], 20)[0]
            receiver.read(second * SECOND)


@pytest.mark.parametrize("cause", TROUBLES)
def test_each_spell_without_a_fix_gets_one_warning_that_says_why(line, caplog, cause):
    with closing(Receiver(AidingConfig(nmea=NmeaConfig(port=line[1])), World(), WallClock())) as receiver:
        play(receiver, line[0], TROUBLES[cause], range(1, 20))
        assert [cause in message for message in caplog.messages] == [True]
        play(receiver, line[0], lambda k: b"\r\n" + gga(k), range(20, 40))
        assert len(caplog.messages) == 1
        play(receiver, line[0], lambda k: gga(k, quality=0), range(40, 59))
        assert ["has no fix" in message for message in caplog.messages[1:]] == [True]


def test_a_receiver_whose_time_stands_still_is_explained(line, caplog):
    with closing(Receiver(AidingConfig(nmea=NmeaConfig(port=line[1])), World(), WallClock())) as receiver:
        play(receiver, line[0], lambda k: gga(0), range(1, 20))
    assert ["repeats one fix" in message for message in caplog.messages] == [True]


def test_fixes_that_a_wrong_clock_makes_useless_are_explained(line, caplog):
    wall = WallClock()
    wall.offset_ns = 0
    with closing(
        Receiver(AidingConfig(nmea=NmeaConfig(port=line[1], clock="utc")), World(), wall)
    ) as receiver:
        play(receiver, line[0], gga, range(1, 20))
    assert ["NTP" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(("refused_s", "warnings"), [(1, 0), (4, 1)])
def test_the_dialout_advice_is_given_only_when_the_refusal_lasts(
    line, caplog, monkeypatch, refused_s, warnings
):
    def forbidden(*_, **__):
        raise serial.SerialException(errno.EACCES, "denied")

    with closing(Receiver(AidingConfig(nmea=NmeaConfig(port=line[1])), World(), WallClock())) as receiver:
        with monkeypatch.context() as patch:
            patch.setattr(serial, "Serial", forbidden)
            for half in range(2 * refused_s):
                receiver.tick(half * SECOND // 2)
        receiver.tick(refused_s * SECOND)
        assert receiver.fileno() is not None
    assert ["dialout" in message for message in caplog.messages] == [True] * warnings


@contextmanager
def sending(far_end, epoch):
    stop = threading.Event()

    def send():
        for k in range(600):
            far_end.write(epoch(k / 10))
            if stop.wait(0.05):
                break

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def doctor(tmp_path, capsys, port):
    """With no board, so that the filter is not tried."""
    config = tmp_path / "arraynav.toml"
    config.write_text(f'[[board]]\nmodel = "mimu4444"\nport = "absent"\n[aiding.nmea]\nport = "{port}"')
    main(["doctor", "-c", str(config), "--seconds", "1", "--json"])
    (check,) = [
        check for check in json.loads(capsys.readouterr().out)["checks"] if check["name"] == "receiver"
    ]
    assert bool(check["remedy"]) == (check["result"] != "ok")
    return check["result"], check["found"]


@pytest.mark.parametrize(
    ("epoch", "result", "found"),
    [
        (lambda k: gst(k, 0.3, 0.2, 1) + gga(k), "ok", "GGA fixes from 8 satellites, good to 0.3 m"),
        (rmc, "warn", "RMC fixes, good to 5 m, but no height"),
        (lambda k: gga(k, quality=0), "warn", "it says that it has no fix"),
        (lambda k: b"\x98\xe6\x00\xf8", "fail", "not NMEA at 9600 baud"),
    ],
)
def test_doctor_judges_the_receiver(line, tmp_path, capsys, epoch, result, found):
    with sending(line[0], epoch):
        judged = doctor(tmp_path, capsys, line[1])
    assert judged[0] == result and found in judged[1]


def test_doctor_names_a_receivers_port_that_is_absent_or_busy(line, tmp_path, capsys):
    assert doctor(tmp_path, capsys, "/dev/absent") == ("fail", "port /dev/absent does not exist")
    with serial.Serial(line[1], exclusive=True):
        assert "is busy" in doctor(tmp_path, capsys, line[1])[1]

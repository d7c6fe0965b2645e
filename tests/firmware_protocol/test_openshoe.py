import numpy as np
import pytest

from arraynav.firmware_protocol import openshoe
from arraynav.firmware_protocol.openshoe import Acknowledgement, Identity, Parser, Raw
from support.boards import chunked, packet, packets

IDENTITY = bytes.fromhex("aa 00 01 0f d1 f5 6f 00 51 4b 32 34 4e 20 20 20 ff 11 0c 05 bb")


def test_commands_and_answers_are_the_protocol_documents():
    assert openshoe.command(openshoe.PING).hex(" ") == "03 00 03"
    assert openshoe.command(openshoe.STOP_OUTPUT).hex(" ") == "22 00 22"
    assert openshoe.raw_output([1, 2, 3, 4], 0x41).hex(" ") == "28 00 00 00 0f 41 00 78"
    assert openshoe.acknowledgement(openshoe.RAW_OUTPUT).hex(" ") == "a0 28 00 c8"
    answer = bytes.fromhex("a0 04 00 a4") + IDENTITY
    assert Parser(4).feed(answer) == [Acknowledgement(4), Identity(1, IDENTITY[4:-2])]


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("imus", range(1, 33))
def test_every_size_is_encoded_parsed_and_recognised(imus, warm):
    rng = np.random.default_rng(imus)
    counts, warmth = rng.integers(-32768, 32768, (5, imus, 6)), rng.integers(-9000, 0, (5, imus))
    ticks = 2**32 - 2 + np.arange(5)
    by_hand = [packet(65534 + i, int(ticks[i]), counts[i], warmth[i].tolist() * warm) for i in range(5)]
    data = openshoe.encode_raw(65534, ticks, counts, warmth if warm else None)
    assert data == b"".join(by_hand)
    assert Parser(imus).feed(data) == [
        Raw((65534 + i) % 2**16, int(ticks[i]) % 2**32, by_hand[i]) for i in range(5)
    ]
    assert (imus, warm) in openshoe.survey(data)


def test_the_size_byte_overflows():
    data = openshoe.encode_raw(0, np.zeros(1), np.zeros((1, 32, 6)))
    assert (len(data), data[3]) == (394, 0x84)


@pytest.mark.parametrize("seed", range(30))
def test_every_intact_packet_survives_noise_cuts_and_chunking(seed):
    rng = np.random.default_rng(seed)
    imus = int(rng.integers(1, 33))
    stream, intact = b"", []
    for whole in packets(100, range(1, imus + 1), first=int(rng.integers(2**16)), warm=seed % 2):
        fate, cut = rng.integers(8), int(rng.integers(1, len(whole) - 2))
        if fate == 0:
            stream += whole[:cut]
        elif fate == 1:
            stream += whole[cut:]
        else:
            noise = [rng.bytes(int(rng.integers(600))), b"\xaa" * cut, whole[:4] * 3, b"", b"", b""][fate - 2]
            stream += noise + whole
            intact.append(whole)
    parser, found = Parser(imus), []
    for chunk in chunked(stream, rng):
        found += parser.feed(chunk)
        assert len(parser.buffer) < openshoe.raw_length(imus, True)
    found += iter(lambda: parser.next(ended=True), None)
    assert [raw.data for raw in found] == intact
    assert parser.skipped == len(stream) - sum(map(len, intact))


def test_noise_holds_no_packets():
    noise = np.random.default_rng(0).bytes(2 << 20)
    assert not [found for found in Parser(8).feed(noise) if not isinstance(found, Acknowledgement)]
    assert openshoe.survey(noise) == openshoe.survey(b"") == []


def test_a_board_finds_commands_among_garbage():
    start = openshoe.raw_output([3], 0x42)
    commands, rest = openshoe.split_commands(b"AT\r\x22\x22\x00\x22" + start + start[:5])
    assert commands == [(0x22, b""), (0x28, b"\0\0\0\x04\x42")]
    assert rest == start[:5]

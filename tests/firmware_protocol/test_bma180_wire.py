import itertools

import numpy as np
import pytest

from arraynav.firmware_protocol import bma180 as wire
from arraynav.firmware_protocol.bma180 import Description, Kind, Packet, Parser


def random_packets(rng, count):
    """Payloads rich in the sync bytes, which is where framing goes wrong."""
    alphabet = np.array([0xB1, 0x80, 0xB1, 0x80, 0x01, 0x00, 0xFF, 0x37], np.uint8)
    lengths = rng.choice([0, 2, 44, 255], count, p=[0.1, 0.2, 0.6, 0.1])
    return [Packet(int(rng.integers(256)), rng.choice(alphabet, length).tobytes()) for length in lengths]


def parse(data, cuts=()):
    parser, packets = Parser(), []
    for start, end in itertools.pairwise([0, *cuts, len(data)]):
        packets += parser.feed(data[start:end])
        assert len(parser.pending) < wire.MAX_PACKET
    return packets, parser.checksum_errors, parser.skipped_bytes


def test_the_documented_bytes():
    assert wire.command(Kind.SET_RATE, 200).hex(" ") == "b1 80 01 06 02 fa c8 00 33 d0"


@pytest.mark.parametrize("seed", range(20))
def test_damage_costs_only_the_damaged_packets_however_the_bytes_are_cut(seed):
    rng = np.random.default_rng(seed)
    data, intact = b"", []
    for packet in random_packets(rng, 60):
        encoded = bytearray(packet.encode())
        fate, place = rng.integers(8), rng.integers(len(encoded))
        if fate == 0:
            encoded[place] ^= 1 << rng.integers(8)
        elif fate == 1:
            del encoded[min(place, len(encoded) - 2) :]
        else:
            intact.append(packet)
        data += bytes(encoded) + (rng.bytes(rng.integers(40)) if fate == 2 else b"")
    data += bytes(wire.MAX_PACKET)
    whole = parse(data)
    assert whole[0] == intact
    assert whole[2] == len(data) - sum(len(packet.encode()) for packet in intact)
    assert parse(data, range(len(data))) == whole
    assert parse(data, sorted(rng.integers(len(data), size=50))) == whole


def test_every_single_bit_error_is_caught_without_delaying_the_next_packet():
    good = Packet(Kind.SAMPLE, bytes(range(44)))
    for bit in range(8 * len(good.encode())):
        damaged = bytearray(good.encode())
        damaged[bit // 8] ^= 1 << bit % 8
        packets, errors, _ = parse(bytes(damaged) + good.encode())
        assert packets == [good]
        assert errors == (bit // 8 >= wire.HEADER_SIZE)


@pytest.mark.parametrize("noise", [b"\xb1", wire.SYNC, Packet(1, bytes(255)).encode()[:6]])
def test_endless_false_starts_are_not_kept(noise):
    packets, _, skipped = parse(noise * 5000, range(0, 5000, 700))
    assert not packets
    assert skipped > 5000 * len(noise) - wire.MAX_PACKET


def test_a_description_survives_the_wire_and_later_additions():
    description = Description(b"12345678", 1000, 6, 4, 2, 0xFFFF, ((1, -2, 2_000_000_000),) * wire.MAX_TRIADS)
    (packet,) = Parser().feed(description.encode())
    assert Description.parse(packet.payload) == description
    assert Description.parse(packet.payload + b"new") == description
    assert all(Description.parse(packet.payload[:end]) is None for end in range(len(packet.payload)))


def test_a_packet_of_another_version_is_delivered_with_its_version():
    assert Parser().feed(Packet(Kind.SAMPLE, b"x", 2).encode()) == [Packet(Kind.SAMPLE, b"x", 2)]

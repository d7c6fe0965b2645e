"""POSE rows as msgpack maps.

The layout of these maps never changes, so each is packed by one `struct` call. That takes a quarter
of the time of building a dict and walking it.
"""

import struct
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import msgpack

from arraynav.fusion.pose import POSE, flag_names
from arraynav.pipeline.config import Origin
from arraynav.pipeline.kinds import GEODETIC
from arraynav.pipeline.world import place_of

_FLOAT64, _UINT64, _INT64 = b"\xcb", b"\xcf", b"\xd3"
_MAP, _ARRAY = 0x80, 0x90  # Plus the length, up to 15.
# Unix seconds in a float64 resolve 0.24 us, so a rise of 1 us always shows.
_LEAST_STEP_NS = 1000

POSE_VECTORS = (
    "position",
    "velocity",
    "orientation",
    "angular_velocity",
    "angular_acceleration",
    "position_std",
    "velocity_std",
    "orientation_std",
)
IMU_VECTORS = ("angular_velocity", "angular_acceleration", "specific_force")
_SHARED_WITH_GEODETIC = ("timestamp", "seq", "device_time_ns", "position_std", "flags")


class RowPacker:
    """Packs `timestamp`, `seq`, `device_time_ns`, the chosen vectors of a POSE row, and `flags`."""

    def __init__(self, vectors: Sequence[str]) -> None:
        row = "=qq"
        labels = [
            (bytes([_MAP + len(vectors) + 4]) + msgpack.packb("timestamp") + _FLOAT64, "d"),
            (msgpack.packb("seq") + _UINT64, "Q"),
            (msgpack.packb("device_time_ns") + _INT64, "q"),
        ]
        for name in (POSE.names or ())[2:]:
            size = POSE[name].itemsize
            row += f"{size // 8}d" if name in vectors else f"{size}x"
            if name in vectors:
                labels.append((msgpack.packb(name) + bytes([_ARRAY + size // 8]) + _FLOAT64, "d"))
                labels += [(_FLOAT64, "d")] * (size // 8 - 1)
        self._rows = struct.Struct(row).iter_unpack
        self._pack = struct.Struct(">" + "".join(f"{len(label)}s{code}" for label, code in labels)).pack
        self._slots: list[Any] = [part for label, _ in labels for part in (label, 0)]

    def pack(self, rows: bytes, seq: int, offset_ns: int, after_ns: int) -> tuple[list[bytes], int]:
        """A message for each row, numbered from `seq`, and the last one's Unix time.

        That time is the device's plus `offset_ns`. It rises from `after_ns`, even if the offset has fallen.
        """
        slots, messages = self._slots, []
        for row in self._rows(rows):
            unix_ns = row[0] + offset_ns
            after_ns = unix_ns if unix_ns > after_ns + _LEAST_STEP_NS else after_ns + _LEAST_STEP_NS
            slots[1] = after_ns / 1e9
            slots[3] = seq
            slots[5] = row[0]
            slots[7::2] = row[2:]
            messages.append(self._pack(*slots) + _flags(row[1]))
            seq += 1
        return messages, after_ns


def geodetic_messages(poses: Sequence[bytes], origin: Origin) -> Iterator[bytes]:
    """One for each of these `pose` messages, with the very same times."""
    for pose in map(msgpack.unpackb, poses):
        shared = {key: pose[key] for key in _SHARED_WITH_GEODETIC}
        yield msgpack.packb(shared | dict(zip(GEODETIC, place_of(pose["position"], origin), strict=True)))


@cache
def _flags(flags: int) -> bytes:
    return bytes(msgpack.packb("flags") + msgpack.packb(flag_names(flags)))

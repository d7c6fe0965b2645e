import msgpack
import numpy as np

from arraynav.daemon.messages import POSE_VECTORS, RowPacker
from arraynav.fusion.pose import POSE, Flag


def test_packed_rows_are_the_maps_that_msgpack_would_give():
    rows = np.random.default_rng(0).normal(size=3 * POSE.itemsize // 8).view(POSE)
    rows["time_ns"], rows["flags"] = [-5000, 2**40, 2**40 + 10**6], Flag.AT_REST | Flag.UNAIDED
    messages, _ = RowPacker(POSE_VECTORS).pack(rows.tobytes(), 2**32 - 1, 10**18, 0)
    for seq, (row, message) in enumerate(zip(rows, messages, strict=True), 2**32 - 1):
        assert msgpack.unpackb(message) == {
            "timestamp": (10**18 + int(row["time_ns"])) / 1e9,
            "seq": seq,
            "device_time_ns": row["time_ns"],
            "flags": ["at_rest", "unaided"],
            **{name: row[name].tolist() for name in POSE_VECTORS},
        }


def test_timestamps_rise_when_the_clock_estimate_falls():
    packer, row = RowPacker(POSE_VECTORS), np.zeros(1, POSE).tobytes()
    (first,), last_ns = packer.pack(row, 0, 2 * 10**18, 0)
    (second,), _ = packer.pack(row, 1, 2 * 10**18 - 10**7, last_ns)
    assert msgpack.unpackb(second)["timestamp"] > msgpack.unpackb(first)["timestamp"]

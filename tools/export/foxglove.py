"""Poses as MCAP, in Foxglove's schemas."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from arraynav.extras import require
from arraynav.files import atomic_output
from arraynav.fusion import POSE, flag_names
from arraynav.tools.export.common import BODY_FRAME, WORLD_FRAME


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": list(properties)}


_NUMBER, _TEXT, _WHOLE = {"type": "number"}, {"type": "string"}, {"type": "integer", "minimum": 0}
_TIME = _object(sec=_WHOLE, nsec=_WHOLE)
_VECTOR, _QUATERNION = (_object(**dict.fromkeys(axes, _NUMBER)) for axes in ("xyz", "xyzw"))
_STATE = [name for name in (POSE.names or ())[2:] if name not in ("position", "orientation")]
_TOPICS = {
    "/pose": (
        "foxglove.PoseInFrame",
        _object(timestamp=_TIME, frame_id=_TEXT, pose=_object(position=_VECTOR, orientation=_QUATERNION)),
    ),
    "/tf": (
        "foxglove.FrameTransform",
        _object(
            timestamp=_TIME,
            parent_frame_id=_TEXT,
            child_frame_id=_TEXT,
            translation=_VECTOR,
            rotation=_QUATERNION,
        ),
    ),
    "/state": (
        "arraynav.State",
        _object(timestamp=_TIME, **dict.fromkeys(_STATE, _VECTOR), flags={"type": "array", "items": _TEXT}),
    ),
}


def write_mcap(path: Path, blocks: Iterable[np.ndarray], *_: object) -> None:
    mcap = require("mcap.writer")
    encode = json.JSONEncoder(separators=(",", ":")).encode
    with atomic_output(path) as scratch, scratch.open("wb") as file:
        writer = mcap.Writer(file)
        writer.start(library="arraynav")
        channels = []
        for topic, (name, schema) in _TOPICS.items():
            schema_id = writer.register_schema(name, "jsonschema", encode({"title": name} | schema).encode())
            channels.append(writer.register_channel(topic, "json", schema_id))
        for poses in blocks:
            for row in zip(*(poses[name].tolist() for name in POSE.names or ()), strict=True):
                pose = dict(zip(POSE.names or (), row, strict=True))
                for channel, message in zip(channels, _messages(pose), strict=True):
                    writer.add_message(channel, pose["time_ns"], encode(message).encode(), pose["time_ns"])
        writer.finish()


def _messages(pose: dict[str, Any]) -> list[dict[str, Any]]:
    """One for each of the topics."""

    def vector(name: str) -> dict[str, float]:
        return dict(zip("xyzw", pose[name], strict=False))

    stamp = {"timestamp": {"sec": pose["time_ns"] // 10**9, "nsec": pose["time_ns"] % 10**9}}
    position, orientation = vector("position"), vector("orientation")
    frames = {"parent_frame_id": WORLD_FRAME, "child_frame_id": BODY_FRAME}
    return [
        stamp | {"frame_id": WORLD_FRAME, "pose": {"position": position, "orientation": orientation}},
        stamp | frames | {"translation": position, "rotation": orientation},
        stamp | {name: vector(name) for name in _STATE} | {"flags": flag_names(pose["flags"])},
    ]

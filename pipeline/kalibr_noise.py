"""The noise in Kalibr's `imu.yaml`, as keys of the configuration."""

import math
from collections.abc import Sequence
from typing import TypeVar

from arraynav.drivers.logs.kalibr import KalibrImu, load_kalibr, match
from arraynav.drivers.settings import NOISE_KEYS, BoardSettings, SensorSettings
from arraynav.pipeline.filter_config import FilterConfig

Part = TypeVar("Part", BoardSettings, SensorSettings)


def with_densities(entry: BoardSettings) -> tuple[BoardSettings, list[KalibrImu]]:
    """A live board's entry with its Kalibr file turned into keys, so that a recording needs no such file."""
    if entry.model == "csv" or not entry.kalibr:
        return entry, []
    path, known = entry.kalibr, load_kalibr(entry.kalibr)
    used: list[KalibrImu] = []

    def described(part: Part, defaults: Sequence[BoardSettings] = ()) -> Part:
        (imu,) = match(path, known, [entry.name or entry.model], [part.kalibr_imu])
        used.append(imu)
        keys: dict[str, float | None] = {"kalibr_imu": None}
        for kind, density in (("accel", imu.accel_density), ("gyro", imu.gyro_density)):
            stated = any(getattr(own, key) for own in (part, *defaults) for key in NOISE_KEYS[kind])
            if not stated and not (kind == "gyro" and entry.model == "bma180"):
                keys[f"{kind}_noise_density"] = density
        return part.model_copy(update=keys)

    sensors = tuple(described(own, [entry]) if own.kalibr_imu else own for own in entry.sensor)
    whole = described(entry) if entry.kalibr_imu or not used else entry
    return whole.model_copy(update={"kalibr": None, "sensor": sensors}), used


def with_walks(table: FilterConfig, imus: Sequence[KalibrImu]) -> FilterConfig:
    """The biases' random walks, where `[filter]` does not state them: the RMS over these IMUs."""
    found = {
        "accel_bias_walk": [imu.accel_walk for imu in imus if imu.accel_walk],
        "gyro_bias_walk_dps": [math.degrees(imu.gyro_walk) for imu in imus if imu.gyro_walk],
    }
    keys = {
        key: math.hypot(*walks) / math.sqrt(len(walks))
        for key, walks in found.items()
        if walks and key not in table.model_fields_set
    }
    return table.model_copy(update=keys)

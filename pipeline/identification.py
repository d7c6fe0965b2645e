"""The adaptive bias identifier, fed with an array's frames and the filter's attitude."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from arraynav.calibration.identifier import Gains, Identifier
from arraynav.drivers.frames import Sensors
from arraynav.errors import InputError
from arraynav.fusion.pose import Flag
from arraynav.number_lists import format_numbers

_Gain = Annotated[float, Field(gt=0, le=1e6)]
_NO_HEADING = int(Flag.ALIGNING | Flag.HEADING_UNKNOWN)


class IdentifierConfig(BaseModel):
    """`[identifier]`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    enabled: bool = False
    imu: int | None = None
    """Default: the mean of all."""
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """Default: that of `[aiding.origin]`."""
    gains: tuple[_Gain, _Gain, _Gain, _Gain] = Gains()


class Identification:
    """`latitude_deg` serves where the table has none."""

    def __init__(
        self, table: IdentifierConfig, sensors: Sensors, gravity: float, latitude_deg: float | None = None
    ) -> None:
        imus = tuple(np.array(sensors.numbers)[np.isfinite(sensors.gyro_noise)].tolist())
        if not imus:
            raise InputError("the identifier needs a gyro, and these sensors have none")
        if table.imu is not None and table.imu not in imus:
            raise InputError(
                f"the identifier is set to IMU {table.imu}, but the IMUs are {format_numbers(imus)}"
            )
        self._imu = table.imu
        self._columns = np.array([sensors.numbers.index(n) for n in imus if table.imu in (None, n)])
        self._latitude = latitude_deg if table.latitude_deg is None else table.latitude_deg
        self._identifier = Identifier(gravity, self._latitude, Gains(*table.gains))
        self._has_heading = False

    def prepare(self) -> None:
        self._identifier.prepare()

    def feed(self, readings: np.ndarray, clipped: np.ndarray, poses: np.ndarray) -> np.ndarray:
        """(M, 6) the biases after each frame. A frame in which a chosen IMU is clipped is skipped."""
        chosen = readings[:, :, self._columns]
        present = np.isfinite(chosen).all(axis=1, keepdims=True)
        count = present.sum(axis=2)
        usable = (count > 0) & ~clipped[:, :, self._columns].any(axis=(1, 2)).reshape(-1, 1)
        mean = chosen.sum(axis=2, where=present) / np.where(usable, count, np.nan)
        headed = poses["flags"] & _NO_HEADING == 0
        self._has_heading = bool(headed[-1]) if len(headed) else self._has_heading
        return self._identifier.run(
            poses["time_ns"], mean, np.where(headed[:, None], poses["orientation"], np.nan)
        )

    def message(self) -> dict[str, Any]:
        """The `identifier` topic's fields."""
        earth_rate = self._latitude is not None and self._has_heading
        return {"imu": self._imu, "earth_rate": earth_rate, **self._identifier.summary()}

"""One `[[aiding.source]]` entry of the configuration."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from arraynav.drivers.settings import Number
from arraynav.fusion.settings import KindName, Source
from arraynav.pipeline.filter_config import Point
from arraynav.pipeline.kinds import GEODETIC_STD, KINDS
from arraynav.pipeline.toml_file import SettingError

LONGEST_NAME = 128
"""Characters. It holds a ROS topic's name."""
_LONGEST_DELAY_S = 3600.0  # A file's clock may be off by a time zone's hour.
_WIDEST_STD = 1e6  # Wider than this, in any kind's unit, a measurement says nothing.
_ONE_KIND_ONLY = {"std_deg": "heading", "declination_deg": "magnetic"}


class SourceConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: KindName
    name: Annotated[str, Field(min_length=1, max_length=LONGEST_NAME)]
    """By default, its kind."""
    file: Path | None = None
    """Read by `replay` and `report`."""
    std: tuple[Annotated[Number, Field(gt=0, le=_WIDEST_STD)], ...] | None = None
    """Where a row or a message gives none: one number, or one for each axis."""
    std_deg: float | None = Field(None, gt=0, le=180)
    lever_arm: Point | None = None
    delay: float = Field(0.0, ge=-_LONGEST_DELAY_S, le=_LONGEST_DELAY_S)
    """Seconds by which its stamps are late."""
    delay_std: float = Field(0.0, ge=0, le=0.5)
    declination_deg: float | None = Field(None, ge=-180, le=180)
    """Positive to the east. By default it is the World Magnetic Model's."""

    @model_validator(mode="before")
    @classmethod
    def _named(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        if "kind" not in table:
            raise SettingError((), f"a source needs a kind: one of {', '.join(KINDS)}")
        return {"name": table["kind"], **table}

    @field_validator("std", mode="before")
    @classmethod
    def _listed(cls, std: Any) -> Any:
        return std if std is None or isinstance(std, list | tuple) else [std]

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        for key, kind in _ONE_KIND_ONLY.items():
            if getattr(self, key) is not None and self.kind != kind:
                raise SettingError((key,), f"{key} is for a source of kind {kind!r}, not {self.kind!r}")
        size = len(KINDS[self.kind].columns)
        if self.std is not None and len(self.std) not in (1, size):
            raise SettingError(("std",), f"std of a {self.kind} is one number{', or three' * (size > 1)}")
        if self.std and self.std_deg:
            raise SettingError(("std_deg",), "give std or std_deg, not both")
        if self.kind == "heading" and self.std and self.std[0] > 1:
            raise SettingError(("std",), "a heading's std is in radians, up to 1: for degrees, write std_deg")
        return self

    @property
    def stated_std(self) -> tuple[float, ...] | None:
        """One for each number of a value, in SI units."""
        std = (math.radians(self.std_deg),) if self.std_deg else self.std
        return std and std * (len(KINDS[self.kind].columns) // len(std))

    def usual_std(self, geodetic: bool = False) -> tuple[float, ...]:
        """For a row or a message that gives none."""
        kind = KINDS[self.kind]
        return self.stated_std or (GEODETIC_STD if geodetic else (kind.std,) * len(kind.columns))

    def settings(self) -> Source:
        return Source(
            name=self.name,
            kind=self.kind,
            lever_arm=self.lever_arm,
            delay=self.delay,
            delay_std=self.delay_std,
            declination=math.radians(self.declination_deg or 0.0),
        )


def plain_source(kind: str, name: str) -> SourceConfig:
    """One that has no entry, with every default."""
    return SourceConfig.model_validate({"kind": kind, "name": name[-LONGEST_NAME:]})

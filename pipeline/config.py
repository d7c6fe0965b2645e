"""The configuration file. docs/configuration.md describes every key."""

import math
import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from arraynav.drivers.registry import make_board
from arraynav.drivers.settings import BoardSettings
from arraynav.errors import InputError
from arraynav.fusion import LayoutError
from arraynav.fusion.maths.ellipsoid import normal_gravity
from arraynav.fusion.set_up_aids import count_states
from arraynav.fusion.settings import Settings
from arraynav.pipeline import endpoints
from arraynav.pipeline.filter_config import FilterConfig, MotionConfig
from arraynav.pipeline.identification import IdentifierConfig
from arraynav.pipeline.kalibr_noise import with_densities, with_walks
from arraynav.pipeline.record_config import RecordConfig
from arraynav.pipeline.source_config import SourceConfig, plain_source
from arraynav.pipeline.toml_file import SettingError, read_toml

VERSION = 1
HEIGHTS = -2e4, 1e6
"""Metres above the ellipsoid: from under the deepest sea to above low orbits."""
RECEIVER = "nmea"
"""The name of the NMEA receiver's sources."""


def _endpoint(endpoint: str, info: ValidationInfo) -> str:
    endpoint = endpoints.checked(endpoint)
    path = endpoints.socket_file(endpoint)
    return f"ipc://{info.context['folder'] / path}" if path and info.context else endpoint


def _board(entry: BoardSettings, info: ValidationInfo) -> BoardSettings:
    """Its driver is tried here, so that what the driver refuses is reported with a line."""
    if entry.model != "csv":
        try:
            make_board(entry)
        except InputError as error:
            blamed = [key for key in BoardSettings.model_fields if key in str(error).split()[:3]]
            raise SettingError(tuple(blamed[:1]), str(error)) from error
    port = entry.port.strip()
    if port.lower() == "auto":
        port = "auto"
    elif info.context:
        port = str(info.context["folder"] / os.path.expanduser(port))
    return entry.model_copy(update={"port": port})


Endpoint = Annotated[str, AfterValidator(_endpoint)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Origin(Section):
    """A place on the WGS 84 ellipsoid."""

    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=180)
    height: float = Field(default=0.0, gt=HEIGHTS[0], lt=HEIGHTS[1])

    @property
    def geodetic(self) -> tuple[float, float, float]:
        return self.latitude_deg, self.longitude_deg, self.height


class NmeaConfig(Section):
    port: Path
    baud: int = Field(default=9600, gt=0, le=4_000_000)
    clock: Literal["arrival", "utc"] = "arrival"
    delay: float = Field(default=0.1, ge=0, lt=0.5)
    std: float | None = Field(default=None, gt=0)
    geoid_separation: float | None = Field(default=None, gt=-200, lt=200)
    velocity: bool = True
    heading: bool = True
    heading_offset_deg: float = Field(default=0.0, ge=-360, le=360)
    """The direction in the body, anticlockwise from its x, whose heading the receiver gives."""


class AidingConfig(MotionConfig):
    position_endpoint: Endpoint | None = None
    max_fix_rate_hz: float = Field(default=1000.0, gt=0)
    nmea: NmeaConfig | None = None
    origin: Origin | None = None
    source: tuple[SourceConfig, ...] = ()

    @model_validator(mode="after")
    def _sources_differ(self) -> Self:
        seen = [(source.kind, source.name) for source in self.source]
        for index, (kind, name) in enumerate(seen):
            if (kind, name) in seen[:index]:
                cause = f"two {kind} sources are called {name!r}: give each its own name"
                raise SettingError(("source", index, "name"), cause)
        try:
            count_states([source.settings() for source in self.sources])
        except LayoutError as error:
            raise SettingError(("source", len(seen) - 1), str(error)) from error
        return self

    @property
    def sources(self) -> tuple[SourceConfig, ...]:
        """The entries, and those that the receiver has without one. Its velocity is of its antenna."""
        added = []
        for kind in ("velocity", "heading"):
            if self.nmea and getattr(self.nmea, kind) and not self.entry(kind, RECEIVER):
                antenna = self.entry("position", RECEIVER) if kind == "velocity" else None
                arm = {"lever_arm": antenna and antenna.lever_arm}
                added.append(plain_source(kind, RECEIVER).model_copy(update=arm))
        return (*self.source, *added)

    def entry(self, kind: str, name: str) -> SourceConfig | None:
        return next((own for own in self.source if (own.kind, own.name) == (kind, name)), None)


class PublishConfig(Section):
    endpoint: Endpoint = endpoints.DEFAULT_ENDPOINT
    covariance_rate_hz: float = Field(default=2.0, ge=0, le=100)
    queue: int = Field(default=20_000, ge=10, le=10_000_000)


class SecurityConfig(Section):
    secret_key: Path | None = None
    clients: Path | None = None
    allow_unauthenticated_fixes: bool = False

    @model_validator(mode="after")
    def _clients_need_a_key(self) -> Self:
        if self.clients and not self.secret_key:
            raise SettingError(("clients",), "clients needs secret_key too: `arraynav keys` makes one")
        return self


class Config(Section):
    version: int = Field(default=VERSION, ge=1, le=VERSION)
    board: list[Annotated[BoardSettings, AfterValidator(_board)]] = Field(min_length=1, max_length=32)
    filter: FilterConfig = FilterConfig.model_validate({})
    aiding: AidingConfig = AidingConfig.model_validate({})
    publish: PublishConfig = PublishConfig.model_validate({})
    identifier: IdentifierConfig = IdentifierConfig.model_validate({})
    record: RecordConfig = RecordConfig.model_validate({})
    security: SecurityConfig = SecurityConfig.model_validate({})

    @property
    def gravity(self) -> float:
        """For the tools that need one number: the stated one, or that at the configured origin."""
        if self.filter.gravity is None and (origin := self.aiding.origin):
            return normal_gravity(math.sin(math.radians(origin.latitude_deg)), origin.height)
        return self.filter.gravity or Settings.gravity

    def with_aiding(self, **keys: object) -> Self:
        return self.model_copy(update={"aiding": self.aiding.model_copy(update=keys)})

    @model_validator(mode="before")
    @classmethod
    def _has_a_board(cls, table: object) -> object:
        if isinstance(table, dict) and not table.get("board"):
            raise SettingError((), 'no board: add a [[board]] table with a model, such as "mimu4444"')
        return table

    @model_validator(mode="after")
    def _fixes_are_guarded(self) -> Self:
        inbound, place = self.aiding.position_endpoint, ("aiding", "position_endpoint")
        if inbound == self.publish.endpoint:
            raise SettingError(place, "position_endpoint must differ from the endpoint under [publish]")
        guarded = self.security.clients or self.security.allow_unauthenticated_fixes
        if inbound and not guarded and not endpoints.is_local(inbound):
            raise SettingError(
                place,
                f"anyone who reaches {inbound} could steer the pose: bind it to loopback, or under "
                "[security] set secret_key and clients, or allow_unauthenticated_fixes = true",
            )
        return self


def load_config(path: Path | str) -> Config:
    """Raises InputError, with file, line and cause."""
    config = read_toml(Path(path), Config, VERSION)
    boards, imus = zip(*map(with_densities, config.board), strict=True)
    table = with_walks(config.filter, [imu for own in imus for imu in own])
    return config.model_copy(update={"board": list(boards), "filter": table})

"""Gives each source its record and its states, and passes orders to the tick."""

import math
from collections.abc import Sequence

import numpy as np

from arraynav.fusion.aids.kinds import KINDS
from arraynav.fusion.aids.magnetic import COMPASSES
from arraynav.fusion.aids.sources import SOURCES, Kind, OwnState
from arraynav.fusion.core.earth import set_origin
from arraynav.fusion.core.layout import ABSENT, ANY_HEADING, CERTAIN, SOURCE_STATES
from arraynav.fusion.maths.algebra import ZERO, Vec
from arraynav.fusion.measurement import (
    DECLINATION,
    ORIGIN,
    SET_HEADING,
    SET_POSITION,
    START_AFRESH,
    Measurement,
)
from arraynav.fusion.sensors.array import LayoutError
from arraynav.fusion.settings import Settings, Source
from arraynav.fusion.state import State

_FARTHEST = 1e8  # metres, or any deviation: well off the Earth
_SUREST = 1e-4


def kind_named(name: str) -> Kind | None:
    return next((kind for kind in KINDS if kind.name == name), None)


def own_states(source: Source) -> list[OwnState]:
    if not (kind := kind_named(source.kind)):
        raise LayoutError(f"the source {source.name!r} has the unknown kind {source.kind!r}")
    return [*kind.states, *([OwnState("delay", source.delay_std)] if source.delay_std else [])]


def count_states(sources: Sequence[Source]) -> int:
    """Raises `LayoutError` if the filter has no room for these sources."""
    count = sum(len(own_states(source)) for source in sources)
    if len(sources) > SOURCES:
        raise LayoutError(f"there are {len(sources)} sources, and the filter takes at most {SOURCES}")
    if len({(source.kind, source.name) for source in sources}) < len(sources):
        raise LayoutError("two sources of one kind have the same name")
    if sum(source.kind == "magnetic" for source in sources) > COMPASSES:
        raise LayoutError(f"the filter takes at most {COMPASSES} compasses")
    if count > SOURCE_STATES:
        raise LayoutError(
            f"the sources need {count} states, and the filter has room for {SOURCE_STATES}: a compass "
            "takes 5, a speed or a height 1, and each delay_std 1 more"
        )
    return count


def set_priors(f: State, first: int, states: Sequence[OwnState]) -> None:
    for place, state in enumerate(states, first):
        f.prior[place], f.walk[place] = state.std**2, state.walk**2
        f.cov[place, place] = state.std**2 + CERTAIN


def describe_sources(f: State, settings: Settings) -> None:
    first = f.at.sources
    for place, source in enumerate(settings.sources):
        track, states = f.sources[place], own_states(source)
        describe_source(f, place, source, settings)
        set_priors(f, first, states)
        track.slot = sum(other.kind == source.kind for other in settings.sources[:place])
        track.first, track.states = first, len(states)
        first += len(states)
        track.delay = first - 1 if source.delay_std else ABSENT


def describe_source(f: State, place: int, source: Source, settings: Settings) -> None:
    """All but its states."""
    track, kind = f.sources[place], kind_named(source.kind)
    assert kind
    usual = {"position": settings.lever_arm, "velocity": settings.lever_arm, "speed": settings.axle}
    arm = usual.get(source.kind, ZERO) if source.lever_arm is None else source.lever_arm
    track.lever_arm[:] = np.add(arm, f.origin)
    track.block, track.heading_only, track.declination = kind.block, kind.heading_only, source.declination
    track.delay = ABSENT


def give_order(f: State, order: Measurement, compass: int | None) -> bool:
    """Returns whether it made sense. `compass` is the record of the source that it names."""
    kind, _, _, value, std = order
    if not all(abs(number) < _FARTHEST for number in value) or not all(
        0 <= number < _FARTHEST for number in std
    ):
        return False
    orders, variance = f.orders, np.maximum(std, _SUREST) ** 2
    if kind == ORIGIN and len(value) == 3 and abs(value[0]) <= 90:
        place_on_earth(f, (value[0], value[1], value[2]))
    elif kind == DECLINATION and len(value) == 1 and compass is not None:
        f.sources[compass].declination = value[0]
    elif kind == SET_POSITION and len(value) == 3 and len(std) in (1, 3):
        orders.position[:], orders.position_variance[:], orders.sets_position = value, variance, True
    elif kind == SET_HEADING and len(value) == len(std) == 1:
        orders.heading, orders.heading_variance = value[0], min(variance[0], ANY_HEADING)
        orders.sets_heading = True
    elif kind == START_AFRESH:
        orders.afresh, orders.sets_position, orders.sets_heading = True, False, False
    else:
        return False
    orders.waiting = orders.afresh or orders.sets_position or orders.sets_heading
    return True


def place_on_earth(f: State, origin: Vec) -> None:
    if origin != tuple(f.earth.geodetic):
        set_origin(f.earth, origin)


def origin_of(f: State) -> Vec | None:
    latitude, longitude, height = f.earth.geodetic.tolist()
    return None if math.isnan(latitude) else (latitude, longitude, height)

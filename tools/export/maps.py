"""The track as GPX or GeoJSON, for maps."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from arraynav.errors import InputError
from arraynav.files import atomic_output
from arraynav.fusion import Flag
from arraynav.pipeline.config import Origin
from arraynav.pipeline.geoid import separation
from arraynav.pipeline.world import geodetic_of
from arraynav.tools.export.common import Noise

_UNPLACED = Flag.UNAIDED | Flag.ALIGNING
_STEP_NS = 100_000_000
"""Between points. Map programs are slow with more, and show nothing finer."""
_EPOCH = datetime.fromtimestamp(0, UTC)
_DATED_FROM_NS = 10**18
"""September 2001. A smaller time counts from the capture's start, and is no date."""

_Point = Callable[[int, float, float, float], str]
"""The text for a time, a latitude, a longitude and a height."""


def write_gpx(path: Path, blocks: Iterable[np.ndarray], _: Noise, origin: Origin | None) -> None:
    """GPX has heights above sea level."""

    def point(time_ns: int, latitude: float, longitude: float, height: float) -> str:
        geoid, moment = separation(latitude, longitude), _EPOCH + timedelta(microseconds=time_ns // 1000)
        time = f"<time>{moment:%Y-%m-%dT%H:%M:%S.%f}Z</time>" if time_ns >= _DATED_FROM_NS else ""
        inner = f"<ele>{height - geoid:.3f}</ele>{time}<geoidheight>{geoid:.3f}</geoidheight>"
        return f'<trkpt lat="{latitude:.9f}" lon="{longitude:.9f}">{inner}</trkpt>'

    head = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" creator="arraynav" xmlns="http://www.topografix.com/GPX/1/1">\n<trk><trkseg>\n'
    )
    _write(path, blocks, origin, (head, "\n", "\n</trkseg></trk>\n</gpx>\n"), point)


def write_geojson(path: Path, blocks: Iterable[np.ndarray], _: Noise, origin: Origin | None) -> None:
    """One line string. GeoJSON has heights above the ellipsoid."""

    def point(_: int, latitude: float, longitude: float, height: float) -> str:
        return f"[{longitude:.9f},{latitude:.9f},{height:.3f}]"

    head = (
        '{"type":"FeatureCollection","features":[{"type":"Feature","properties":{"creator":"arraynav"},'
        '"geometry":{"type":"LineString","coordinates":[\n'
    )
    _write(path, blocks, origin, (head, ",\n", "\n]}}]}\n"), point)


def _write(
    path: Path,
    blocks: Iterable[np.ndarray],
    origin: Origin | None,
    texts: tuple[str, str, str],
    point: _Point,
) -> None:
    if not origin:
        raise InputError(
            f"cannot write {path}: a map needs the track's place on Earth. Set latitude_deg and "
            "longitude_deg under [aiding.origin], or give geodetic fixes that are valid, in degrees"
        )
    head, between, tail = texts
    with atomic_output(path) as scratch, scratch.open("w", newline="") as file:
        file.write(head)
        lead = ""
        for starts_over, poses in _thinned(blocks):
            if starts_over:
                file.seek(len(head))
                file.truncate()
                lead = ""
            places = geodetic_of(poses["position"], origin).tolist()
            for time_ns, place in zip(poses["time_ns"].tolist(), places, strict=True):
                file.write(lead + point(time_ns, *place))
                lead = between
        file.write(tail)


def _thinned(blocks: Iterable[np.ndarray]) -> Iterator[tuple[bool, np.ndarray]]:
    """A pose in each step, and the last. True starts the track over, at the first pose that has had a fix.

    Before that, the filter knows no better than to start at the origin, which may be far away.
    """
    aided, slot, last = False, -1, None
    for poses in blocks:
        starts_over = not aided and (fixed := poses["flags"] & _UNPLACED == 0).any()
        if starts_over:
            aided, slot, poses = True, -1, poses[fixed.argmax() :]
        slots = poses["time_ns"] // _STEP_NS
        kept, slot, last = np.diff(slots, prepend=slot) > 0, slots[-1], poses[-1:]
        if kept.any():
            yield bool(starts_over), poses[kept]
    if last is not None:  # Even if it is a repeat, since a line needs two points.
        yield False, last

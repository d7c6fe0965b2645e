"""What a report says, as plain data for report.js to draw."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from arraynav.fusion import Flag, flag_names
from arraynav.fusion.core.layout import OPTIONAL
from arraynav.fusion.sensors.fault_diagnosis import FAULTS
from arraynav.pipeline.kinds import KINDS
from arraynav.pipeline.sensor_status import sensor_figures
from arraynav.tools.report.envelope import Envelope
from arraynav.tools.report.survey import Survey
from arraynav.tools.report.truth import Comparison
from arraynav.tools.sensor_table import HEAD, cells
from arraynav.tools.web.units import ESTIMATE_UNITS

Part = dict[str, Any]

_WORLD, _BODY = ("east", "north", "up"), ("x", "y", "z")
_DEGREES = math.degrees(1)
_BIAS_UNITS = {
    "gyro_bias": ("°/s", _DEGREES),
    "accel_bias": ("m/s²", 1.0),
    "angular_acceleration_bias": ("rad/s²", 1.0),
    "gyro_scale": ("%", 100.0),
    "accel_scale": ("%", 100.0),
    "delay": ("ms", 1e3),
    "lever_arm": ("m", 1.0),
    "mounting": ("radians and metres", 1.0),
    "centripetal_bias": ("rad²/s²", 1.0),
}
_ALWAYS = ("accepted", "rejected")
"""The counts that show even at zero."""
# Regions of uncertainty along the track. More would hide it.
_REGIONS = 24


def sections(survey: Survey) -> list[Part]:
    truth = _truth(survey.truth) if survey.truth else []
    parts = [_tiles(survey), *_track(survey), *truth, *_innovations(survey), *_attitude(survey)]
    return [*parts, *_biases(survey), *_timing(survey), *_health(survey)]


def _heading(title: str, note: str = "") -> Part:
    return {"kind": "heading", "title": title, "note": note}


def _card(kind: str, title: str, unit: str = "", width: str = "half", **content: Any) -> Part:
    return {"kind": kind, "title": title, "unit": unit, "width": width, **content}


def _series(envelope: Envelope, names: Sequence[str], first: int = 0, scale: float = 1.0) -> list[Part]:
    channels = (envelope.series(first + k) for k in range(len(names)))
    return [{"name": name, "x": x, "y": y * scale} for name, (x, y) in zip(names, channels, strict=True)]


def _words(name: str) -> str:
    return name.replace("_", " ")


def _typeset(text: str) -> str:
    """Text for a terminal, with the signs that a page can show."""
    return text.replace("+-", "±").replace("m/s2", "m/s²").replace("deg", "°")


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e12 else f"{value:.3g}" if math.isfinite(value) else "n/a"


def _tiles(survey: Survey) -> Part:
    capture, fixes = survey.replay.capture, survey.replay.fix_counts()
    counts, sensors, faults = capture.counts(), len(capture.sensors.numbers), len(survey.replay.faults())
    rate = (survey.frames - 1) / capture.seconds if capture.seconds else math.nan
    (_, *first), (_, *last) = survey.position.rows()[[0, -1]]
    entries = [
        ("Duration", f"{capture.seconds:,.1f} s", f"{survey.frames:,} frames at {_number(rate)} Hz"),
        ("Dropped frames", f"{counts['dropped_frames']:,}", f"{counts['checksum_errors']:,} checksum errors"),
        ("Position fixes", f"{fixes['accepted']:,}", f"{fixes['rejected']:,} rejected"),
        ("Sensors in use", f"{sensors - faults} of {sensors}", "at the end"),
        (
            "From start to end",
            f"{_number(math.dist(first[:3], last[:3]))} m",
            f"± {_number(math.hypot(*last[3:]))} m at the end",
        ),
        ("Model", capture.config.filter.model, "calibrated" if capture.calibrated else "not calibrated"),
    ]
    return {"kind": "tiles", "entries": entries}


def _track(survey: Survey) -> list[Part]:
    rows = survey.position.rows()
    # While the filter levels itself, its regions are so wide that they would dwarf the track.
    times = np.linspace(survey.levelled_at or 0.0, rows[-1, 0], _REGIONS)
    marks = rows[:, 0].searchsorted(times)
    tracks = {"estimate": rows} | ({"truth": survey.truth.track.rows()} if survey.truth else {})
    series = [{"name": name, "x": track[:, 1], "y": track[:, 2]} for name, track in tracks.items()]
    regions = rows[np.unique(marks)][:, [1, 2, 4, 5]].tolist()
    return [
        _heading("Track"),
        _card("track", "From above", series=series, regions=regions, tall=True),
        _card("lines", "Position", "m", series=_series(survey.position, _WORLD), tall=True),
        _card("lines", "Velocity", "m/s", series=_series(survey.velocity, _WORLD)),
        _card("log", "Position deviation", "m", series=_series(survey.position, _WORLD, 3)),
    ]


def _truth(truth: Comparison) -> list[Part]:
    entries = []
    for key, error in truth.summary().items():
        name, unit = key.split("_")[0].capitalize(), " m" if key.endswith("_m") else "°"
        rms, largest, last = (_number(error[which]) + unit for which in ("rms", "max", "last"))
        entries.append((f"{name} error, RMS", rms, f"largest {largest}, last {last}"))
        if "within_3_std" in error:
            entries.append(
                (f"{name} within bounds", f"{error['within_3_std']:.1%}", "99.7% if they are right")
            )
    moved = "shifted and turned about the vertical" if truth.has_attitude else "shifted"
    frame = f"{moved} to meet the first levelled pose" if truth.aligned else "taken in its own frame"
    if truth.judged_from_s is not None:
        frame += f", from the first fix at {truth.judged_from_s:.1f} s on"
    note = f"The estimate less {truth.path.name}, {frame}. Bands are three of the filter's deviations."
    note += " The attitude's error counts even while the heading is unknown." * truth.has_attitude
    parts = [_heading("Error against truth", note), {"kind": "tiles", "entries": entries}]
    errors = [("Position error,", "m", truth.position), ("Attitude error about", "degrees", truth.attitude)]
    for title, unit, envelope in errors[: 1 + truth.has_attitude]:
        pairs = zip(_series(envelope, _WORLD), _series(envelope, _WORLD, 3, 3.0), strict=True)
        for k, (error_series, bound) in enumerate(pairs):
            band = {"x": bound["x"], "low": -bound["y"], "high": bound["y"]}
            series = [error_series | {"band": band, "tone": k}]
            parts.append(_card("lines", f"{title} {_WORLD[k]}", unit, "third", series=series))
    return parts


def _attitude(survey: Survey) -> list[Part]:
    about = [f"about {name}" for name in _WORLD]
    return [
        _heading("Attitude"),
        _card(
            "angles", "Angles", "degrees", "third", series=_series(survey.attitude, ["roll", "pitch", "yaw"])
        ),
        _card("log", "Attitude deviation", "degrees", "third", series=_series(survey.attitude, about, 3)),
        _card("lines", "Angular rate", "°/s, in the body", "third", series=_series(survey.rate, _BODY)),
    ]


def _biases(survey: Survey) -> list[Part]:
    parts = [_heading("Biases", "Of the array as a whole. Bands are three deviations.")]
    for name, envelope in survey.biases.items():
        unit, scale = _BIAS_UNITS.get(name, ("SI", 1.0))
        rows = envelope.rows()
        values, bounds = np.split(rows[:, 1:] * scale, 2, axis=1)
        series = _series(envelope, OPTIONAL[name][: values.shape[1]], scale=scale)
        for one, value, bound in zip(series, values.T, 3 * bounds.T, strict=True):
            edges = Envelope(2)
            edges.add(rows[:, 0], np.column_stack([value - bound, value + bound]))
            x, low, high = edges.rows().T
            one["band"] = {"x": x, "low": low, "high": high}
        parts.append(_card("lines", _words(name).capitalize(), unit, series=series))
    return parts


def _innovations(survey: Survey) -> list[Part]:
    note = (
        "Each measurement less its prediction, in deviations. A healthy source is a shapeless band around "
        "zero, with an RMS near 1. For any other pattern, see docs/troubleshooting.md#fixes-are-rejected."
    )
    sources, mounting = survey.replay.sources(), survey.replay.navigator.mounting
    parts = [_heading("Innovations", note if sources else "No measurement corrected this run.")]
    for source in sources:
        kind, seen = source["kind"], survey.innovations[source["kind"], source["name"]]
        title = _words(kind).capitalize() + f": {source['name']}" * (source["name"] != kind)
        rejected = dict(zip("xy", seen.rejected.rows().T, strict=True))
        series = _series(seen.accepted, KINDS[kind].axes)
        rows = [
            (_words(name), f"{n:,}")
            for name, n in source.items()
            if type(n) is int and (n or name in _ALWAYS)
        ]
        rows += [("RMS of accepted", _number(seen.rms)), *_estimates(source["estimates"])]
        parts += [
            _card("innovations", title, "deviations", "wide", series=series, rejected=rejected),
            _card("table", title, width="third", head=["", ""], rows=rows),
        ]
    if mounting:
        parts.append(
            _card("table", "Mounting on the vehicle", width="third", head=["", ""], rows=_estimates(mounting))
        )
    return parts


def _estimates(estimates: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for name, estimate in estimates.items():
        unit, scale = ESTIMATE_UNITS.get(name, ("", 1.0))
        value, std = estimate["value"] * scale, estimate["std"] * scale
        # Digits far below the deviation mean nothing.
        decimals = max(0, 1 - math.floor(math.log10(std))) if 1e-12 < std < math.inf else 4
        rows.append((_words(name), f"{value:z.{decimals}f} ± {std:.{decimals}f} {unit}".strip()))
    return rows


def _timing(survey: Survey) -> list[Part]:
    capture, names = survey.replay.capture, [_words(flag_names(flag)[0]) for flag in Flag]
    counts = [(_words(name), f"{n:,}") for name, n in capture.counts().items()]
    spans = [(names[k], names[k], start, stop) for k, _, start, stop in survey.flags.spans(capture.seconds)]
    steps = _series(survey.step, ["step"], scale=1e3)
    return [
        _heading("Timing and flags"),
        _card("steps", "Time between frames", "ms, on the device's clock", "wide", series=steps),
        _card("table", "Frames", width="third", head=["", "Count"], rows=counts),
        _card("spans", "Flags", width="whole", spans=spans, empty="No flag was raised."),
    ]


def _health(survey: Survey) -> list[Part]:
    capture, faults, scatter = survey.replay.capture, survey.replay.faults(), survey.scatter
    numbers = capture.sensors.numbers
    boards = capture.board_names()
    spans = survey.faults.spans(capture.seconds)
    offset, deviation = (part * [[1.0], [_DEGREES]] for part in scatter.offsets_and_deviations())
    figures = sensor_figures(capture.sensors, survey.replay.navigator)
    sensors, rows, aligned = [], [], []
    for k, (number, board) in enumerate(zip(numbers, boards, strict=True)):
        position, fault = capture.sensors.positions[k].tolist(), faults.get(number)
        aligned.append([str(number), *map(_typeset, cells(figures[k], position))])
        sensors.append({"number": number, "board": board, "position": position, "fault": fault})
        out = sum(stop - start for index, _, start, stop in spans if index == k)
        state = [fault, "bad"] if fault else ["recovered", "warn"] if out else ["healthy", "good"]
        measures = map(_number, [offset[0, k], deviation[0, k], offset[1, k], deviation[1, k]])
        counts = f"{scatter.missing[k]:,}", f"{scatter.saturated[k]:,}"
        rows.append([str(number), state, board, f"{out:.1f}", *counts, *measures])
    head = ["IMU", "At the end", "Board", "Left out, s", "Frames missing", "Frames saturated"]
    head += ["Accel offset, m/s²", "Accel scatter, m/s²", "Gyro offset, °/s", "Gyro scatter, °/s"]
    aligned_head = ["IMU", *map(_typeset, HEAD)]
    lanes = [(f"IMU {numbers[k]}", FAULTS[code], start, stop) for k, code, start, stop in spans]
    note = "Offset and scatter are the mean and the deviation of a sensor's readings less the fused motion."
    return [
        _heading("Sensor health", note),
        _card("sensors", "At the end", sensors=sensors),
        _card("spans", "Left out", spans=lanes, empty="No sensor was ever left out."),
        _card("table", "Each sensor", width="whole", head=head, rows=rows),
        _card("table", "Alignment and noise at the end", width="whole", head=aligned_head, rows=aligned),
    ]

"""What the `status` and `covariance` messages hold."""

from collections import deque
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from arraynav.drivers.link import Link
from arraynav.fusion import Navigator
from arraynav.pipeline.front_end import FrontEnd
from arraynav.pipeline.sensor_status import sensor_figures

# Enough reads for a 99th percentile, and few enough to sort for each status.
_TICKS_KEPT = 1000


class TickTimes(deque[float]):
    """Nanoseconds that a frame took from wake-up to send, for the latest reads."""

    def __init__(self) -> None:
        super().__init__(maxlen=_TICKS_KEPT)

    def microseconds(self) -> dict[str, float]:
        ordered = sorted(self) or [0.0]
        ranks = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}
        return {name: round(ordered[int(rank * (len(ordered) - 1))] / 1e3, 1) for name, rank in ranks.items()}


def array_status(front_end: FrontEnd, links: Sequence[Link], navigator: Navigator) -> dict[str, Any]:
    """The boards, their sensors, and the filter's view of both."""
    numbers, merger = front_end.sensors.numbers, front_end.merger
    faults = {numbers[index]: fault for index, fault in navigator.faults.items()}
    positions = dict(zip(numbers, front_end.sensors.positions.tolist(), strict=True))
    figures = dict(zip(numbers, sensor_figures(front_end.sensors, navigator), strict=True))
    return {
        "connected": all(link.connected for link in links),
        "state": next((link.state for link in links if link.state != "streaming"), "streaming"),
        **front_end.counts(),
        "excluded_imus": sorted(faults),
        "calibrated": front_end.calibrated,
        "fixes": navigator.fix_counts,
        "sources": navigator.sources,
        "mounting": navigator.mounting,
        "resets": navigator.resets,
        "boards": [
            {
                "name": board.name,
                "model": board.settings.model,
                "board_id": board.board_id,
                "rate_hz": board.rate_hz,
                "port": link.port,
                "connected": link.connected,
                "state": link.state,
                "detail": link.detail,
                "reconnects": link.reconnects,
                "alignment": merger.alignment[index],
                "missed_ticks": merger.missed[index],
                **asdict(board.counters),
            }
            for index, (board, link) in enumerate(zip(front_end.boards, links, strict=True))
        ],
        "sensors": [
            {"number": n, "board": board.name, "position": positions[n], "fault": faults.get(n), **figures[n]}
            for board in front_end.boards
            for n in board.sensors.numbers
        ],
    }


def covariance(navigator: Navigator) -> dict[str, Any]:
    names, matrix = navigator.covariance()
    biases = {name: {"value": value, "std": std} for name, (value, std) in navigator.biases().items()}
    return {"names": names, "matrix": matrix, "biases": biases}

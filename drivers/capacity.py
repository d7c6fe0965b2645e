"""Whether a serial line can carry a board's frames."""

from arraynav.drivers import ports
from arraynav.drivers.board import Board

_BITS_A_BYTE = 10
"""With the start bit and the stop bit."""
_USABLE = 0.98
"""The share of a line that frames may fill. The rest is for answers, and for the error of its clock."""


def line_baud(board: Board, port: str) -> int | None:
    """The baud rate that limits the board on this port, if one does."""
    if board.usb_ignores_baud and (port == "auto" or ports.is_usb_cdc(port)):
        return None
    if ports.is_pseudo_terminal(port):
        return board.settings.baud  # Only the user knows what is behind it.
    return board.settings.baud or board.default_baud


def fitting_rate_hz(board: Board, port: str) -> float | None:
    """The board's rate if the line carries it, or else the highest that it does carry, if any."""
    baud, bits = line_baud(board, port), _BITS_A_BYTE * board.frame_bytes()
    if baud is None or board.rate_hz * bits <= _USABLE * baud:
        return board.rate_hz
    most = _USABLE * baud / bits
    return max((rate for rate in board.rates_hz or [int(most)] if 0 < rate <= most), default=None)


def overload(board: Board, port: str) -> tuple[str, str] | None:
    """What is wrong and its remedy, if the board is asked for more than the line carries."""
    fitting = fitting_rate_hz(board, port)
    if fitting == board.rate_hz:
        return None
    needed = board.rate_hz * _BITS_A_BYTE * board.frame_bytes()
    return (
        f"{len(board.chips)} sensors at {board.rate_hz:g} Hz need {needed / _USABLE:.0f} baud, "
        f"and {port} has {line_baud(board, port)}, so frames will be lost",
        f"set rate_hz = {fitting:g} under [[board]]" if fitting else "use fewer imus, or a faster line",
    )

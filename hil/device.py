"""What the emulator needs of the board that it plays."""

from abc import ABC, abstractmethod


class Device(ABC):
    """A board's side of the wire, with no I/O. `now` is seconds on the emulator's clock, from zero."""

    finished = False
    """Set when there is nothing more to stream."""

    @abstractmethod
    def receive(self, data: bytes, now: float) -> bytes:
        """Take bytes from the host, in any chunking, and return the answer."""

    @abstractmethod
    def stream(self, now: float) -> bytes:
        """The packets that fell due since the last call."""

    @abstractmethod
    def next_due(self) -> float | None:
        """When the next packet falls due; None while the output is off."""

    @abstractmethod
    def reboot(self, now: float) -> None:
        """Lose power: the board is as at power-on, and its clock begins again. The motion goes on."""

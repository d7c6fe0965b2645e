"""The service, and the client that subscribes to it. Importing the client loads no filter."""

from arraynav.daemon.client import Pose, Subscriber, subscribe
from arraynav.daemon.keys import Keys

__all__ = ["Keys", "Pose", "Subscriber", "subscribe"]

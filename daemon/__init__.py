"""The service, and the clients that subscribe and send to it. Importing them loads no filter."""

from arraynav.daemon.client import Place, Pose, Subscriber, subscribe, subscribe_geodetic
from arraynav.daemon.keys import Keys
from arraynav.daemon.sender import Sender

__all__ = ["Keys", "Place", "Pose", "Sender", "Subscriber", "subscribe", "subscribe_geodetic"]

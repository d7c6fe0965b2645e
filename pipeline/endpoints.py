"""ZeroMQ addresses: which are well formed, and which stay on this machine."""

import ipaddress
import re

DEFAULT_ENDPOINT = "tcp://127.0.0.1:9872"
USUAL_INBOUND = "tcp://127.0.0.1:9873"
"""Where senders look. The service listens only if its `position_endpoint` is set."""

_TCP = re.compile(r"tcp://(\S+):(\d{1,5})")


def checked(endpoint: str) -> str:
    """The endpoint as libzmq takes it. Raises ValueError if it is malformed."""
    scheme, separator, address = endpoint.strip().partition("://")
    endpoint = scheme.lower() + separator + address
    tcp = _TCP.fullmatch(endpoint)
    if tcp and 0 < int(tcp[2]) < 65536:
        # libzmq cannot bind to a host's name.
        return f"tcp://127.0.0.1:{tcp[2]}" if tcp[1].lower() == "localhost" else endpoint
    if socket_file(endpoint) or endpoint.startswith("ipc://@"):
        return endpoint
    raise ValueError(f"{endpoint!r} is no endpoint: write tcp://ADDRESS:PORT or ipc://PATH")


def socket_file(endpoint: str) -> str | None:
    """The path of an ipc:// endpoint that lives in the file system."""
    path = endpoint.removeprefix("ipc://")
    return path if path and path != endpoint and not path.startswith("@") else None


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach an endpoint that `checked` has passed."""
    tcp = _TCP.fullmatch(endpoint)
    if not tcp or tcp[1] == "lo":
        return True
    try:
        return ipaddress.ip_address(tcp[1].strip("[]")).is_loopback
    except ValueError:
        return False

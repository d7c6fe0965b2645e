"""The live page's server. It only reads from the service, and a page only reads from it."""

import gzip
import ipaddress
import os
import socket
import sys
import threading
import time
import webbrowser
import zlib
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from arraynav.daemon import Keys, Subscriber
from arraynav.errors import InputError
from arraynav.tools.web.assets import PLOTLY, asset, policy
from arraynav.tools.web.feed import PERIOD, TOPICS, Feed

# Each takes a thread. A browser opens up to six, so about ten pages fit.
MAX_CONNECTIONS = 64
_FILES = ("live.html", "page.css", "charts.js", "sensors.js", "scene.js", "sources.js", "live.js", PLOTLY)
_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": policy("'self'", "'self'") + "; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def serve(endpoint: str, keys: Keys | None, host: str, port: int, ready: Callable[["Server"], None]) -> None:
    """Serve until interrupted."""
    with Subscriber(endpoint, TOPICS, keys=keys) as subscriber:
        feed = Feed(subscriber, endpoint)
        with Server(host, port, feed) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            try:
                ready(server)
                while True:
                    feed.collect()
                    time.sleep(PERIOD)
            finally:
                server.shutdown()


def open_browser(url: str) -> bool:
    """False where there is no screen: a text browser would only take over the terminal."""
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        return False
    threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    return True


class Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, host: str, port: int, feed: Feed) -> None:
        self.feed = feed
        self.files = {f"/{name}": _File(name) for name in _FILES}
        self.files["/"] = self.files["/live.html"]
        self._room = threading.Semaphore(MAX_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host.strip("[]"), port), _Handler)
        except (OSError, TypeError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(
                f"cannot listen on {host} port {port}: {cause}; see --host and --port"
            ) from error
        bound, port = self.socket.getsockname()[:2]
        self.private = _is_loopback(bound)
        """Whether only this machine can connect."""
        name = socket.gethostname() if ipaddress.ip_address(bound).is_unspecified else bound
        self.url = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError):  # A page was closed, or went out of reach.
                super().finish_request(request, client_address)
        finally:
            self._room.release()


class _File:
    def __init__(self, name: str) -> None:
        content = asset(name)
        self.kind = _KINDS[name.rpartition(".")[2]]
        self.tag = f'W/"{zlib.crc32(content):x}"'
        self.packed = gzip.compress(content, 1)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    timeout = 10
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        try:
            url, host = urlsplit(self.path), urlsplit("//" + self.headers.get("Host", "")).hostname
            query = dict(parse_qsl(url.query))
            count = int(query.get("count", 0))
        except ValueError:
            return self._send(HTTPStatus.BAD_REQUEST, b"The request is malformed.\n")
        # Another site can point its own name at 127.0.0.1, and its scripts could then read the position.
        if self.server.private and not _is_loopback(host or ""):
            return self._send(HTTPStatus.FORBIDDEN, b"Open this page as localhost, or see --host.\n")
        if url.path == "/state":
            news = self.server.feed.since(query.get("run", ""), count)
            return self._send(HTTPStatus.OK, news, "application/json")
        if file := self.server.files.get(url.path):
            return self._send_file(file)
        return self._send(HTTPStatus.NOT_FOUND, b"There is no such page.\n")

    do_HEAD = do_GET

    def _send_file(self, file: _File) -> None:
        status = HTTPStatus.NOT_MODIFIED if self.headers.get("If-None-Match") == file.tag else HTTPStatus.OK
        headers = {"ETag": file.tag, "Vary": "Accept-Encoding"}
        if "gzip" in self.headers.get("Accept-Encoding", ""):
            self._send(status, file.packed, file.kind, headers | {"Content-Encoding": "gzip"})
        else:
            self._send(status, gzip.decompress(file.packed), file.kind, headers)

    def _send(
        self, status: HTTPStatus, body: bytes, kind: str = "text/plain", more: dict[str, str] | None = None
    ) -> None:
        self.send_response(status)
        described = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | described | (more or {})).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET" and status != HTTPStatus.NOT_MODIFIED:
            self.wfile.write(body)

    def log_message(self, *_: Any, **__: Any) -> None:
        """A page asks ten times a second."""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.rstrip(".") == "localhost"

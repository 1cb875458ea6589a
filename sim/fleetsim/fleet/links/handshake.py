"""The HTTP upgrade (RFC 6455, section 4.1).

Only the head of the answer is ever read. Both WebSocket libraries wait for the body of a refusal,
which may be endless, and neither tells a wrong OCPP version from a broken server.
"""

import re

from websockets.utils import accept_key

from fleetsim.fleet.links.seam import Target
from fleetsim.measure.failures import Failure

_MAX_HEAD_BYTES = 64 * 1024  # what common web servers allow themselves
_STATUS = re.compile(rb"HTTP/1\.[01] (\d{3})\b")
_END_OF_HEAD = re.compile(rb"\n\r?\n")
_BAD = Failure("bad_upgrade")


def host_and_headers(target: Target) -> tuple[str, list[tuple[bytes, bytes]]]:
    """The Host header, which the user may have set, and the user's other headers."""
    host = target.host if target.host.isascii() else target.host.encode("idna").decode()
    if ":" in host:
        host = f"[{host}]"
    if target.port != (443 if target.tls else 80):
        host = f"{host}:{target.port}"
    headers = []
    for name, value in target.headers:
        if name.lower() == "host":
            host = value
        else:
            headers.append((name.encode(), value.strip().encode()))
    return host, headers


def request(target: Target, key: str) -> bytes:
    host, headers = host_and_headers(target)
    head = (
        f"GET {target.resource} HTTP/1.1\r\nHost: {host}\r\n"
        "Upgrade: websocket\r\nConnection: Upgrade\r\n"
        f"Sec-WebSocket-Key: {key}\r\nSec-WebSocket-Version: 13\r\n"
        f"Sec-WebSocket-Protocol: {target.subprotocol}\r\n"
    )
    return b"".join([head.encode(), *(b"%b: %b\r\n" % header for header in headers), b"\r\n"])


class Answer:
    """Gathers the server's answer and judges it."""

    __slots__ = ("_data", "_key", "_start", "_target")

    def __init__(self, target: Target, key: str | None) -> None:
        """With no `key`, checking Sec-WebSocket-Accept is left to whoever made the key."""
        self._target = target
        self._key = key
        self._start = 0  # of the head being read, which may follow interim ones
        self._data = b""

    def feed(self, chunk: bytes) -> tuple[bytes, bytes] | Failure | None:
        """The head of a good answer and what follows it; or a failure; or None to read on."""
        data = self._data = self._data + chunk
        while end := _END_OF_HEAD.search(data, self._start):
            head = data[self._start : end.end()]
            if not (match := _STATUS.match(head)) or end.end() > _MAX_HEAD_BYTES:
                return _BAD
            status = int(match[1])
            if status == 101:
                return self._judge(head) or (head, data[end.end() :])
            if status >= 200:
                return Failure("http_status", status)
            self._start = end.end()
        if len(data) > _MAX_HEAD_BYTES or not b"HTTP/".startswith(data[:5]):
            return _BAD
        return None

    def _judge(self, head: bytes) -> Failure | None:
        if self._target.passed:
            self._target.passed("upgrade")
        fields: dict[str, str] = {}
        for line in head.decode("latin-1").split("\n")[1:]:
            name, _, value = line.partition(":")
            name, value = name.lower(), value.strip()
            repeated = fields.get(name, value) != value
            fields[name] = f"{fields[name]},{value}" if repeated else value
        if (
            fields.get("upgrade", "").lower() != "websocket"
            or "upgrade" not in fields.get("connection", "").lower()
            or fields.get("sec-websocket-extensions")  # we offered none
            or (self._key and fields.get("sec-websocket-accept") != accept_key(self._key))
        ):
            return _BAD
        if fields.get("sec-websocket-protocol") != self._target.subprotocol:
            return Failure("no_subprotocol")
        return None

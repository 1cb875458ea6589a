"""WebSocket frames (RFC 6455, section 5), free of I/O.

The `websockets` core costs more per frame than the kernel does, and 1.5 KiB a connection. So the
steady traffic is framed by hand: whole text messages, pings and pongs. At the first frame of any
other kind, or one that is cut in two, a connection's input goes to the library for good.
"""

from collections.abc import Iterator
from random import Random
from struct import Struct

from websockets.exceptions import PayloadTooBig
from websockets.frames import Frame, Opcode
from websockets.protocol import Protocol, Side

from fleetsim.fleet.links.seam import MAX_MESSAGE_BYTES
from fleetsim.measure.failures import Failure

try:
    from websockets.speedups import apply_mask
except ImportError:
    from websockets.utils import apply_mask

# The first byte of a final frame.
TEXT, BINARY, CLOSE, PING, PONG = 0x81, 0x82, 0x88, 0x89, 0x8A

NORMAL, PROTOCOL_ERROR, NO_CODE, NOT_UTF8, TOO_BIG = 1000, 1002, 1005, 1007, 1009

_SHORT, _MEDIUM, _LONG = Struct("!BB4s").pack, Struct("!BBH4s").pack, Struct("!BBQ4s").pack

# Masks protect proxies from a payload's author, which is us: they need no system call each.
_random_bits = Random().getrandbits


def build(kind: int, payload: bytes) -> bytes:
    size = len(payload)
    mask = _random_bits(32).to_bytes(4)
    if size < 126:
        return _SHORT(kind, 0x80 | size, mask) + apply_mask(payload, mask)
    if size < 65536:
        return _MEDIUM(kind, 0xFE, size, mask) + apply_mask(payload, mask)
    return _LONG(kind, 0xFF, size, mask) + apply_mask(payload, mask)


def goodbye(code: int) -> bytes:
    return build(CLOSE, b"" if code == NO_CODE else code.to_bytes(2))


class Ended(Exception):
    """The WebSocket is over. `code` goes in our close frame."""

    def __init__(self, failure: Failure, code: int) -> None:
        self.failure = failure
        self.code = code


class Reader:
    """Turns one connection's bytes into (kind, payload): whole messages, pings and pongs."""

    __slots__ = ("_core", "_kind", "_message")

    def __init__(self) -> None:
        self._core: Protocol | None = None

    def is_one_text(self, data: bytes) -> bool:
        """Whether `data[2:]` is a whole text message, as nearly every reply is."""
        return (
            self._core is None
            and 1 < len(data) < 128
            and data[0] == TEXT
            and data[1] == len(data) - 2
            and data[2:].isascii()
        )

    def feed(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """Raises Ended, after all that came before the end."""
        at, available = 0, len(data)
        while self._core is None and at + 2 <= available:
            kind, size, start = data[at], data[at + 1], at + 2
            if size == 126 and kind == TEXT:
                start += 2
                size = int.from_bytes(data[at + 2 : start])
            elif size > 125 or kind not in (TEXT, PING, PONG):
                break
            if start + size > available:
                break
            at = start + size
            yield kind, _checked(kind, data[start:at])
        if at < available:
            yield from self._feed_core(data[at:])

    def _feed_core(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        if self._core is None:
            self._core = Protocol(Side.CLIENT, max_size=MAX_MESSAGE_BYTES)
            self._kind = TEXT
            self._message = bytearray()
        core = self._core
        core.receive_data(data)
        core.data_to_send()  # pongs and goodbyes are the connection's business
        for frame in core.events_received():
            assert isinstance(frame, Frame)
            if frame.opcode is Opcode.CLOSE:
                assert core.close_rcvd is not None
                code = int(core.close_rcvd.code)
                raise Ended(Failure("closed", code), code)
            if frame.opcode in (Opcode.PING, Opcode.PONG):
                yield 0x80 | frame.opcode, bytes(frame.data)
                continue
            if frame.opcode is not Opcode.CONT:
                self._kind = 0x80 | frame.opcode
            self._message += frame.data
            if frame.fin:
                message = bytes(self._message)
                self._message.clear()
                yield self._kind, _checked(self._kind, message)
        if isinstance(core.parser_exc, PayloadTooBig):
            raise Ended(Failure("frame_too_big"), TOO_BIG)
        if core.parser_exc:
            raise Ended(Failure("broken_websocket"), PROTOCOL_ERROR)


def _checked(kind: int, payload: bytes) -> bytes:
    if kind == TEXT and not payload.isascii():
        try:
            payload.decode()
        except UnicodeDecodeError:
            raise Ended(Failure("broken_websocket"), NOT_UTF8) from None
    return payload

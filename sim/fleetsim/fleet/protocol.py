"""What a host and a shard say to each other: length-prefixed MessagePack. Private; no trio."""

import struct
from typing import Any

import msgspec

from fleetsim.fleet.links.seam import LinkName
from fleetsim.measure.snapshot import Snapshot
from fleetsim.profile.plan import Action, Plan

HEADER = struct.Struct("!I")


class _Message(msgspec.Struct, tag=True, frozen=True):
    pass


class Prepare(_Message, frozen=True):
    """Build the stations and their history. Answered by `Ready`."""

    plan: Plan
    shard: int = 0
    shards: int = 1
    link: LinkName = "trio-websocket"
    trace: str | None = None  # a glob over station ids
    embedded: str | None = None  # host:port of the CSMS for groups with no URL
    sized_by_host: bool = False  # stations come and go by `Resize` alone
    expected: int = 0  # the size that it means to ask for, to be built in advance


class Start(_Message, frozen=True):
    epoch: float  # the same on every shard, so that the timeline strikes them all at once


class Act(_Message, frozen=True):
    """Answered by `Applied`."""

    request: int
    at: float
    action: Action


class Resize(_Message, frozen=True):
    """From now on the stations ranked below `stations` in the whole fleet are in service."""

    stations: int
    over_s: float = 0


class Inspect(_Message, frozen=True):
    """Answered by `Described`."""

    request: int
    station: str


class WindDown(_Message, frozen=True):
    pass


class Stop(_Message, frozen=True):
    pass


class Ready(_Message, frozen=True):
    pass


class Measured(_Message, frozen=True):
    snapshot: Snapshot
    final: bool = False


class Applied(_Message, frozen=True):
    request: int
    stations: int


class Described(_Message, frozen=True):
    request: int
    station: dict[str, Any] | None


class Lost(_Message, frozen=True):
    """The shard will say no more, and has not sent its final snapshot."""

    why: str


Command = Prepare | Start | Act | Resize | Inspect | WindDown | Stop
Event = Ready | Measured | Applied | Described | Lost

encode = msgspec.msgpack.Encoder().encode
decode_command = msgspec.msgpack.Decoder(Command).decode
decode_event = msgspec.msgpack.Decoder(Event).decode


def framed(message: Command | Event) -> bytes:
    body = encode(message)
    return HEADER.pack(len(body)) + body

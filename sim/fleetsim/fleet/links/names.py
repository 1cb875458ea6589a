"""Name look-ups, shared by all stations: a storm must not start a thread for each of them."""

import socket
from collections import deque
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import trio

from fleetsim.fleet.links.causes import of_lookup
from fleetsim.measure.failures import Failure

# Short enough to follow a fail-over by DNS, long enough to serve a storm with a few look-ups.
_KEEP_S = 10
_KEEP_FAILURE_S = 1


class Address(NamedTuple):
    family: int
    sockaddr: tuple[Any, ...]


class Name:
    """What is known of one host and port."""

    __slots__ = ("addresses", "expires_at", "failing", "failure", "waiting")

    def __init__(self) -> None:
        self.addresses: deque[Address] = deque()
        self.failure: Failure | None = None
        self.failing: set[Address] = set()
        self.expires_at = -inf
        self.waiting: list[Callable[[Name], None]] = []

    def in_turn(self) -> list[Address]:
        """Every address. Dials are spread over them, and those that failed lately come last."""
        order = sorted(self.addresses, key=self.failing.__contains__)
        self.addresses.rotate(-1)
        return order


class Names:
    def __init__(self, nursery: trio.Nursery) -> None:
        self._nursery = nursery
        self._known: dict[tuple[str, int], Name] = {}  # at most one for each URL in the plan

    def find(self, host: str, port: int, then: Callable[[Name], None]) -> None:
        """Call `then` with the answer: at once if it is known, or else when it comes."""
        name = self._known.get((host, port))
        if name is None:
            name = self._known[host, port] = Name()
        if trio.current_time() < name.expires_at:
            then(name)
            return
        if not name.waiting:
            self._nursery.start_soon(self._look_up, host, port, name)
        name.waiting.append(then)

    async def _look_up(self, host: str, port: int, name: Name) -> None:
        try:
            found = await trio.socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            name.failure = of_lookup(error)
        else:
            name.failure = None if found else Failure("dns")
            name.addresses = deque(dict.fromkeys(Address(row[0], row[4]) for row in found))
            name.failing.intersection_update(name.addresses)
        name.expires_at = trio.current_time() + (_KEEP_FAILURE_S if name.failure else _KEEP_S)
        waiting, name.waiting = name.waiting, []
        for then in waiting:
            then(name)

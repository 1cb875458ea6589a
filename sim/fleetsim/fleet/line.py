"""One connection of a station. Faults can leave a station with more than one."""

from contextlib import suppress
from typing import TYPE_CHECKING

from fleetsim.fleet.links.seam import Link, Target
from fleetsim.measure.failures import Failure

if TYPE_CHECKING:
    from fleetsim.fleet.node import Node


class Line:
    """A link's `Peer`. Only the node's current line reaches the station."""

    __slots__ = ("connection", "node", "open")

    def __init__(self, node: "Node", link: Link, target: Target) -> None:
        self.node = node
        self.open = False
        self.connection = link.dial(target, self)

    def opened(self) -> None:
        self.open = True
        self.node.line_opened(self)

    def received(self, frame: bytes) -> None:
        node = self.node
        if node.line is self:
            node.received(frame)

    def received_binary(self, frame: bytes) -> None:
        if self.node.line is self:
            self.node.received_binary(frame)

    def ponged(self) -> None:
        if self.node.line is self:
            self.node.ponged()

    def closed(self, failure: Failure) -> None:
        self.node.line_closed(self, failure)
        self.release()

    def end(self, how: str) -> None:
        if how == "reset":
            self.connection.reset()
        else:
            self.connection.close()
        self.release()

    def release(self) -> None:
        """Break the cycle with the connection, so that both go without the garbage collector."""
        self.open = False
        with suppress(AttributeError):  # the node may end a line while it hears of its close
            del self.connection

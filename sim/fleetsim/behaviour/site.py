"""What drivers and quirks can reach of the world around a station."""

from typing import Literal, Protocol

from fleetsim.behaviour.agenda import Agenda
from fleetsim.station.ports import Call, Transaction
from fleetsim.station.station import Station

AppCommand = Literal["start", "stop"]


class Notes(Protocol):
    def visit(self, now: float, outcome: Literal["came", "turned_away", "gave_up"]) -> None: ...

    def quirk(self, name: str, transaction: Transaction | None) -> None:
        """A quirk touched this transaction."""

    def excuse(self, name: str) -> None:
        """A quirk spoiled the pending CALL, so the CSMS is free to refuse it."""

    def swallowed(self, now: float, call: Call, reply: bytes) -> None:
        """A quirk kept this reply from the station."""


class Tokens(Protocol):
    def token(self, evse: int) -> str: ...

    @property
    def other_token(self) -> str: ...


class Site(Protocol):
    @property
    def station(self) -> Station: ...

    @property
    def agenda(self) -> Agenda: ...

    @property
    def probe(self) -> Notes: ...

    @property
    def member(self) -> Tokens: ...

    def ask_app(self, now: float, command: AppCommand, evse: int) -> float:
        """Ask the CSMS for a remote command. Returns how long to wait for it; 0 if it is futile."""

    def drop_link(self, now: float) -> None:
        """Lose the connection and dial again shortly."""

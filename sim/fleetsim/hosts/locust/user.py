"""A Locust user that stands for one station, and the count of them in this process."""

# mypy: allow-untyped-calls

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ClassVar

import gevent
from gevent.event import Event
from gevent.pool import Group
from locust import User

_GATHER_S = 0.02  # Locust starts and stops users in batches; a batch is one resize


class Headcount:
    def __init__(self) -> None:
        self.users = 0
        self._changed = Event()

    def add(self, users: int) -> None:
        self.users += users
        self._changed.set()

    def follow(self, on_change: Callable[[], None]) -> None:
        def watch() -> None:
            while self._changed.wait():
                gevent.sleep(_GATHER_S)
                self._changed.clear()
                on_change()

        gevent.spawn(watch)


headcount = Headcount()


class StationUser(User):
    """One charging station of a fleetsim profile.

    The profile says how stations behave. Locust says how many there are.
    """

    profile: ClassVar[str | Path | None] = None
    """A file or a built-in name. A PROFILE given to `fleetsim locust` takes its place."""

    def start(self, group: Group) -> Any:
        if self.tasks and self.tasks != [_stand_by]:
            greenlet: Any = super().start(group)
        else:
            # Locust finds a user as the first argument of its greenlet. One that is never started
            # has no stack, and can still be counted and killed.
            greenlet = self._greenlet = gevent.Greenlet(_stand_by, self)
            self._group = group
            group.add(greenlet)
            if (type(self).on_start, type(self).on_stop) != (User.on_start, User.on_stop):
                greenlet.start()
        headcount.add(1)
        greenlet.rawlink(_count_out)
        return greenlet


def _stand_by(user: User) -> None:
    try:
        user.on_start()
        Event().wait()
    except gevent.GreenletExit:
        user.on_stop()


def _count_out(greenlet: object) -> None:
    headcount.add(-1)


def station_classes(classes: Iterable[type[User]]) -> list[type[StationUser]]:
    return [cls for cls in classes if issubclass(cls, StationUser)]


def excuse_from_tasks(classes: Iterable[type[User]]) -> None:
    """Locust warns of a class with no tasks. This comes late, so that no subclass inherits it."""
    for cls in station_classes(classes):
        cls.tasks = cls.tasks or [_stand_by]

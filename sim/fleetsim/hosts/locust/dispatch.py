"""Which worker gets which station users.

Left alone, Locust deals users to workers in the order of their random ids, hands some to a worker
that joins late and has no shard, and with two classes and two workers gives one worker all of a
class. Here station users are dealt again in shard order, so that N users are the first N stations
of the fleet, exactly as in one process. Other users stay where Locust put them.
"""

from collections.abc import Callable, Sequence

from locust.dispatch import UsersDispatcher

Dispatched = dict[str, dict[str, int]]  # worker, user class, count


def deal(dispatched: Dispatched, classes: Sequence[str], crew: Sequence[str]) -> int:
    """Move the users of `classes` to the workers of `crew`, and return how many there are."""
    hands = [dispatched[worker] for worker in crew if worker in dispatched]
    dealt = 0
    for name in classes:
        total = sum(counts.get(name, 0) for counts in dispatched.values())
        for counts in dispatched.values():
            counts[name] = 0
        for place, counts in enumerate(hands):
            counts[name] = len(range((place - dealt) % len(hands), total, len(hands)))
        dealt += total
    return dealt


def dispatcher_with(
    base: type[UsersDispatcher], adjust: Callable[[Dispatched], bool]
) -> type[UsersDispatcher]:
    """`adjust` may change each step of a ramp, and returns whether the ramp should go on."""

    class Dispatcher(base):  # type: ignore[valid-type, misc]
        _go_on = True

        def new_dispatch(self, *args: object, **kwargs: object) -> None:
            self._go_on = True  # the runner needs one step at least
            super().new_dispatch(*args, **kwargs)

        def __next__(self) -> Dispatched:
            if not self._go_on:
                raise StopIteration
            dispatched: Dispatched = super().__next__()
            self._go_on = adjust(dispatched)
            return dispatched

    return Dispatcher

"""The stream of drivers at one attended station."""

from itertools import count

from fleetsim.behaviour.agenda import Script
from fleetsim.behaviour.habits import Habits
from fleetsim.behaviour.sessions import in_use, start_session, stop_session, wait_for
from fleetsim.behaviour.site import Site
from fleetsim.behaviour.visits import Visit, arrival_rate, dice, draw_visit
from fleetsim.station.model import StationModel

_PATIENCE_S = 60  # how long a driver waits for charging to begin
_SHORTEST_TURN_S = 0.1  # keeps time moving when every duration in the profile is 0
_FUTILE_STARTS = ("lock_failure", "token_no_cable")
# Dice lanes. The low ones belong to the EVSEs.
_ARRIVALS, _ARRIVING_VISITS, _SUMMONED_VISITS = 1001, 1002, 1003


class Drivers:
    __slots__ = ("_habits", "_model", "_occupied", "_seed", "_site", "_summoned")

    def __init__(self, site: Site, habits: Habits, model: StationModel, seed: int) -> None:
        self._site = site
        self._habits = habits
        self._model = model
        self._seed = seed
        self._occupied = 0  # a bit for each EVSE that has one of our drivers
        self._summoned = 0

    def come_by_turns(self, since: float) -> None:
        """Each EVSE gets a new driver an idle time after the last one has left."""
        for evse in range(1, self._model.evses + 1):
            self._site.agenda.add(self._turns(since, evse))

    def come_at_random(self, since: float, run_began: float, group_size: int) -> None:
        """This station gets its part of the group's arrival rate."""
        self._site.agenda.add(self._arrivals(since, run_began, group_size))

    def summon(self, now: float, evse: int) -> None:
        """Follow up a remote start, unless a driver is there already."""
        if not self._occupied & 1 << evse:
            self._occupied |= 1 << evse
            self._summoned += 1
            visit = self._draw(_SUMMONED_VISITS, self._summoned)
            self._site.agenda.add(self._follow_up(now, evse, visit))

    def _draw(self, lane: int, turn: int) -> Visit:
        rng = dice(self._seed, lane, turn)
        return draw_visit(self._habits, self._model.power_w, rng, first=turn == 0)

    def _turns(self, free_at: float, evse: int) -> Script:
        for turn in count():
            visit = self._draw(evse, turn)
            arrives_at = free_at + visit.idle_s
            free_at = arrives_at + max(visit.length_s, _SHORTEST_TURN_S)
            yield arrives_at
            yield from self._visit(arrives_at, evse, visit)

    def _arrivals(self, at: float, run_began: float, group_size: int) -> Script:
        """A Poisson stream at the peak rate, thinned to the rate of the moment."""
        points = self._habits.arrivals
        peak = max(rate for _, rate in points)
        free_at = [at] * self._model.evses
        for turn in count() if peak else ():
            rng = dice(self._seed, _ARRIVALS, turn)
            at += rng.expovariate(peak / group_size)
            comes = rng.random() * peak < arrival_rate(points, at - run_began)
            del rng
            now = yield at
            if not comes:
                continue
            earliest = min(free_at)
            if earliest > at:
                self._site.probe.visit(now, "turned_away")
                continue
            index = free_at.index(earliest)
            visit = self._draw(_ARRIVING_VISITS, turn)
            free_at[index] = at + visit.length_s
            self._site.agenda.add(self._visit(at, index + 1, visit))

    def _visit(self, arrives_at: float, evse: int, visit: Visit) -> Script:
        site = self._site
        now = yield arrives_at
        if self._occupied & 1 << evse or in_use(site, evse):
            site.probe.visit(now, "turned_away")
            return
        self._occupied |= 1 << evse
        stops_at = arrives_at + visit.stop_after_s
        decides_at = min(stops_at, stops_at - visit.charge_s + _PATIENCE_S)
        means_to_charge = visit.start not in _FUTILE_STARTS
        if means_to_charge:
            site.probe.visit(now, "came")
        yield from start_session(
            site, now, evse, visit.start, pause_s=visit.pause_s, until=decides_at, car=visit.car
        )
        station, by_app = site.station, visit.start == "remote"

        def answered() -> bool:
            return station.authorized(evse) or not (station.authorizing(evse) or by_app)

        now = yield now
        yield from wait_for(now, decides_at, answered)
        admitted = station.authorized(evse)
        now = yield decides_at
        if means_to_charge and station.authorized(evse):
            now = yield stops_at
        elif means_to_charge and not admitted:
            site.probe.visit(now, "gave_up")
        yield from self._leave(now, evse, visit)

    def _follow_up(self, now: float, evse: int, visit: Visit) -> Script:
        now = yield now + visit.pause_s
        self._site.station.park(now, evse)
        self._site.station.plug_in(now, evse, car=visit.car)
        yield from self._leave(now + visit.charge_s, evse, visit)

    def _leave(self, at: float, evse: int, visit: Visit) -> Script:
        yield from stop_session(self._site, at, evse, visit.stop, pause_s=visit.pause_s)
        self._occupied &= ~(1 << evse)

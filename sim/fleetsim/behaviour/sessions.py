"""The ways in which a driver starts and ends a session, step by step."""

from collections.abc import Callable, Generator

from fleetsim.behaviour.agenda import Script
from fleetsim.behaviour.habits import STATION_STOPS
from fleetsim.behaviour.site import Site
from fleetsim.station.model import Car

_GLANCE_S = 0.5  # how often someone who waits looks at the display


def wait_for(now: float, until: float, done: Callable[[], bool]) -> Generator[float, float, float]:
    while now < until and not done():
        now = yield min(now + _GLANCE_S, until)
    return now


def in_use(site: Site, evse: int) -> bool:
    return site.station.plugged(evse) or site.station.transaction(evse) is not None


def start_session(
    site: Site,
    now: float,
    evse: int,
    variant: str = "plug_first",
    *,
    pause_s: float = 0,
    until: float = 0,
    car: Car | None = None,
    connector: int = 1,
    token: str | None = None,
) -> Script:
    """Park, then plug in and authorize in the variant's order, waiting no longer than `until`."""
    station = site.station
    now = yield now
    station.park(now, evse)
    now = yield now + pause_s
    now = yield from wait_for(now, until, lambda: station.registration == "Accepted")
    cable_first = variant in ("plug_first", "remote")
    if cable_first:
        station.plug_in(now, evse, connector, car=car)
        now = yield now + pause_s
    # A token shown to an EVSE that is authorized already would stop the session.
    ready = station.authorized(evse) or station.authorizing(evse)
    if not ready and not (variant == "remote" and site.ask_app(now, "start", evse)):
        station.present_token(now, evse, token or site.member.token(evse))
    if cable_first or variant == "token_no_cable":
        return
    now = yield now + pause_s
    station.plug_in(now, evse, connector, halfway=variant == "lock_failure", car=car)


def stop_session(
    site: Site, now: float, evse: int, variant: str = "same_token", *, pause_s: float = 0
) -> Script:
    """End the session by the variant, if one is running; then unplug and leave in any case."""
    station = site.station
    now = yield now
    if station.transaction(evse) is not None:
        now = yield from _stop_charging(site, now, evse, variant, pause_s)
        now = yield now + pause_s
    station.unplug(now, evse)
    now = yield now + pause_s
    # Some stop points outlast the cable. The next driver must not inherit the transaction.
    _show_own_token(site, now, evse)
    station.leave(now, evse)
    if station.transaction(evse) is not None:
        station.stop(now, evse, "Local")
    if station.transaction(evse) is not None:
        station.stop(now, evse, "Other")


def _stop_charging(
    site: Site, now: float, evse: int, variant: str, pause_s: float
) -> Generator[float, float, float]:
    station = site.station
    if variant in STATION_STOPS:
        station.stop(now, evse, STATION_STOPS[variant])
        return now
    if variant in ("ev_disconnected", "station_unplugged"):
        station.unplug(now, evse, "ev" if variant == "ev_disconnected" else "station")
        return now
    if variant == "other_token_first":
        station.present_token(now, evse, site.member.other_token)
        now = yield now + pause_s
    elif variant == "full_battery":
        station.suspend_ev(now, evse)  # in case a limit or a late start left it short of full
        now = yield now + pause_s
    elif variant == "remote" and station.authorized(evse):
        patience_s = site.ask_app(now, "stop", evse)
        now = yield from wait_for(now, now + patience_s, lambda: not station.authorized(evse))
    _show_own_token(site, now, evse)
    return now


def _show_own_token(site: Site, now: float, evse: int) -> None:
    station = site.station
    running = station.transaction(evse) is not None and station.authorized(evse)
    if running and (token := station.token(evse)):
        station.present_token(now, evse, token)

"""The five core certification cases, over real sockets, against the CSMS on PyPI `ocpp`.

One fleet serves them all, with a station of its own for each branch of each case.
"""

import itertools
import time

import pytest

from fleetsim import Fleet
from tests.judges.pypi_csms import pypi_csms, wait_until

FORMS = ["StatusNotification", "NotifyEvent"]
START_POINTS = ["PowerPathClosed", "EVConnected"]
STATIONS_PER_GROUP = 10
TOKEN = {"idToken": "0A1B2C3D", "type": "ISO14443"}


class Bench:
    """One station, seen from the CSMS and touched through the fleet."""

    def __init__(self, csms, fleet, id):
        self.csms, self.fleet, self.id = csms, fleet, id
        self._seen = 0

    def act(self, do, **arguments):
        assert self.fleet.act(do, stations=[self.id], **arguments) == 1

    def call(self, action, payload):
        return self.csms.call(self.id, action, payload)

    def set(self, component, variable, value):
        names = {"component": {"name": component}, "variable": {"name": variable}}
        reply = self.call("SetVariables", {"setVariableData": [{**names, "attributeValue": value}]})
        assert reply["setVariableResult"][0]["attributeStatus"] == "Accepted"

    def take(self, count):
        """The CALLs since the last take, of which there must be exactly this many.

        A triggered Heartbeat shows that the station has nothing more to say.
        """

        def fresh():
            return self.csms.calls(self.id)[self._seen :]

        wait_until(lambda: len(fresh()) >= count, lambda: f"expected {count} CALLs: {fresh()}")
        assert (
            self.call("TriggerMessage", {"requestedMessage": "Heartbeat"})["status"] == "Accepted"
        )
        wait_until(lambda: ("Heartbeat", {}) in fresh())
        calls = fresh()
        self._seen += len(calls)
        calls.remove(("Heartbeat", {}))
        assert len(calls) == count, calls
        return calls


@pytest.fixture(scope="module")
def bench_of(tmp_path_factory):
    groups = [
        {"name": "OLD", "ocpp": "1.6", "evses": 2},
        *({"name": form, "evses": 2, "connectors": 2, "status_via": form} for form in FORMS),
    ]
    profile = {
        "groups": [
            {**group, "count": STATIONS_PER_GROUP, "id": group["name"] + "-{n}"} for group in groups
        ]
    }
    numbers = {group["name"]: itertools.count(1) for group in groups}
    out = tmp_path_factory.mktemp("core")
    with pypi_csms() as csms, Fleet(profile, url=csms.url, processes=1, out=out) as fleet:

        def booted_station(group):
            bench = Bench(csms, fleet, f"{group}-{next(numbers[group])}")
            # The boot and three statuses; or the boot, four statuses and a security event.
            assert bench.take(4 if group == "OLD" else 6)[0][0] == "BootNotification"
            return bench

        yield booted_station
        assert csms.schema_errors() == []


def status_16(call):
    action, payload = call
    assert action == "StatusNotification"
    return payload["connectorId"], payload["status"], payload["errorCode"]


def statuses(calls, form):
    """(EVSE, connector, status) from each status message, which must all be in this form."""
    found = []
    for action, payload in calls:
        if action in FORMS:
            assert action == form
        if action == "StatusNotification":
            found.append((payload["evseId"], payload["connectorId"], payload["connectorStatus"]))
        elif action == "NotifyEvent":
            data = payload["eventData"][0]
            names = data["trigger"], data["component"]["name"], data["variable"]["name"]
            assert names == ("Delta", "Connector", "AvailabilityState")
            evse = data["component"]["evse"]
            found.append((evse["id"], evse["connectorId"], data["actualValue"]))
    return found


def events(calls):
    return [payload for action, payload in calls if action == "TransactionEvent"]


def gist(event):
    state = event["transactionInfo"].get("chargingState")
    return event["eventType"], event["triggerReason"], state


@pytest.fixture(scope="module")
def after_lock_failure(bench_of):
    """All branches at once, so that they share one wait."""
    stations, key = {}, "AuthorizeRemoteTxRequests"
    for authorize in ("true", "false"):
        stations[authorize] = station = bench_of("OLD")
        for name, value in ((key, authorize), ("ConnectionTimeOut", "3")):
            reply = station.call("ChangeConfiguration", {"key": name, "value": value})
            assert reply["status"] == "Accepted"
        (entry,) = station.call("GetConfiguration", {"key": [key]})["configurationKey"]
        assert (entry["key"], entry["value"]) == (key, authorize)

        reply = station.call("RemoteStartTransaction", {"connectorId": 1, "idTag": "A"})
        assert reply["status"] == "Accepted"
        station.csms.wait_for(station.id, "StatusNotification", status="Preparing")
        station.act("plug_in", halfway=True)
    time.sleep(3.1)  # past ConnectionTimeOut, which the fault must have cancelled
    return stations


@pytest.mark.parametrize("authorize", ["true", "false"])
def test_TC_024_CS(after_lock_failure, authorize):
    """The lock fails, so nothing starts."""
    station = after_lock_failure[authorize]
    *before, preparing, faulted = station.take(3 if authorize == "true" else 2)
    assert before == ([("Authorize", {"idTag": "A"})] if authorize == "true" else [])
    assert status_16(preparing) == (1, "Preparing", "NoError")
    assert status_16(faulted) == (1, "Faulted", "ConnectorLockFailure")


@pytest.mark.parametrize("start", ["local", "remote"])
def test_TC_068_CS(bench_of, start):
    """Only the starting card stops the transaction."""
    station = bench_of("OLD")
    station.act("plug_in")
    if start == "local":
        station.act("present_token", token="CardA")
    else:
        station.call("RemoteStartTransaction", {"connectorId": 1, "idTag": "CardA"})
    assert status_16(station.take(4 if start == "local" else 3)[-1]) == (1, "Charging", "NoError")

    station.act("present_token", token="CardB")
    station.take(0)

    station.act("present_token", token="CARDA")
    calls = dict(station.take(2))
    assert calls["StopTransaction"]["idTag"].upper() == "CARDA"
    assert calls["StopTransaction"]["reason"] == "Local"
    assert calls["StatusNotification"]["status"] == "Finishing"


@pytest.fixture(scope="module")
def after_long_outage(bench_of):
    """All branches at once, so that they share one wait."""
    stations = {}
    for form, start_point in itertools.product(FORMS, START_POINTS):
        stations[form, start_point] = station = bench_of(form)
        station.set("TxCtrlr", "TxStartPoint", start_point)
        station.set("OCPPCommCtrlr", "OfflineThreshold", "1")
        station.set("OCPPCommCtrlr", "RetryBackOffWaitMinimum", "3")
        station.set("OCPPCommCtrlr", "RetryBackOffRandomRange", "0")

        station.csms.refuse(station.id)
        station.csms.drop(station.id)
        wait_until(lambda station=station: not station.fleet.station(station.id)["online"])
        station.act("plug_in", evse=2, connector=1)
    time.sleep(1.1)
    for station in stations.values():
        station.csms.admit(station.id)
    return stations


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("start_point", START_POINTS)
def test_TC_B_51_CS(after_long_outage, form, start_point):
    """Every connector is reported after an outage longer than OfflineThreshold."""
    station = after_long_outage[form, start_point]
    calls = station.take(5 if start_point == "EVConnected" else 4)  # and so no BootNotification
    assert sorted(statuses(calls, form)) == [
        (1, 1, "Available"),
        (1, 2, "Available"),
        (2, 1, "Occupied"),
        (2, 2, "Available"),
    ]
    queued = [(event["eventType"], event["offline"]) for event in events(calls)]
    assert queued == ([("Started", True)] if start_point == "EVConnected" else [])


@pytest.mark.parametrize(
    ("authorize_remote_start", "enabled"), [("true", "true"), ("false", "true"), ("true", "false")]
)
def test_TC_E_13_CS(bench_of, authorize_remote_start, enabled):
    """A remote start opens the transaction at authorization."""
    station = bench_of(FORMS[0])
    station.set("TxCtrlr", "TxStartPoint", "Authorized")
    station.set("AuthCtrlr", "AuthorizeRemoteStart", authorize_remote_start)
    station.set("AuthCtrlr", "Enabled", enabled)
    asks = authorize_remote_start == enabled == "true"

    request = {"evseId": 2, "idToken": TOKEN, "remoteStartId": 77}
    assert station.call("RequestStartTransaction", request)["status"] == "Accepted"
    *before, (action, started) = station.take(2 if asks else 1)
    assert before == ([("Authorize", {"idToken": TOKEN})] if asks else [])
    assert (action, *gist(started)[:2]) == ("TransactionEvent", "Started", "RemoteStart")
    assert (started["seqNo"], started["idToken"]) == (0, TOKEN)
    assert started["transactionInfo"]["remoteStartId"] == 77

    station.act("plug_in", evse=2)
    calls = station.take(3)
    assert statuses(calls, FORMS[0]) == [(2, 1, "Occupied")]
    assert [(event["seqNo"], *gist(event)) for event in events(calls)] == [
        (1, "Updated", "CablePluggedIn", "EVConnected"),
        (2, "Updated", "ChargingStateChanged", "Charging"),
    ]
    assert events(calls)[0]["evse"] == {"id": 2, "connectorId": 1}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("stop", ["Local", "Remote"])
def test_TC_E_14_CS(bench_of, form, stop):
    """Unplugging ends the transaction, and the reason is why charging had stopped."""
    station = bench_of(form)
    station.set("TxCtrlr", "TxStopPoint", "EVConnected")
    station.act("plug_in")
    station.act("present_token", token=TOKEN["idToken"])
    started, charging = events(station.take(4))
    assert (started["eventType"], gist(charging)[2]) == ("Started", "Charging")

    if stop == "Local":
        station.act("present_token", token=TOKEN["idToken"])
    else:
        request = {"transactionId": started["transactionInfo"]["transactionId"]}
        assert station.call("RequestStopTransaction", request)["status"] == "Accepted"
    asked, stopped = events(station.take(2))
    assert gist(asked)[:2] == ("Updated", "StopAuthorized" if stop == "Local" else "RemoteStop")
    assert gist(stopped) == ("Updated", "ChargingStateChanged", "EVConnected")

    station.act("unplug")
    calls = station.take(2)
    (ended,) = events(calls)
    assert statuses(calls, form) == [(1, 1, "Available")]
    assert gist(ended) == ("Ended", "EVCommunicationLost", "Idle")
    assert ended["transactionInfo"]["stoppedReason"] == stop
    assert [each["seqNo"] for each in (started, charging, asked, stopped, ended)] == [0, 1, 2, 3, 4]

"""Whole runs against the embedded CSMS with a bug planted: each detector must find its own."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from fleetsim import Fleet

pytestmark = pytest.mark.outside

HURRIED = {
    "OCPPCommCtrlr.RetryBackOffWaitMinimum": 1,
    "OCPPCommCtrlr.RetryBackOffRandomRange": 0,
    "OCPPCommCtrlr.RetryBackOffRepeatTimes": 0,
    "TransactionMessageRetryInterval": 1,
    "AllowOfflineTxForUnknownId": True,
}
DRIVERS = {"idle": "0.3s", "charge": "1s", "pause": "0.1s"}
OUTAGE = {"at": "2s", "do": "outage", "for": "2s"}


def group(name="depot", timeout_s=30, **keys):
    config = HURRIED | {"MessageTimeout": timeout_s}
    return {"name": name, "count": 4, "ocpp": "1.6", "ramp": "0s", "config": config, **keys}


def profile(*timeline, groups=None, duration="6s", **keys):
    groups = groups or [group(drivers=DRIVERS, **keys)]
    return {"duration": duration, "drain": "4s", "groups": groups, "timeline": list(timeline)}


LOST_ACK = {"lost_ack": 1}
CONTROL = group("control", timeout_s=2, drivers=DRIVERS)
FINDINGS = {
    "unanswered_call": ("silent=Authorize", profile(timeout_s=2)),
    "valid_call_refused": ("refuses", profile()),
    "poison_message": ("poison", profile()),
    "failed_recovery": ("never_recovers", profile(OUTAGE)),
    "stale_session_lockout": ("locks_out", profile(OUTAGE | {"how": "silent"})),
    "new_session_lost": (
        "drops_new_session",
        profile({"at": "2s", "do": "duplicate_connection", "for": "2s"}),
    ),
    "non_idempotent_start": ("new_id_on_resend", profile(quirks=LOST_ACK)),
    "transaction_id_collision": ("reuses_ids", profile()),
    "ghost_transaction": ("ghost_transactions", profile()),
    "protocol_violation": ("bad_replies", profile()),
    "premature_close": ("premature_close=2s", profile(groups=[group()], duration="8s")),
    "collateral_damage": (
        "collateral=5s",
        profile(groups=[CONTROL, group("rowdy", drivers=DRIVERS, quirks=LOST_ACK)]),
    ),
}
DISCREPANCIES = {
    "missing": ("loses_offline_events", profile(OUTAGE)),
    "duplicated": ("counts_resends_twice", profile(quirks=LOST_ACK)),
    "unknown": ("invents_transactions", profile()),
    "still_open": ("forgets_stop", profile()),
    "wrong_energy": ("wrong_energy", profile()),
    "wrong_time": ("wrong_times", profile()),
}
SEARCH = {
    "capacity": {"start": 10, "step": 10, "ramp": "1s", "hold": "3s"},
    "drain": "2s",
    "groups": [group(count=60)],
}
RUNS = {"capacity": ("capacity=25", SEARCH), **FINDINGS, **DISCREPANCIES}


@pytest.fixture(scope="module")
def summary_of(tmp_path_factory):
    """The runs mostly wait, so a few go side by side."""
    folder = tmp_path_factory.mktemp("flaws")

    def run(name):
        flaw, profile = RUNS[name]
        with Fleet(profile, flaws=[flaw], out=folder / name, processes=1) as fleet:
            return fleet.wait().summary

    pool = ThreadPoolExecutor(4)
    runs = {name: pool.submit(run, name) for name in RUNS}
    yield lambda name: runs[name].result()
    pool.shutdown(cancel_futures=True)


def test_the_capacity_search_finds_a_planted_limit(summary_of):
    capacity = summary_of("capacity")["capacity"]
    assert (capacity["held"], capacity["failed_at"]) == (20, 30)


@pytest.mark.parametrize("kind", FINDINGS)
def test_finding(summary_of, kind):
    summary = summary_of(kind)
    errors = {f["kind"]: f for f in summary["findings"] if f["severity"] == "error"}
    assert (summary["verdict"], kind in errors) == ("fail", True), summary["findings"]
    assert errors[kind]["examples"]


@pytest.mark.parametrize("kind", DISCREPANCIES)
def test_discrepancy(summary_of, kind):
    summary = summary_of(kind)
    assert kind in [found["kind"] for found in summary["reconciliation"]["discrepancies"]]
    assert (summary["verdict"], summary["findings"]) == ("fail", [])

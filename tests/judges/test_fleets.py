"""Whole fleets against the CSMS on PyPI `ocpp`."""

import tomllib
from pathlib import Path

import pytest

from fleetsim import Fleet
from tests.judges.pypi_csms import pypi_csms, wait_until

PROFILES = sorted((Path(__file__).parents[2] / "profiles").glob("*.toml"))
COLUMNS = (
    "station",
    "evse",
    "transaction_id",
    "token",
    "started_at",
    "ended_at",
    "meter_start_wh",
    "meter_stop_wh",
    "energy_wh",
    "stop_reason",
)


def table(records):
    def cell(value):
        return "" if value is None else str(value).removesuffix(".0")

    return sorted(tuple(cell(record[column]) for column in COLUMNS) for record in records)


def group(name, ocpp, config, **more):
    back_off = {
        "OCPPCommCtrlr.RetryBackOffWaitMinimum": 1,
        "OCPPCommCtrlr.RetryBackOffRandomRange": 1,
    }
    return {
        "name": name,
        "id": name + "-{n}",
        "count": 5,
        "ocpp": ocpp,
        "evses": 2,
        "power": "150kW",
        "current": "DC",
        "config": back_off | config,
        **more,
    }


@pytest.mark.parametrize(
    "link", ["trio-websocket", pytest.param("fast", marks=pytest.mark.outside)]
)
def test_after_an_outage_the_csms_has_exactly_the_ledger(tmp_path, link):
    new = {"AuthCtrlr.OfflineTxForUnknownIdEnabled": True, "SampledDataCtrlr.TxUpdatedInterval": 1}
    early = new | {"TxCtrlr.TxStartPoint": "EVConnected"}
    groups = [
        group("OLD", "1.6", {"AllowOfflineTxForUnknownId": True, "MeterValueSampleInterval": 1}),
        group("NEW", "2.0.1", new),
        group("EARLY", "2.0.1", early, status_via="NotifyEvent"),
    ]
    with pypi_csms() as csms:
        with Fleet({"groups": groups}, url=csms.url, link=link, processes=1, out=tmp_path) as fleet:
            wait_until(lambda: len(csms.connected()) == 15)
            fleet.wait_until(lambda status: status["booted"] == 15)
            fleet.act("start_session", evse=1)
            wait_until(lambda: sum(bool(each["token"]) for each in csms.transactions()) == 15)

            # One session ends in the outage, and another begins in it.
            csms.refuse()
            fleet.act("outage", for_="1s", how="reset")
            fleet.act("start_session", evse=2)
            fleet.wait_until(lambda status: status["queued_messages"] >= 75)
            fleet.act("stop_session", evse=1)
            assert len(csms.transactions()) == 15
            csms.admit()
            wait_until(lambda: len(csms.transactions()) == 30)
        result = fleet.wait()

        assert csms.schema_errors() == []
        assert table(csms.transactions()) == table(result.ledger)
        assert len(result.ledger) == 30
        assert all(int(row["energy_wh"]) > 0 for row in result.ledger)
        assert csms.energy_wh() == result.summary["transactions"]["energy_wh"]
        assert any(event.get("offline") for _, event in csms.calls("NEW-1", "TransactionEvent"))
        assert len(csms.calls("OLD-1", "BootNotification")) == 1
    assert result.verdict == "pass"


@pytest.mark.outside
@pytest.mark.parametrize("path", PROFILES, ids=lambda path: path.stem)
def test_a_built_in_profile_draws_no_error_from_a_sound_csms(tmp_path, path):
    profile = tomllib.loads(path.read_text())
    # The judge takes about a millisecond a message, and a backlog has hundreds for each station.
    stations = 8 if any("backlog" in each for each in profile["groups"]) else 40
    with pypi_csms() as csms:
        profile["csms"] = profile.get("csms", {}) | csms.csms_table()
        with Fleet(profile, stations=stations, duration="8s", processes=1, out=tmp_path) as fleet:
            summary = fleet.wait().summary
        schema_errors = csms.schema_errors()

    assert [finding for finding in summary["findings"] if finding["severity"] == "error"] == []
    assert summary["stations"]["booted"] > 0
    assert summary["transactions"]["started"] > 0
    assert summary["transactions"]["undelivered_messages"] == 0
    if not any("quirks" in each for each in profile["groups"]):
        assert schema_errors == []

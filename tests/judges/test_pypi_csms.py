"""A judge is only worth having if it can say no."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from websockets.exceptions import InvalidStatus

from tests.csms.client import T0, Client
from tests.judges.pypi_csms import pypi_csms


@pytest.fixture(scope="module")
def csms():
    with pypi_csms() as csms:
        yield csms


@pytest.fixture(params=["1.6", "2.0.1"])
def peer(request, csms):
    with Client(csms.url) as client:
        yield client.connect(request.param, request.param)


@pytest.mark.parametrize(
    "change",
    [{"colour": 1}, {"type": 1}, {"timestamp": T0[:-1]}, {"timestamp": "2999-01-01T00:00:00Z"}],
)
def test_it_notes_a_bad_call(csms, peer, change):
    before = len(csms.schema_errors())
    peer.call("SecurityEventNotification", {"type": "X", "timestamp": T0})
    peer.exchange("SecurityEventNotification", {"type": "X", "timestamp": T0} | change)
    assert len(csms.schema_errors()) == before + 1


def test_it_notes_a_bad_reply(csms, peer):
    peer.boot()
    before = len(csms.schema_errors())
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(csms.call, peer.ocpp, "ClearCache", {})
        peer.socket.send(json.dumps([3, peer.receive()[1], {"status": "Maybe"}]))
    assert reply.result() == {"status": "Maybe"}
    assert len(csms.schema_errors()) == before + 1


def test_it_counts_a_resent_transaction_once(csms, peer):
    before = csms.energy_wh()
    for _ in range(2):
        peer.stop(peer.start()[0])
    assert csms.energy_wh() == before + 500


def test_it_refuses_a_station_until_told_otherwise(csms):
    with Client(csms.url) as client:
        csms.refuse("CS1")
        with pytest.raises(InvalidStatus, match="503"):
            client.connect()
        csms.admit("CS1")
        assert client.connect().boot()["status"] == "Accepted"

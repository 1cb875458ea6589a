import pytest

from tests.csms.client import running


@pytest.fixture(params=["1.6", "2.0.1"])
def ocpp(request):
    return request.param


@pytest.fixture
def csms():
    with running() as client:
        yield client

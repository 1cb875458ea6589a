"""The Python API, by way of the examples in its manual."""

import asyncio
import inspect
import re
from pathlib import Path

import psutil
import pytest
import trio

from fleetsim import AsyncFleet, Fleet, InputError
from tests.commands import background, is_gone

MANUAL = Path(__file__).parents[2] / "docs" / "api.md"
ONE = {"groups": [{"count": 1, "id": "ONE"}]}


@pytest.fixture(scope="module")
def csms_url():
    with background("csms", "--port", 0) as (_, url):
        yield url


@pytest.fixture(autouse=True)
def scratch_results(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def example(asynchronous):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL):
        exec(code, names)
    tests = (value for name, value in names.items() if name.startswith("test_"))
    (test,) = (test for test in tests if inspect.iscoroutinefunction(test) == asynchronous)
    return test


def test_the_plain_example(csms_url):
    example(asynchronous=False)(csms_url)


def test_the_async_example_under_asyncio(csms_url):
    asyncio.run(example(asynchronous=True)(csms_url))


async def test_the_async_example_under_trio(csms_url):
    await example(asynchronous=True)(csms_url)


def test_mistakes_raise():
    with pytest.raises(InputError, match="count"):
        Fleet({"groups": [{"cuont": 1}]})
    with pytest.raises(TypeError, match="station"):
        Fleet(ONE, station=3)
    with Fleet(ONE) as fleet:
        with pytest.raises(InputError, match="plug_in"):
            fleet.act("plug_inn")
        with pytest.raises(KeyError):
            fleet.station("TWO")
        with pytest.raises(TimeoutError):
            fleet.wait_until(lambda status: False, timeout=0.1)
    with pytest.raises(RuntimeError):
        fleet.act("park")


async def test_a_cancelled_test_leaves_no_process():
    before = set(psutil.Process().children())
    with trio.CancelScope() as scope:
        async with AsyncFleet(ONE) as fleet:
            children = set(psutil.Process().children()) - before
            scope.cancel()
            await fleet.wait()
    assert len(children) == 2
    assert all(map(is_gone, children))
    assert (await fleet.wait()).verdict == "interrupted"

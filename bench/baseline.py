"""The baseline: stations as people write them on PyPI `ocpp` and `websockets`, validation off.

They boot and report their connectors; at a line on standard input, every EVSE starts charging.
"""

import asyncio
import random
import ssl
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from typing import Any

import msgspec
from ocpp import v16, v201  # type: ignore[import-untyped]
from ocpp.v16 import call as call16  # type: ignore[import-untyped]
from ocpp.v201 import call as call201  # type: ignore[import-untyped]
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from bench.workload import MEASURANDS, REDIAL_S, Job

# The libraries' loose types would only hide how plain these payloads are.
calls16: Any = call16
calls201: Any = call201


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def readings(sample: int) -> Iterator[tuple[tuple[str, str], float]]:
    return zip(MEASURANDS.items(), (sample * 30, 22000, 31.9, 230), strict=True)


class Station16:
    charge_point: Any = v16.ChargePoint

    def boot(self) -> object:
        return calls16.BootNotification(charge_point_model="virtual", charge_point_vendor="bench")

    def statuses(self, evses: int) -> list[object]:
        return [
            calls16.StatusNotification(evse, "NoError", "Available", timestamp=now())
            for evse in range(evses + 1)
        ]

    def start(self, evse: int, transaction: uuid.UUID) -> object:
        return calls16.StartTransaction(evse, transaction.hex[:14], 0, now())

    def sample(self, evse: int, transaction: uuid.UUID, number: int) -> object:
        values = [
            {"value": str(value), "context": "Sample.Periodic", "measurand": name, "unit": unit}
            for (name, unit), value in readings(number)
        ]
        meter_value = [{"timestamp": now(), "sampled_value": values}]
        return calls16.MeterValues(evse, meter_value, transaction.time_mid)


class Station201:
    charge_point: Any = v201.ChargePoint

    def boot(self) -> object:
        return calls201.BootNotification({"model": "virtual", "vendor_name": "bench"}, "PowerUp")

    def statuses(self, evses: int) -> list[object]:
        return [
            calls201.StatusNotification(now(), "Available", evse + 1, 1) for evse in range(evses)
        ]

    def start(self, evse: int, transaction: uuid.UUID) -> object:
        info = {"transaction_id": str(transaction)}
        return calls201.TransactionEvent("Started", now(), "Authorized", 0, info, evse={"id": evse})

    def sample(self, evse: int, transaction: uuid.UUID, number: int) -> object:
        values = [
            {"value": value, "measurand": name, "unit_of_measure": {"unit": unit}}
            for (name, unit), value in readings(number)
        ]
        return calls201.TransactionEvent(
            "Updated",
            now(),
            "MeterValuePeriodic",
            number,
            {"transaction_id": str(transaction)},
            meter_value=[{"timestamp": now(), "sampled_value": values}],
        )


class Fleet:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._load = job.workload
        self._dialect = Station16() if self._load.ocpp == "1.6" else Station201()
        self._tls = ssl.create_default_context(cafile=job.ca_file) if self._load.tls else None
        self._online: dict[str, Any] = {}

    async def run(self) -> None:
        ids = [f"CS-{n}" for n in range(self._load.stations)]
        async with asyncio.TaskGroup() as tasks:
            for id in ids:
                tasks.create_task(self._stay_connected(id))
            if await asyncio.to_thread(sys.stdin.readline):
                for id in ids:
                    for evse in range(1, self._load.evses + 1):
                        tasks.create_task(self._charge(id, evse))
                await asyncio.to_thread(sys.stdin.read)
            sys.exit()

    async def _stay_connected(self, id: str) -> None:
        booting = None
        while True:
            with suppress(OSError, WebSocketException):
                async with connect(
                    f"{self._job.url}/{id}",
                    subprotocols=[Subprotocol(f"ocpp{self._load.ocpp}")],
                    ssl=self._tls,
                    proxy=None,
                    ping_interval=None,
                    open_timeout=None,
                ) as ws:
                    self._online[id] = self._dialect.charge_point(id, ws, response_timeout=300)
                    booting = booting or asyncio.create_task(self._boot(id))
                    await self._online[id].start()
            await asyncio.sleep(REDIAL_S)

    async def _call(self, id: str, payload: object) -> None:
        await self._online[id].call(payload, skip_schema_validation=True)

    async def _boot(self, id: str) -> None:
        for payload in [self._dialect.boot(), *self._dialect.statuses(self._load.evses)]:
            await self._call(id, payload)

    async def _charge(self, id: str, evse: int) -> None:
        await asyncio.sleep(random.random() * self._load.interval_s)
        began, transaction = time.monotonic(), uuid.uuid4()
        await self._call(id, self._dialect.start(evse, transaction))
        for number in count(1):
            await asyncio.sleep(began + number * self._load.interval_s - time.monotonic())
            await self._call(id, self._dialect.sample(evse, transaction, number))


if __name__ == "__main__":
    asyncio.run(Fleet(msgspec.json.decode(sys.argv[1], type=Job)).run())

"""A shard as a child process: commands on standard input, events on standard output.

It ends when standard input does, so it never outlives its host.
"""

import gc
import math
import os
import sys
import time
from collections.abc import AsyncIterator
from functools import partial

import psutil
import trio

from fleetsim.fleet import protocol
from fleetsim.fleet.links.choose import open_link
from fleetsim.fleet.shard import Shard
from fleetsim.fleet.wheel import Clock

_SNAPSHOT_S = 1
_GOODBYE_S = 3  # for closing handshakes, once the results are out
# Young collections are cheap; the full ones stop the loop for long, so they should be rare.
_GC_THRESHOLDS = (5_000, 10, 20)


def steady_clock() -> Clock:
    """Epoch time that does not jump when the system clock is set."""
    monotonic = time.perf_counter
    offset = time.time() - monotonic()
    return lambda: monotonic() + offset


async def _read_commands(stream: trio.abc.ReceiveStream) -> AsyncIterator[protocol.Command]:
    buffer = bytearray()
    start = protocol.HEADER.size
    async for chunk in stream:
        buffer += chunk
        while len(buffer) >= start:
            end = start + protocol.HEADER.unpack_from(buffer)[0]
            if len(buffer) < end:
                break
            yield protocol.decode_command(buffer[start:end])
            del buffer[:end]


class _Session:
    def __init__(self, nursery: trio.Nursery, output: trio.abc.SendStream) -> None:
        self._nursery = nursery
        self._output = output
        self._clock = steady_clock()
        self._process = psutil.Process()
        # No bound is needed: the host takes one event a second and one for each of its requests.
        self._events, self._outbox = trio.open_memory_channel[protocol.Event](math.inf)
        self._work = trio.CancelScope()
        self._started = trio.Event()
        self._ending = trio.Event()

    def open(self, order: protocol.Prepare) -> None:
        link = open_link(order.link, self._nursery)
        self._shard = Shard(order, link, self._nursery, self._clock)
        self._nursery.start_soon(self._live)
        self._nursery.start_soon(self._write)

    def obey(self, command: protocol.Command) -> None:
        match command:
            case protocol.Start(epoch):
                self._shard.start(epoch)
                self._started.set()
            case protocol.Act(request, at, action):
                self._shard.act(action, at, f"live-{request}", partial(self._applied, request))
            case protocol.Resize(stations, over_s):
                self._shard.resize(stations, self._clock(), over_s)
            case protocol.Inspect(request, station):
                self._tell(protocol.Described(request, self._shard.describe(station)))
            case protocol.WindDown() if self._started.is_set():
                self._ending.set()
            case protocol.WindDown() | protocol.Stop():
                self._work.cancel()

    def _applied(self, request: int, stations: int) -> None:
        self._tell(protocol.Applied(request, stations))

    def _tell(self, event: protocol.Event) -> None:
        self._events.send_nowait(event)

    async def _live(self) -> None:
        with self._work:
            gc.disable()
            await self._shard.prepare()
            gc.freeze()
            gc.set_threshold(*_GC_THRESHOLDS)
            gc.enable()
            self._tell(protocol.Ready())
            await self._started.wait()
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._keep_measuring)
                await self._ending.wait()
                await self._shard.wind_down()
                nursery.cancel_scope.cancel()
        self._measure(final=True)

    async def _keep_measuring(self) -> None:
        while True:
            self._measure(final=False)
            await trio.sleep(_SNAPSHOT_S - self._clock() % _SNAPSHOT_S)

    def _measure(self, *, final: bool) -> None:
        rss = self._process.memory_info().rss
        snapshot = self._shard.recorder.snapshot(self._clock(), time.process_time(), rss, final)
        self._tell(protocol.Measured(snapshot, final))
        if final:
            self._nursery.start_soon(self._say_goodbye)

    async def _say_goodbye(self) -> None:
        with trio.move_on_after(_GOODBYE_S):
            await self._shard.hang_up()
        self._tell(protocol.Lost("ended"))

    async def _write(self) -> None:
        try:
            async for event in self._outbox:
                if isinstance(event, protocol.Lost):
                    break
                await self._output.send_all(protocol.framed(event))
        except trio.BrokenResourceError:
            pass
        _leave()


def _leave() -> None:
    """The kernel frees 10,000 sockets and tasks far sooner than unwinding them would."""
    sys.stderr.flush()
    os._exit(0)


async def _serve() -> None:
    output = trio.lowlevel.FdStream(os.dup(1))
    os.dup2(2, 1)  # a stray print must not corrupt the events
    async with trio.open_nursery() as nursery:
        session = _Session(nursery, output)
        async for command in _read_commands(trio.lowlevel.FdStream(os.dup(0))):
            if isinstance(command, protocol.Prepare):
                session.open(command)
            else:
                session.obey(command)
        _leave()


if __name__ == "__main__":
    trio.run(_serve)

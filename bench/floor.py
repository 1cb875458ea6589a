"""The floor: what the kernel, OpenSSL and the interpreter take for the same traffic.

It writes ready-made frames to bare sockets and throws the replies away. No client can cost less.
"""

import json
import select
import socket
import ssl
import sys
import time
from itertools import cycle

import msgspec

from bench.workload import MEASURANDS, REDIAL_S, Job
from fleetsim.fleet.links.framing import TEXT, build

_TICK_S = 0.01
_REQUEST = (
    b"GET /ocpp/CS HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n"
    b"Sec-WebSocket-Protocol: ocpp1.6\r\n\r\n"
)


def call(action: str, payload: object) -> bytes:
    return build(TEXT, json.dumps([2, "0" * 20, action, payload], separators=(",", ":")).encode())


def connect_all(job: Job, greetings: list[bytes]) -> dict[int, socket.socket]:
    tls = ssl.create_default_context(cafile=job.ca_file) if job.workload.tls else None
    socks = []
    for _ in range(job.workload.stations):
        sock = socket.socket()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.connect(("127.0.0.1", job.port))
        socks.append(tls.wrap_socket(sock, server_hostname="127.0.0.1") if tls else sock)
    for greeting in greetings:
        for sock in socks:
            sock.send(greeting)
        for sock in socks:
            sock.recv(4096)
    return {sock.fileno(): sock for sock in socks}


def charge(job: Job, socks: dict[int, socket.socket]) -> None:
    values = [
        {"value": "12345", "context": "Sample.Periodic", "measurand": name, "unit": unit}
        for name, unit in MEASURANDS.items()
    ]
    start = call("StartTransaction", {})
    sample = call("MeterValues", {"meterValue": [{"timestamp": "0" * 24, "sampledValue": values}]})
    poller = select.epoll()
    for fd in [sys.stdin.fileno(), *socks]:
        poller.register(fd, select.EPOLLIN)
    turns, began, sent = cycle(socks.values()), time.monotonic(), 0
    while True:
        due = int((time.monotonic() - began) * job.workload.calls_per_s)
        frame = start if sent < job.workload.sessions else sample
        for _ in range(due - sent):
            next(turns).send(frame)
        sent = due
        time.sleep(_TICK_S)
        for fd, _ in poller.poll(0, len(socks)):
            if fd not in socks:
                return
            socks[fd].recv(4096)


def main(job: Job) -> None:
    statuses = [call("StatusNotification", {})] * (job.workload.evses + 1)
    socks = connect_all(job, [_REQUEST, call("BootNotification", {}), *statuses])
    poller = select.epoll()
    poller.register(sys.stdin, select.EPOLLIN)
    poller.register(max(socks), select.EPOLLIN)
    if poller.poll()[0][0] in socks:  # the sink has dropped us
        time.sleep(REDIAL_S)
        for sock in socks.values():
            sock.close()
        socks = connect_all(job, [_REQUEST])
    if sys.stdin.readline():
        charge(job, socks)


if __name__ == "__main__":
    main(msgspec.json.decode(sys.argv[1], type=Job))

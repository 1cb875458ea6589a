"""Time `fleetsim reconcile` on a large run: python -m bench.reconcile [--rows N]."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path
from random import Random

from fleetsim.ocpp.timestamps import format_time

_BEGAN = 1_900_000_000
_STATIONS = 20_000
_FAULT_EVERY = 1000  # one record in so many is lost, and another is stored twice
_SHARED = (
    "station,evse,transaction_id,token,started_at,ended_at,meter_start_wh,meter_stop_wh,"
    "energy_wh,stop_reason"
)
_DELIVERY = (
    "group,ocpp,delivery,start_delivered,end_delivered,messages,delivered,discarded,thinned,"
    "resent,quirks"
)


def write_run(folder: Path, rows: int) -> None:
    """Half the stations speak 1.6 and half 2.0.1. The export is in another order."""
    rng = Random(1)
    records = []
    with (folder / "ledger.csv").open("w") as ledger:
        print(f"{_SHARED},{_DELIVERY}", file=ledger)
        for n in range(rows):
            turn, station = divmod(n, _STATIONS)
            ocpp, id = (
                ("1.6", n + 1) if station % 2 else ("2.0.1", uuid.UUID(int=rng.getrandbits(128)))
            )
            began = _BEGAN + turn * 3600 + rng.random() * 600
            start_wh, wh = turn * 30_000, rng.randrange(1000, 30_000)
            record = (
                f"CP-{station:05},1,{id},F{station:013X},{format_time(began)},"
                f"{format_time(began + 2400.5)},{start_wh},{start_wh + wh},{wh},Local"
            )
            print(f"{record},fleet,{ocpp},delivered,true,true,42,42,0,0,0,", file=ledger)
            records += [record] * {0: 0, 1: 2}.get(n % _FAULT_EVERY, 1)
    rng.shuffle(records)
    (folder / "export.csv").write_text("\n".join([_SHARED, *records, ""]))
    ended = _BEGAN + (rows // _STATIONS + 1) * 3600
    summary = {"format": 1, "started_at": format_time(_BEGAN), "ended_at": format_time(ended)}
    (folder / "summary.json").write_text(json.dumps(summary))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_run(folder, rows)
        command = [sys.executable, "-m", "fleetsim", "reconcile", name, f"{name}/export.csv"]
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            usage = os.wait4(process.pid, 0)[2]
        wall_s = time.perf_counter() - began
        result = json.loads((folder / "reconciliation.json").read_text())
    found = {entry["kind"]: entry["count"] for entry in result["discrepancies"]}
    planted = {"missing": 0, "duplicated": 1}
    planted = {kind: len(range(first, rows, _FAULT_EVERY)) for kind, first in planted.items()}
    if found != planted:
        sys.exit(f"planted {planted}, but found {found}")
    print(
        f"{rows:,} rows on each side: {wall_s:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} s of "
        f"CPU, {usage.ru_maxrss / 1024:,.0f} MiB at the peak; found {found}"
    )


if __name__ == "__main__":
    main()

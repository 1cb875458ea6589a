"""`fleetsim roster`."""

import argparse
import os
import sys

from fleetsim.errors import Exit, InputError
from fleetsim.profile.load import load_plan
from fleetsim.profile.rosters import write_roster


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Export each station's id, password and tokens as CSV, to provision a CSMS.\n"
        "The file also serves as a group's `roster`."
    )
    parser.epilog = "example:\n  fleetsim roster steady --stations 500 --out stations.csv"
    add = parser.add_argument
    add("profile", help="a file or a built-in name")
    add("--url", help="as for `fleetsim run`")
    add("--ocpp", help="as for `fleetsim run`")
    add("--stations", metavar="N", help="as for `fleetsim run`; a smaller fleet is a subset")
    add("--out", metavar="FILE", help="a file that only you can read (default: standard output)")


def run(args: argparse.Namespace) -> int:
    plan = load_plan(args.profile, url=args.url, ocpp=args.ocpp, stations=args.stations)
    for warning in plan.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if args.out is None:
        write_roster(plan, sys.stdout)
        return Exit.PASS
    try:
        with open(args.out, "w", encoding="utf-8", newline="", opener=_private) as file:
            write_roster(plan, file)
    except OSError as error:
        raise InputError.of("--out", f"cannot write {args.out}: {error.strerror}") from None
    print(f"Wrote {plan.size:,} stations to {args.out}", file=sys.stderr)
    return Exit.PASS


def _private(path: str, flags: int) -> int:
    descriptor = os.open(path, flags, 0o600)
    if os.path.isfile(path):
        os.fchmod(descriptor, 0o600)  # it may have been there already
    return descriptor

"""Bugs planted on request, so that a run can be seen to fail and each detector can be tested.

To add one, subclass `Flaw`, override the hooks that it needs, and list it in `FLAWS`.
"""

import difflib
import textwrap

from fleetsim.csms.flaws import billing, connections, replies, timing
from fleetsim.csms.flaws.base import Flaw
from fleetsim.errors import InputError, Problem

FLAWS: dict[str, type[Flaw]] = {
    "slow": timing.Slow,
    "stall": timing.Stall,
    "collateral": timing.Collateral,
    "capacity": connections.Capacity,
    "locks_out": connections.LocksOut,
    "drops_new_session": connections.DropsNewSession,
    "premature_close": connections.PrematureClose,
    "never_recovers": connections.NeverRecovers,
    "silent": replies.Silent,
    "refuses": replies.Refuses,
    "poison": replies.Poison,
    "bad_replies": replies.BadReplies,
    "overlapping_calls": replies.OverlappingCalls,
    "new_id_on_resend": replies.NewIdOnResend,
    "reuses_ids": replies.ReusesIds,
    "ghost_transactions": replies.GhostTransactions,
    "loses_offline_events": billing.LosesOfflineEvents,
    "counts_resends_twice": billing.CountsResendsTwice,
    "forgets_stop": billing.ForgetsStop,
    "invents_transactions": billing.InventsTransactions,
    "wrong_energy": billing.WrongEnergy,
    "wrong_times": billing.WrongTimes,
}


def parse_flaws(specs: list[str]) -> list[Flaw]:
    """Build a flaw from each NAME or NAME=VALUE, or raise InputError with every mistake."""
    flaws, problems = [], []
    for spec in specs:
        name, has_value, value = (part.strip() for part in spec.partition("="))
        name, where = name.lower().replace("-", "_"), f"--flaw {spec}"
        kind = FLAWS.get(name)
        if kind is None:
            close = difflib.get_close_matches(name, FLAWS, n=1)
            cure = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(FLAWS)}."
            problems.append(Problem(where, "there is no such flaw", cure))
        elif has_value and not kind.default:
            problems.append(Problem(where, "this flaw takes no value", f"Write --flaw {name}."))
        else:
            try:
                flaws.append(kind(value if has_value else kind.default))
            except ValueError as error:
                problems.append(Problem(where, str(error), f"Write it like {_usage(name)}."))
    if problems:
        raise InputError(problems)
    return flaws


def describe_flaws() -> str:
    """The list for --help, with each default value."""
    return "\n".join(
        textwrap.fill(
            kind.summary, 80, initial_indent=f"  {_usage(name):<28}", subsequent_indent=" " * 30
        )
        for name, kind in FLAWS.items()
    )


def _usage(name: str) -> str:
    default = FLAWS[name].default
    return f"{name}={default}" if default else name

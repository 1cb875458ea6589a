"""Which stations a share or an action means. The answer never depends on the sharding."""

from functools import lru_cache
from random import Random

from fleetsim.profile.members import Member
from fleetsim.profile.plan import Action

_GOLDEN = 0.6180339887498949


def in_share(member: Member, share: float, seed: int, purpose: str) -> bool:
    """Golden-ratio steps, not dice: a tenth of 50 stations is then 5, give or take one."""
    return (_offset(seed, member.group.name, purpose) + member.n * _GOLDEN) % 1 < share


def aimed_at(action: Action, member: Member, seed: int) -> bool:
    """Equal shares pick the same stations, so that one action can follow up on another."""
    named = member.id in action.stations or member.group.name in action.groups
    if not named and (action.stations or action.groups):
        return False
    return action.share >= 1 or in_share(member, action.share, seed, "action")


@lru_cache(maxsize=4096)
def _offset(seed: int, group: str, purpose: str) -> float:
    return Random(f"{seed}/{group}/{purpose}").random()

"""Whose fault it is, and the exit code that says so."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum


class Exit(IntEnum):
    PASS = 0
    FAIL = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    INTERRUPTED = 130


@dataclass(frozen=True, slots=True)
class Problem:
    """One mistake in something that the user wrote."""

    where: str  # the file and key, line or option
    what: str
    cure: str = ""

    def __str__(self) -> str:
        text = f"{self.where}: {self.what}" if self.where else self.what
        return f"{text}\n  {self.cure}" if self.cure else text


class InputError(ValueError):
    """A profile, file, option or action cannot be used. `problems` lists every mistake."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__("\n".join(map(str, self.problems)))

    @classmethod
    def of(cls, where: str, what: str, cure: str = "") -> "InputError":
        return cls([Problem(where, what, cure)])


class GeneratorError(RuntimeError):
    """fleetsim or its machine could not do the job. It says nothing about the CSMS."""

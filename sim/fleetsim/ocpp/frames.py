"""OCPP-J frames: building them, and reading whatever a peer sends.

Reading has two steps, because only the pending CALL says what type a CALLRESULT holds.
`parse_frame` reads the envelope and never raises; `decode_payload` then reads the payload.
Unknown fields are found by `fleetsim.ocpp.strict`.
"""

import re
from functools import cache
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Raw, Struct

T = TypeVar("T")

# The deepest standard message, a sales tariff in a charging profile, nests 13 levels.
MAX_DEPTH = 64
MAX_ID_LENGTH = 36
MAX_DESCRIPTION_LENGTH = 255
UNREADABLE_ID = "-1"  # 2.0.1 part 4, section 4.2.3

Flaw = Literal[
    "unknown_action",
    "unsupported_action",
    "syntax",
    "structure",
    "missing_field",
    "unknown_field",
    "occurrence",
    "type",
    "value",
    "security",
    "internal",
    "not_rpc",
    "message_type",
]

# The CALLERROR code in 1.6 and in 2.0.1. The spellings differ on purpose.
_CODES: dict[Flaw, tuple[str | None, str]] = {
    "unknown_action": ("NotImplemented", "NotImplemented"),
    "unsupported_action": ("NotSupported", "NotSupported"),
    "syntax": ("FormationViolation", "FormatViolation"),
    "structure": ("FormationViolation", "ProtocolError"),
    "missing_field": ("ProtocolError", "OccurrenceConstraintViolation"),
    "unknown_field": ("FormationViolation", "FormatViolation"),
    "occurrence": ("OccurenceConstraintViolation", "OccurrenceConstraintViolation"),
    "type": ("TypeConstraintViolation", "TypeConstraintViolation"),
    "value": ("PropertyConstraintViolation", "PropertyConstraintViolation"),
    "security": ("SecurityError", "SecurityError"),
    "internal": ("InternalError", "InternalError"),
    "not_rpc": ("FormationViolation", "RpcFrameworkError"),
    "message_type": (None, "MessageTypeNotSupported"),
}


class CallFrame(Struct, tag=2, array_like=True, forbid_unknown_fields=True, gc=False):
    id: str
    action: str
    payload: Raw


class ResultFrame(Struct, tag=3, array_like=True, forbid_unknown_fields=True, gc=False):
    id: str
    payload: Raw


class ErrorFrame(Struct, gc=False):
    """A CALLERROR. Odd members do not stop it from failing the CALL that it names."""

    id: str
    code: str
    description: str
    well_formed: bool = True


class BrokenFrame(Struct, gc=False):
    """Anything else, with as much as could be read of it."""

    what: str  # in our own words, never the peer's
    flaw: Flaw = "not_rpc"
    message_type: int | None = None
    id: str | None = None


Frame = CallFrame | ResultFrame | ErrorFrame | BrokenFrame


class PayloadError(ValueError):
    """A payload does not fit its schema. The message may quote the peer's text."""

    def __init__(self, flaw: Flaw, message: str) -> None:
        super().__init__(message[:MAX_DESCRIPTION_LENGTH])
        self.flaw: Flaw = flaw


_encode = msgspec.json.Encoder().encode
_decode_usual = msgspec.json.Decoder(CallFrame | ResultFrame).decode
_decode_members = msgspec.json.Decoder(list[Raw]).decode
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"')
_TO_SQUARE = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_TOO_DEEP = f"a frame nested more than {MAX_DEPTH} levels deep"


def call_frame(id: str, action: str, payload: object) -> bytes:
    """`payload` is a request type, a dict, or JSON already encoded in a `msgspec.Raw`."""
    return _encode((2, id, action, payload))


def result_frame(id: str, payload: object) -> bytes:
    return _encode((3, id, payload))


def error_frame(id: str, code: str, description: str = "") -> bytes:
    return _encode((4, id, code, description[:MAX_DESCRIPTION_LENGTH], {}))


def error_code(ocpp: str, flaw: Flaw) -> str:
    """The CALLERROR code for a flaw; `ocpp` is "1.6" or "2.0.1"."""
    old, new = _CODES[flaw]
    return (old or "GenericError") if ocpp == "1.6" else new


def refusal_of(ocpp: str, frame: BrokenFrame) -> bytes | None:
    """The CALLERROR that a broken frame earns, or None if it is to be ignored."""
    if frame.message_type in (3, 4):
        return None  # a reply is never answered
    if ocpp == "1.6" and (frame.message_type != 2 or frame.id is None):
        return None  # OCPP-J 1.6, section 4.1.3; and it has no way to answer without an id
    readable = frame.id is not None and len(frame.id) <= MAX_ID_LENGTH
    id = frame.id if frame.id is not None and readable else UNREADABLE_ID
    return error_frame(id, error_code(ocpp, frame.flaw), frame.what)


def parse_frame(data: bytes) -> Frame:
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            return BrokenFrame("a frame that is not UTF-8")
    try:
        frame: Frame = _decode_usual(data)
    except (msgspec.DecodeError, RecursionError):
        return _parse_unusual(data)
    if len(data) > 2 * MAX_DEPTH and _too_deep(data):
        return _parse_unusual(data)
    return frame


def _too_deep(json: bytes) -> bool:
    """Whether valid JSON nests beyond the limit."""
    if json.count(b"{") + json.count(b"[") <= MAX_DEPTH:
        return False
    brackets = _STRING.sub(b"", json).translate(_TO_SQUARE, _NOT_BRACKETS)
    for _ in range(MAX_DEPTH):
        brackets = brackets.replace(b"[]", b"")  # peels off the innermost level
    return bool(brackets)


def _member(members: list[Raw], index: int, kind: type[T]) -> T | None:
    try:
        return msgspec.json.decode(members[index], type=kind)
    except (IndexError, ValueError):
        return None


def _parse_unusual(data: bytes) -> Frame:
    try:
        members = _decode_members(data)
    except msgspec.ValidationError:
        return BrokenFrame("a frame that is not a JSON array")
    except msgspec.DecodeError:
        return BrokenFrame("a frame that is not JSON")
    except RecursionError:
        return BrokenFrame(_TOO_DEEP)

    number, id = _member(members, 0, int), _member(members, 1, str)
    if number is None:
        return BrokenFrame("a frame with no message type", id=id)
    if number not in (2, 3, 4):
        return BrokenFrame("a frame of an unknown message type", "message_type", number, id)
    if id is None:
        return BrokenFrame("a frame whose message id is not a string", message_type=number)
    if _too_deep(data):
        return BrokenFrame(_TOO_DEEP, "syntax", number, id)
    if number == 4:
        code, description = _member(members, 2, str), _member(members, 3, str)
        has_details = len(members) == 5 and bytes(members[4]).startswith(b"{")
        well_formed = has_details and code is not None and description is not None
        return ErrorFrame(id, code or "", description or "", well_formed)
    name = "CALL" if number == 2 else "CALLRESULT"
    return BrokenFrame(f"a {name} with the wrong members", message_type=number, id=id)


@cache
def _decoder(kind: Any) -> "msgspec.json.Decoder[Any]":
    return msgspec.json.Decoder(kind)


def decode_payload(payload: Raw | bytes, kind: type[T]) -> T:
    """Read a payload as `kind`, or raise PayloadError."""
    try:
        decoded: T = _decoder(kind).decode(payload)  # type: ignore[arg-type]
    except msgspec.ValidationError as error:
        raise PayloadError(_flaw_of(str(error)), str(error)) from None
    except (ValueError, RecursionError):
        raise PayloadError("syntax", "The payload is not usable JSON") from None
    return decoded


def _flaw_of(message: str) -> Flaw:
    """msgspec tells its errors apart by wording alone. Tests pin each of these."""
    if message.startswith("Object missing required field"):
        return "missing_field"
    if message.startswith("Object contains unknown field"):
        return "unknown_field"
    if message.startswith("Expected `array` of"):
        return "occurrence"
    if message.startswith("Expected `") and "`, got `" in message:
        return "type" if " - at `$" in message else "structure"
    return "value"

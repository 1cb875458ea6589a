"""Why a connection could not be made, or ended."""

from typing import Literal

from msgspec import Struct

Cause = Literal[
    "dns",
    "refused",
    "unreachable",
    "connect_timeout",
    "tls_untrusted",
    "tls_hostname",
    "tls_failed",
    "upgrade_timeout",
    "http_status",
    "bad_upgrade",
    "no_subprotocol",
    "closed",  # by a close frame
    "dropped",  # by FIN or RST, with no close frame
    "no_pong",
    "frame_too_big",
    "broken_websocket",
    "not_reading",
    "out_of_descriptors",
    "out_of_ports",
    "bad_credentials_file",
]


class Failure(Struct, frozen=True):
    cause: Cause
    code: int = 0  # the HTTP status or the close code

    @property
    def ours(self) -> bool:
        """Whether this machine is to blame."""
        return self.cause in ("out_of_descriptors", "out_of_ports", "bad_credentials_file")


def explain(failure: Failure) -> tuple[str, str]:
    """What happened and what to try, each in one plain sentence."""
    raise NotImplementedError

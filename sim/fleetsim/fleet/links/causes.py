"""From the operating system's errors to causes, keeping this machine's limits apart."""

import errno
import socket
import ssl
from typing import Any

from fleetsim.measure.failures import Failure

_EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM, errno.ENOSPC)
_NO_PORT = (errno.EADDRNOTAVAIL, errno.EADDRINUSE, errno.EAGAIN)
_WRONG_NAME = (62, 64)  # X509_V_ERR_HOSTNAME_MISMATCH and X509_V_ERR_IP_ADDRESS_MISMATCH


def of_lookup(error: Exception) -> Failure:
    # A resolver that has no descriptor to work with may just say that the name is unknown.
    try:
        socket.socket().close()
    except OSError as probe:
        error = probe
    return Failure("out_of_descriptors" if getattr(error, "errno", 0) in _EXHAUSTED else "dns")


def of_bind(error: OSError) -> Failure:
    return Failure("out_of_ports" if error.errno == errno.EADDRINUSE else "bad_source_address")


def of_connect(code: int | None, family: int, sockaddr: tuple[Any, ...]) -> Failure:
    if code == errno.ECONNREFUSED:
        return Failure("refused")
    if code == errno.ETIMEDOUT:
        return Failure("connect_timeout")
    if code in (errno.ECONNRESET, errno.EPIPE):
        return Failure("dropped")
    if code in _EXHAUSTED:
        return Failure("out_of_descriptors")
    if code in _NO_PORT and _has_route(family, sockaddr):
        return Failure("out_of_ports")
    return Failure("unreachable")


def _has_route(family: int, sockaddr: tuple[Any, ...]) -> bool:
    """EADDRNOTAVAIL also means that IPv6 is off. Connecting by UDP tells, and sends nothing."""
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            return probe.connect_ex(sockaddr) == 0
    except OSError:
        return False


def of_tls(error: Exception) -> Failure:
    if isinstance(error, ssl.SSLCertVerificationError):
        return Failure("tls_hostname" if error.verify_code in _WRONG_NAME else "tls_untrusted")
    return Failure("tls_failed")

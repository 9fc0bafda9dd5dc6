"""Files on an XRootD server, read through the XRootD project's own client.

The client is used directly, because its numbered statuses tell a missing file from a forbidden one and from a dead
server. fsspec's adapter turns them all into text, keeps handles that a restart has broken, and has no `roots://`.
"""

import importlib
import io
import itertools
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

from energypeak._errors import import_extra
from energypeak._io.faults import BadFile, NoAnswer, PassingFault, Stall, retried
from energypeak._io.urls import Url

Span = tuple[int, int]  # the first byte, and the one after the last

# The client's codes, from XrdCl/XrdClStatus.hh.
_UNKNOWN_HOST = 101
_TIMED_OUT = {103, 206}
_CONNECTION_LOST = {3, 102, 104, 105, 107, 108, 109, 202, 207}  # 3 is an operation on a handle that has broken
_TLS_FAILED = 110
_LOGIN_FAILED = {203, 204}
_SERVER_REFUSED = 400
# The server's reasons for a refusal, from XProtocol/XProtocol.hh.
_FORBIDDEN = {3010, 3030}
_MISSING = 3011
_NOT_A_FILE = {3015, 3016}
_SERVER_TROUBLE = {3004, 3005, 3007, 3008, 3012, 3014, 3024}

# Servers limit a vector read. These are the lowest limits in common use.
_MOST_PIECES = 1024
_LONGEST_PIECE = 262_128  # bytes

_CONNECTION_WINDOW = 10  # seconds for one attempt to connect


def is_xrootd(path: str) -> bool:
    return path.lower().startswith(("root://", "roots://", "xroot://", "xroots://"))


def fault_of_status(url: Url, status: Any) -> BadFile:
    """What a failed `XRootDStatus` means for this file. None of them means that it is damaged."""
    said = " ".join(url.hide_in(status.message).split())[:200].rstrip(".")
    reason = status.errno if status.code == _SERVER_REFUSED else None
    if status.code in _TIMED_OUT:
        return Stall(url, f"is unreachable: its server stopped answering ({said}).")
    if status.code in _CONNECTION_LOST:
        return NoAnswer(url, f"is unreachable: the connection to its server failed ({said}).")
    if status.code == _UNKNOWN_HOST:
        return NoAnswer(url, f"is unreachable: its server's name is not known ({said}).")
    if reason in _FORBIDDEN and "relative path" in said:
        return BadFile(url, "has a relative path. Put two slashes after the server, as in root://HOST//PATH.")
    if status.code in _LOGIN_FAILED or reason in _FORBIDDEN:
        remedy = "Check that your grid proxy (voms-proxy-info) or token is valid, on the workers too."
        return BadFile(url, f"is forbidden: the server denied access ({said}). {remedy}")
    if status.code == _TLS_FAILED:
        remedy = "Check that the server offers TLS, and that X509_CERT_DIR holds its certificate authority."
        return BadFile(url, f"cannot be opened: no encrypted connection could be made ({said}). {remedy}")
    if reason == _MISSING:
        return BadFile(url, "is unreachable: there is no such file on the server. Check the URL.")
    if reason in _NOT_A_FILE:
        return BadFile(url, "is a folder on the server. Name the files in it.")
    if reason in _SERVER_TROUBLE:
        return PassingFault(url, f"is unreachable: the server is in trouble ({said}).")
    return BadFile(url, f"cannot be fetched ({said}). Check the URL, which looks like root://HOST//PATH.")


def _client(timeout: int) -> Any:
    """The client library, told to give up early. Left to itself, it retries for minutes inside each of our tries."""
    import_extra("XRootD", "xrootd")
    client = importlib.import_module("XRootD.client")
    limits = {
        "ConnectionWindow": min(_CONNECTION_WINDOW, timeout),
        "ConnectionRetry": 2,
        "StreamErrorWindow": 1,  # for this long, a server that has failed is not tried again
        "StreamTimeout": timeout,
        "TimeoutResolution": 1,
    }
    for name, value in limits.items():
        if f"XRD_{name.upper()}" not in os.environ:
            client.EnvPutInt(name, value)
    return client


class XRootDFile(io.RawIOBase):
    """A remote file as a binary stream. After a passing fault it is opened again, and the request is repeated."""

    def __init__(self, url: str, timeout: float) -> None:
        self._handle: Any = None
        self._url = Url(url)
        self._timeout = math.ceil(timeout)  # seconds for one request
        self._client = _client(self._timeout)
        self._position = 0
        self.size = int(self._ask(lambda handle: handle.stat(timeout=self._timeout)).size)

    def read_spans(self, spans: Sequence[Span]) -> list[bytes]:
        """The bytes of each span, in as few requests as the server allows. A span stops at the end of the file."""
        pieces_by_span = [_pieces(start, min(stop, self.size)) for start, stop in spans]
        pieces = list(itertools.chain.from_iterable(pieces_by_span))
        requests = [pieces[first : first + _MOST_PIECES] for first in range(0, len(pieces), _MOST_PIECES)]
        arrived = itertools.chain.from_iterable(map(self._vector_read, requests))
        return [b"".join(itertools.islice(arrived, len(own))) for own in pieces_by_span]

    def _vector_read(self, pieces: list[tuple[int, int]]) -> list[bytes]:
        answer = self._ask(lambda handle: handle.vector_read(pieces, timeout=self._timeout))
        return [piece.buffer for piece in answer.chunks]

    def _ask(self, request: Callable[[Any], tuple[Any, Any]]) -> Any:
        def attempt() -> Any:
            if self._handle is None:
                self._handle = self._client.File()
                self._answer(*self._handle.open(self._url.address, timeout=self._timeout))
            return self._answer(*request(self._handle))

        return retried(attempt)

    def _answer(self, status: Any, answer: Any) -> Any:
        if not status.ok:
            self._let_go()
            raise fault_of_status(self._url, status)
        return answer

    def _let_go(self) -> None:
        """Nothing was written, so a failure to close loses nothing, and a silent server is not waited for."""
        if self._handle is not None and self._handle.is_open():
            self._handle.close(timeout=1)
        self._handle = None

    def close(self) -> None:
        self._let_go()
        super().close()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        (content,) = self.read_spans([(self._position, self._position + len(buffer))])
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)


def _pieces(start: int, stop: int) -> list[tuple[int, int]]:
    """A span as offsets and lengths, none of which is too long for a vector read."""
    return [(offset, min(_LONGEST_PIECE, stop - offset)) for offset in range(start, stop, _LONGEST_PIECE)]

"""What goes wrong in reading a file: faults that pass and are tried again, and faults of the file itself."""

import errno
import math
import os
import random
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from time import monotonic, sleep
from typing import TypeVar

from energypeak._errors import InputError
from energypeak._io.urls import Url, is_url, shown

Outcome = TypeVar("Outcome")

WAITS = (0.5, 1.0, 2.0, 4.0, 8.0)  # seconds before each further try
MOST_STALLS = 2
_PATIENCE = 2  # no further try begins once a read has been failing for this many timeouts, and the waits
TIMEOUT = 30.0  # seconds without a byte, unless ENERGYPEAK_TIMEOUT says otherwise
_PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}
_PASSING_ERRORS = {errno.EIO, errno.ESTALE, errno.EAGAIN}
_NO_ROUTE = {errno.ENETUNREACH, errno.EHOSTUNREACH}
# aiohttp's, by name, since loading it takes longer than reading a small local file.
_BROKEN_CONNECTION = {"ConnectionError", "ClientConnectionError", "ClientPayloadError"}
_REMEDIES = {
    401: "Check the password, or renew the token.",
    403: "Check the password, or renew the token.",
    416: "The file is truncated: fetch it again.",
}


class BadFile(InputError):
    """A fault in one input file. Only these are ever skipped."""

    def __init__(self, file: str, reason: str) -> None:
        self.file = shown(file)
        self.reason = reason
        super().__init__(self.file, reason)

    def __str__(self) -> str:
        return f"{self.file}: {self.reason}"


class PassingFault(BadFile):
    """A fault of the server, the network or the disk, after which the same read may well succeed."""


class NoAnswer(PassingFault):
    """A passing fault in which the server could not be reached, so that nothing is known about the file."""


class Stall(NoAnswer):
    """A request that was not answered in time. Each costs a whole timeout, so few are allowed."""


class ServerDown(BadFile):
    """A server that has not answered after every try. Its files may be sound, so they are never skipped."""


def timeout() -> float:
    """The seconds for which a server may be silent."""
    given = os.environ.get("ENERGYPEAK_TIMEOUT") or TIMEOUT
    try:
        seconds = float(given)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(f"ENERGYPEAK_TIMEOUT is '{given}'. Set it to a positive number of seconds, or unset it.")
    return seconds


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Blame the file for whatever fails inside. Wrap only a library's calls, never our own logic."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # corrupt bytes surface as any exception at all
        # A library's error quotes the whole URL, so it must not show in a traceback.
        raise fault_of(path, error) from (None if is_url(path) else error)


def fault_of(path: str, error: BaseException) -> BadFile:
    """What a library's error means for the file. Only one that has no other explanation is put down to corruption."""
    causes = list(_causes(error))
    for cause in causes:
        if isinstance(cause, BadFile):
            return cause
    for cause in causes:
        passing = _passing(path, cause)
        if passing:
            return passing
    status = next(filter(None, map(_status, causes)), None)
    if status:
        return BadFile(path, f"is unreachable: {_answer(status)}. {_REMEDIES.get(status, 'Check the URL.')}")
    if is_url(path) and any(isinstance(cause, FileNotFoundError) for cause in causes):
        return BadFile(path, "is unreachable: there is no such file on the server. Check the URL.")
    detail = " ".join((Url(path).hide_in(str(error)) if is_url(path) else str(error)).split())[:200]
    detail = f"{type(error).__name__}: {detail}"
    unusable = ImportError | PermissionError | ssl.SSLError
    if is_url(path) and ("Protocol not known" in detail or any(isinstance(cause, unusable) for cause in causes)):
        return BadFile(path, f"cannot be opened ({detail}). Check the URL, and what its protocol needs.")
    return BadFile(path, f"cannot be read; it is corrupt ({detail}). Fetch it again.")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> int | None:
    status = getattr(error, "status", None)
    return status if isinstance(status, int) and status >= HTTPStatus.BAD_REQUEST else None


def _answer(status: int) -> str:
    phrase = next((known.phrase for known in HTTPStatus if known == status), "")
    return f"the server answered {status} {phrase}".strip()


def _passing(path: str, error: BaseException) -> PassingFault | None:
    status = _status(error)
    number = error.errno if isinstance(error, OSError) else None
    if status is not None and status in _PASSING_STATUSES:
        return PassingFault(path, f"is unreachable: {_answer(status)}.")
    if isinstance(error, TimeoutError):
        return Stall(path, "is unreachable: it stopped answering.")
    if isinstance(error, ssl.SSLCertVerificationError):
        return None
    if number in _NO_ROUTE or any(kind.__name__ in _BROKEN_CONNECTION for kind in type(error).__mro__):
        return NoAnswer(path, f"is unreachable: the connection failed ({type(error).__name__}).")
    if number is not None and number in _PASSING_ERRORS:
        return PassingFault(path, f"is unreachable: {os.strerror(number)}.")
    return None


def retried(action: Callable[[], Outcome]) -> Outcome:
    """Try again after a passing fault, ever more slowly. One that does not pass makes the file a bad one."""
    tries = 0
    stalls = 0
    first_failure = math.inf
    while True:
        try:
            return action()
        except PassingFault as fault:
            tries += 1
            stalls += isinstance(fault, Stall)
            first_failure = min(first_failure, monotonic())
            too_long = monotonic() - first_failure > _PATIENCE * timeout() + sum(WAITS)
            if tries > len(WAITS) or stalls == MOST_STALLS or too_long:
                raise _given_up(fault, tries) from None
        # Workers that failed together should not come back together.
        sleep(WAITS[tries - 1] * random.SystemRandom().uniform(1, 1.25))


def _given_up(fault: PassingFault, tries: int) -> BadFile:
    story = f"{fault.reason} Gave up after {tries} tries."
    if isinstance(fault, Stall):
        return ServerDown(fault.file, f"{story} Try later, or raise ENERGYPEAK_TIMEOUT.")
    if isinstance(fault, NoAnswer):
        return ServerDown(fault.file, f"{story} Check the server's address, or try later.")
    return BadFile(fault.file, f"{story} Try later.")

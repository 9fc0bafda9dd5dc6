"""The text of a HepMC file, checked and mended before pyhepmc reads it, which takes any damage for the file's end."""

import io
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from energypeak._io.faults import BadFile
from energypeak.processors._formats.streams import lines_of, unpacked

LISTING = re.compile(r"^HepMC::(Asciiv3|IO_GenEvent)-START_EVENT_LISTING", re.MULTILINE)
_MOST_LINES_OF_NAMES = 10_000
_NAME_SEPARATOR = "\\|"


class Listing(NamedTuple):
    """What a first pass over a file finds."""

    events: int
    mended_lines: dict[str, str]  # for each record whose weights' names hold line breaks, what to read instead


class _TextLines(io.RawIOBase):
    """Lines of text as a stream of bytes."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines
        self._waiting = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._waiting = self._waiting or "".join(itertools.islice(self._lines, 100)).encode("latin-1")
        size = min(len(buffer), len(self._waiting))
        memoryview(buffer).cast("B")[:size] = self._waiting[:size]
        self._waiting = self._waiting[size:]
        return size


def _records(path: str) -> Iterator[str]:
    """Each record, which is one line unless MadGraph wrote a line break into the quoted name of a weight."""
    lines = lines_of(path)
    for line in lines:
        record = line
        if line[:2] == "N " and line.count('"') % 2:
            for rest in itertools.islice(lines, _MOST_LINES_OF_NAMES):
                record += rest
                if record.count('"') % 2 == 0:
                    break
        yield record


def listing_of(path: str) -> Listing:
    """This refuses a file that is truncated, or joined from several."""
    listings = 0
    events = 0
    closed = False
    names = ""
    mended_lines = {}
    for record in _records(path):
        if record[:2] == "E ":
            events += 1
            closed = False
        elif record[:2] == "N " and record.count("\n") > 1:
            mended_lines[record] = record.rstrip("\n").replace("\n", "_") + "\n"
        elif record[:2] == "W " and not events:
            names = record
        elif record[:2] == "W " and events == 1:
            mended_lines |= _with_one_name_each(names, len(record.split()) - 1)
        elif record[:7] == "HepMC::":
            listings += bool(LISTING.match(record))
            closed = "END_EVENT_LISTING" in record
    if listings > 1:
        raise BadFile(path, "has several listings of events. Were files joined? List each by itself.")
    if not closed:
        raise BadFile(path, "truncated: it ends before END_EVENT_LISTING. Fetch or generate it again.")
    return Listing(events, mended_lines)


def _with_one_name_each(record: str, weights: int) -> dict[str, str]:
    """HepMC 3 writes a line break in a name just as it separates names, so that there are more names than weights.

    Only the first and the last can then be placed, and the nominal weight is one of those. The rest are numbered.
    """
    pieces = record[2:].replace(_NAME_SEPARATOR, " ").split()
    if len(pieces) <= weights or not weights:
        return {}
    names = [f"number_{at}" for at in range(weights)]
    names[0] = pieces[0]
    names[-1] = pieces[-1]
    return {record: f"W {_NAME_SEPARATOR.join(names)}\n"}


@contextmanager
def mended(path: str, listing: Listing) -> Iterator[Any]:
    """The file as a stream of bytes that pyhepmc can read."""
    if listing.mended_lines:
        yield io.BufferedReader(_TextLines(listing.mended_lines.get(record, record) for record in _records(path)))
    else:
        with unpacked(path) as stream:
            yield stream

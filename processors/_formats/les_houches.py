"""Les Houches event files, converted once into cached trees.

The files are read line by line rather than as XML: generators write headers and trailers that are not
well-formed, and a truncated file must be an error.
"""

import gzip
import hashlib
import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import fsspec
import numpy as np

from energypeak._config.fileset import is_url
from energypeak._io.event_tree import NEUTRINOS, PARTONS, Collection, event_tree, origin
from energypeak._io.root_files import BadFile, first_bytes, reading
from energypeak._io.storage import cache_directory, digest
from energypeak.processors._formats.layout import OTHER_SEEN

HEADER_KEY = "les_houches"
_CONVERTER_VERSION = 1  # raise it when a converted file's content changes
_BATCH = 20_000
_GZIP_MARK = b"\x1f\x8b"
_LEPTONS = (11, 13, 15)
_FB_PER_PB = 1000.0
_TAG = re.compile(r"\s*<(/?(?:init|event|header|LesHouchesEvents))[\s>]")


def is_les_houches(path: str) -> bool:
    if is_url(path):
        return path.partition("?")[0].endswith((".lhe", ".lhe.gz"))
    start = first_bytes(path)
    return not start.startswith(b"root") and (start.startswith(_GZIP_MARK) or b"<LesHouchesEvents" in start)


def converted(path: str, unseen: Sequence[int]) -> Path:
    """The tree for a file. It is found by the file's content, so a changed file is converted again."""
    with reading(path), _open(path) as stream:
        content = hashlib.file_digest(stream, "sha256").hexdigest()
    hidden = NEUTRINOS | {abs(code) for code in unseen}
    target = cache_directory("lhe") / f"{digest(content, sorted(hidden), _CONVERTER_VERSION)}.root"
    if not target.exists():
        _convert(path, target, hidden)
    return target


@contextmanager
def _open(path: str) -> Iterator[Any]:
    with fsspec.open(path, "rb", block_size=0) if is_url(path) else Path(path).open("rb") as stream:
        yield stream


def _lines(path: str) -> Iterator[str]:
    with reading(path):
        with _open(path) as stream:
            zipped = stream.read(2) == _GZIP_MARK
        with _open(path) as stream:
            source = gzip.GzipFile(fileobj=stream) if zipped else stream
            with io.TextIOWrapper(source, encoding="latin-1") as text:
                yield from text


def _blocks(path: str) -> Iterator[list[list[str]]]:
    """The rows of numbers in <init>, and then in each <event>."""
    rows: list[list[str]] | None = None
    in_header = started = closed = False
    for line in _lines(path):
        tag = match[1] if "<" in line and (match := _TAG.match(line)) else None
        if tag in ("header", "/header"):
            in_header = tag == "header" and "</header>" not in line
        elif in_header:
            continue
        elif tag in ("init", "event"):
            if rows is not None or (tag == "event") != started or closed:
                raise BadFile(path, f"has a misplaced <{tag}>. Were files joined, or is it damaged? List each whole.")
            rows, started = [], True
        elif tag in ("/init", "/event") and rows is not None:
            yield rows
            rows = None
        elif tag == "/LesHouchesEvents":
            closed = rows is None
        elif rows is not None and (words := line.split()) and words[0][0] in "+-0123456789":
            rows.append(words)
    if not started:
        raise BadFile(path, "is neither a ROOT file nor a Les Houches file. Check that it is the file you meant.")
    if not closed:
        raise BadFile(path, "truncated: it ends before </LesHouchesEvents>. Fetch or generate it again.")


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return float(word.upper().replace("D", "E"))  # Fortran's exponent


def _parsed(path: str, place: str, rows: list[list[str]], count_at: int, width: int) -> list[list[float]]:
    """A block's first row, and the rows that it announces."""
    try:
        count = int(rows[0][count_at])
        table = [[_number(word) for word in row] for row in rows[: abs(count) + 1]]
        whole = len(table) == abs(count) + 1 and len(table[0]) > 2 and all(len(row) >= width for row in table[1:])
    except (IndexError, ValueError):
        whole = False
    if not whole:
        raise BadFile(path, f"{place} is damaged. Fetch or generate the file again.")
    return table


def _convert(path: str, target: Path, hidden: frozenset[int]) -> None:
    blocks = _blocks(path)
    processes = _parsed(path, "<init>", next(blocks), count_at=9, width=1)[1:]
    events = (_parsed(path, f"event {at}", rows, count_at=0, width=11) for at, rows in enumerate(blocks, 1))
    others: Counter[int] = Counter()
    with event_tree(target) as tree:
        while True:
            batch = list(itertools.islice(events, _BATCH))
            tree.extend(_branches(batch, hidden, others))
            if len(batch) < _BATCH:
                break
        cross_section = sum(process[0] for process in processes) * _FB_PER_PB
        tree.file[HEADER_KEY] = json.dumps({"xsec_fb": cross_section, "other_particles": sorted(others)})


def _branches(events: list[list[list[float]]], hidden: frozenset[int], others: Counter[int]) -> dict[str, Any]:
    jets, leptons = Collection("hadronFlavour", "origin"), Collection()
    other_seen = np.zeros((2, len(events)), dtype=np.float32)
    for entry, (_, *particles) in enumerate(events):
        decayed = {number for number, particle in enumerate(particles, 1) if particle[1] == 2}
        mothers = [int(particle[2]) - 1 if particle[2] in decayed else -1 for particle in particles]
        event_jets, event_leptons = [], []
        for index, particle in enumerate(particles):
            code = abs(int(particle[0]))
            if particle[1] != 1 or code in hidden:
                continue
            if code in PARTONS:
                event_jets.append((*particle[6:10], code if code in (4, 5) else 0, origin(index, mothers)))
            elif code in _LEPTONS:
                event_leptons.append(particle[6:10])
            else:
                other_seen[:, entry] += particle[6:8]
                others[code] += 1
        jets.add_event(event_jets)
        leptons.add_event(event_leptons)
    weights = np.array([event[0][2] for event in events], dtype=float)
    return {"Jet": jets.array(), "Lepton": leptons.array(), "genWeight": weights} | dict(
        zip(OTHER_SEEN, other_seen, strict=True)
    )

"""Events that are in more than one file: collisions that two primary datasets triggered on, and plain copies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._running.chunks import Chunk
from energypeak.processors._running.gathering import Gathered

REPEATS_ROW = "not counted elsewhere"
_RUN = ("run", "runNumber", "RunNumber")
_EVENT = ("event", "eventNumber", "EventNumber")
_BLOCK = "luminosityBlock"
_NO_BLOCK = -1


@dataclass(frozen=True)
class Identities:
    """What tells a chunk's selected events from all others."""

    path: str
    runs: tuple[int, int]  # the first and the last, of all its events
    simulated: bool  # pseudo-data, whose samples each number their events from one
    entries: Array
    keys: Array  # a row an event: its run, block and number, and a mark of its content


def identities(file: EventFile, chunk: Chunk, selected: Array) -> list[Identities]:
    """Those of the events at the `selected` positions in the chunk; none if the file does not number its events."""
    names = file.branches()
    layout = chunk.file.layout
    run = next((name for name in _RUN if name in names), "")
    event = next((name for name in _EVENT if name in names), "")
    if not (run and event) or chunk.start == chunk.stop:
        return []
    content = next(iter(layout.jets.values()), "")
    columns = file.read([name for name in (run, _BLOCK, event, content) if name in names], chunk.start, chunk.stop)
    if columns[run].ndim > 1 or columns[event].ndim > 1:
        return []
    keys = np.full((len(selected), 4), _NO_BLOCK, dtype=np.int64)
    for at, name in enumerate((run, _BLOCK, event)):
        if name in columns:
            keys[:, at] = ak.to_numpy(columns[name])[selected]
    if content in columns:
        keys[:, 3] = ak.to_numpy(ak.sum(columns[content], axis=1))[selected].astype(float).view(np.int64)
    runs = int(ak.min(columns[run])), int(ak.max(columns[run]))
    return [Identities(file.path, runs, layout.format.weight in names, selected + chunk.start, keys)]


def run_range(found: Sequence[Identities]) -> tuple[int, int] | None:
    return (min(part.runs[0] for part in found), max(part.runs[1] for part in found)) if found else None


def repeated_entries(data: Sequence[tuple[Gathered, Sequence[Identities]]]) -> dict[str, dict[str, list[int]]]:
    """By dataset and file, the selected entries that are also selected earlier in the fileset."""
    parts = list(_in_order(data))
    if not parts:
        return {}
    sizes = [len(part.entries) for _, _, part in parts]
    files = np.repeat([number for number, _, _ in parts], sizes)
    keys = np.concatenate([part.keys for _, _, part in parts])
    if (keys[:, 1] == _NO_BLOCK).any():
        keys[:, 1] = _NO_BLOCK
    # Numbers identify a collision even in another reconstruction, unless one file gives the same to unlike events.
    repeated = _repeated(keys[:, :3])
    in_one_file = np.column_stack([files, keys])
    if repeated.any() and (
        any(part.simulated for _, _, part in parts) or (_repeated(in_one_file[:, :4]) != _repeated(in_one_file)).any()
    ):
        repeated = _repeated(keys)
    found: dict[str, dict[str, list[int]]] = {}
    for (_, dataset, part), again in zip(parts, np.split(repeated, np.cumsum(sizes)[:-1]), strict=True):
        if again.any():
            found.setdefault(dataset, {}).setdefault(part.path, []).extend(part.entries[again].tolist())
    return found


def _in_order(data: Sequence[tuple[Gathered, Sequence[Identities]]]) -> Iterator[tuple[int, str, Identities]]:
    """Chunks finish in any order. Each comes with the number of its file, and files that were skipped are left out."""
    files = [(item.dataset.name, file.path) for item, _ in data for file in item.files]
    numbers = {listing: number for number, listing in enumerate(files)}
    parts = [(item.dataset.name, part) for item, found in data for part in found if len(part.entries)]
    numbered = [(numbers[name, part.path], name, part) for name, part in parts if (name, part.path) in numbers]
    yield from sorted(numbered, key=lambda entry: (entry[0], entry[2].entries[0]))


def _repeated(rows: Array) -> Array:
    """Whether each row equals an earlier one."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    repeated = np.zeros(len(rows), dtype=bool)
    repeated[order[1:]] = (ordered[1:] == ordered[:-1]).all(axis=1)
    return repeated


def repeat_warnings(data: Sequence[tuple[Gathered, Sequence[Identities]]]) -> Iterator[tuple[Gathered, str]]:
    for item, found in data:
        count = sum(map(len, item.repeats.values()))
        if count:
            yield (
                item,
                f"{count} selected event(s) are duplicates, by run and event number, of events earlier in the "
                "fileset. Each is counted once, where it first appears.",
            )
        numbered = {part.path for part in found}
        unchecked = [file.path for file in item.files if item.events_read(file) and file.path not in numbered]
        if unchecked and len(data) > 1:
            yield (
                item,
                f"{unchecked[0]} has no run and event numbers, so an event that is also in another dataset would "
                "count twice. Keep those branches when skimming.",
            )


def copy_warnings(added: Sequence[Gathered]) -> Iterator[tuple[Gathered, str]]:
    """At most one for each of these datasets, which are added together."""
    originals: dict[object, str] = {}
    for item in added:
        files = [file for file in item.files if file.events and not item.repeats.get(file.path)]
        pairs = [(originals.setdefault(file.fingerprint[:3], file.path), file.path) for file in files]
        copies = [f"{original} and {path}" for original, path in pairs if original != path]
        if copies:
            yield item, f"{copies[0]} look like copies, so events may count twice. Check the list."

"""Where a chunk of events comes from: a file that `fill` opened, or the NanoEvents of a user's own Runner."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import awkward as ak

from energypeak.processors._formats.event_files import EventFile


class ChunkSource(Protocol):
    """One chunk: `events` entries of the file at `path`, from `first_entry` on."""

    path: str
    metadata: Mapping[str, Any]  # of its dataset
    first_entry: int
    events: int

    @property
    def branches(self) -> Collection[str]: ...

    def read(self, branches: Sequence[str]) -> Mapping[str, ak.Array]: ...

    def nanoevents(self, schema: str | None, role: str) -> ak.Array: ...


class FileSource:
    """A range of the entries of an open file."""

    def __init__(self, file: EventFile, start: int, stop: int, metadata: Mapping[str, Any]) -> None:
        self.path = file.path
        self.first_entry = start
        self.events = stop - start
        self._file = file
        self._stop = stop
        self.metadata = metadata

    @cached_property
    def branches(self) -> Collection[str]:
        return self._file.branches()

    def read(self, branches: Sequence[str]) -> Mapping[str, ak.Array]:
        return self._file.read(branches, self.first_entry, self._stop)

    def nanoevents(self, schema: str | None, role: str) -> ak.Array:
        place = {"filename": self.path, "entrystart": self.first_entry, "entrystop": self._stop}
        metadata = {**self.metadata, **place, "role": self.metadata.get("role") or role}
        return self._file.nanoevents(schema, self.first_entry, self._stop, metadata)


class RunnerSource:
    """The events of a coffea Runner. They may be masked or corrected, so branches are read through the schema."""

    def __init__(self, events: ak.Array) -> None:
        self.metadata: Mapping[str, Any] = getattr(events, "metadata", None) or {}
        self.path: str = self.metadata.get("filename", "events")
        self.first_entry: int = self.metadata.get("entrystart", 0)
        self.events = len(events)
        self._array = events
        self.branches = _branch_paths(events)

    def read(self, branches: Sequence[str]) -> Mapping[str, ak.Array]:
        return {name: _plain(self._array[self.branches[name]]) for name in branches}

    def nanoevents(self, schema: str | None, role: str) -> ak.Array:
        """The Runner has chosen the schema."""
        metadata = {**self.metadata, "role": self.metadata.get("role") or role}
        return ak.with_parameter(self._array, "metadata", metadata)


def _plain(column: ak.Array) -> ak.Array:
    """Without the indirection that masking leaves. An object masked to None is gone."""
    column = ak.materialize(column)
    if column.ndim == 2:
        column = ak.fill_none(column, [], axis=0)
        column = ak.drop_none(column, axis=1)
    return ak.to_packed(column)


def _branch_paths(events: ak.Array) -> dict[str, tuple[str, ...]]:
    """Where a schema has put each branch."""
    paths: dict[str, tuple[str, ...]] = {}
    form = events.layout.form
    while not form.is_record:  # some events were dropped
        form = form.content
    for field in form.fields:
        paths[field.rpartition("/")[2]] = (field,)
        paths |= {f"{field}_{leaf}": (field, leaf) for leaf in form.content(field).fields}
    return paths

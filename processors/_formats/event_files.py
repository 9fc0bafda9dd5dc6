"""Opening a file of any format, and reading its branches."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import awkward as ak

from energypeak._arrays import Array
from energypeak._config.fileset import Source
from energypeak._config.reading import Input
from energypeak._io.faults import BadFile, reading
from energypeak._io.remote import open_bytes, seekable_location
from energypeak._io.root_files import first_bytes, open_root
from energypeak._io.urls import is_url
from energypeak.processors._formats.conversion import HEADER_KEY, converted
from energypeak.processors._formats.format import DerivedColumn, Format, TextFormat
from energypeak.processors._formats.registry import TEXT_FORMATS, format_of
from energypeak.processors._formats.root_trees import RootTree
from energypeak.processors._formats.streams import COMPRESSED_SUFFIXES, start_of
from energypeak.processors._formats.unread import refusal_of_file

if TYPE_CHECKING:
    from energypeak.processors._formats.nanoevents import NanoEventsMaker
    from energypeak.processors._formats.parquet import ParquetTable

Table: TypeAlias = "RootTree | ParquetTable"

_SAMPLED_EVENTS = 10_000
_EVENTS_A_PIECE = 100_000


class EventFile:
    """An open table of events. `path` is the user's file, which for a text format is not the one that is read."""

    def __init__(self, path: str, stored_at: str, table: Table) -> None:
        self.path = path
        self.stored_at = stored_at
        self.table = table
        self.tree_name = table.name
        self.events = table.events
        self.sampled_events = min(table.events, _SAMPLED_EVENTS)
        self._range = (0, 0)
        self._columns: dict[str, ak.Array] = {}

    @cached_property
    def format(self) -> Format:
        return format_of(self.table.keys)

    @property
    def description(self) -> str:
        converted = isinstance(self.format, TextFormat)
        return self.format.name if converted else f"{self.format.name} ({self.table.container})"

    @cached_property
    def _derived(self) -> dict[str, DerivedColumn]:
        stored = self.table.keys
        return {
            name: column
            for name, column in self.format.derived(self.table).items()
            if name not in stored and all(branch in stored for branch in column.needs)
        }

    @cached_property
    def _branches(self) -> frozenset[str]:
        return frozenset((*self.table.keys, *self._derived))

    def branches(self) -> frozenset[str]:
        """Those that are stored, and the columns that the format derives from them."""
        return self._branches

    def read(self, branches: Sequence[str], start: int, stop: int) -> dict[str, ak.Array]:
        """The latest range is kept, so that a hook and each of its shifts unpack a branch only once."""
        if (start, stop) != self._range:
            self._range = (start, stop)
            self._columns = {}
        for name in branches:
            if name not in self._columns:
                self._columns[name] = self._column(name, start, stop)
        return {name: self._columns[name] for name in branches}

    def _column(self, name: str, start: int, stop: int) -> ak.Array:
        if name not in self._derived:
            column = self.table.column(name, start, stop)
            if len(column) != stop - start:
                raise BadFile(self.path, f"corrupt: '{name}' has fewer entries than its tree. Fetch it again.")
            return column
        needs, compute = self._derived[name]
        stored = self.read(needs, start, stop)
        try:
            return compute(*(stored[branch] for branch in needs))
        except ValueError as error:  # which is how awkward says that lists differ in length
            raise BadFile(self.path, f"its {' and '.join(needs)} do not match. Skim them alike.") from error

    def sample(self, branch: str) -> ak.Array:
        """A branch in the first events."""
        return self.read([branch], 0, self.sampled_events)[branch]

    def in_pieces(self, branch: str, events: int) -> Iterator[ak.Array]:
        """A branch in the first `events`, a piece at a time, so that a long file need not fit in memory."""
        for start in range(0, events, _EVENTS_A_PIECE):
            yield self.read([branch], start, min(start + _EVENTS_A_PIECE, events))[branch]

    def nanoevents(self, schema: str | None, start: int, stop: int, metadata: Mapping[str, Any]) -> ak.Array:
        """A chunk as coffea's lazy NanoEvents, by default in the format's own schema."""
        return self._nanoevents.events(schema or self.format.schema, start, stop, metadata)

    @cached_property
    def _nanoevents(self) -> "NanoEventsMaker":
        from energypeak.processors._formats.nanoevents import NanoEventsMaker  # `inspect` needs no coffea

        return NanoEventsMaker(self)

    def basket_edges(self, branches: Sequence[str]) -> tuple[int, ...]:
        """The entries at which all these branches start a basket. Chunks cut there unpack nothing twice."""
        needed = (self._derived[name].needs if name in self._derived else (name,) for name in branches)
        return self.table.edges([name for names in needed for name in names])

    def fingerprint(self) -> tuple[object, ...]:
        """Changes when the file does. Copies share its first three parts."""
        text = self.header().get("text")
        inside = (*((text, 0) if text else self.table.identity), self.events)
        if is_url(self.stored_at):
            return inside
        status = Path(self.stored_at).stat()
        return (*inside, status.st_size, status.st_mtime_ns, status.st_ctime_ns)

    def header(self) -> dict[str, Any]:
        """What was kept when a text file was converted."""
        return dict(json.loads(self.table.text(HEADER_KEY) or "{}"))

    def tree_beside(self, name: str, prefixes: tuple[str, ...]) -> dict[str, ak.Array]:
        """Those branches of a small bookkeeping tree that begin so; none if there is no such tree."""
        return self.table.tree_beside(name, prefixes)

    def histograms_beside(self, names: re.Pattern[str]) -> dict[str, Array]:
        """The bins' contents of the bookkeeping histograms that have such names."""
        return self.table.histograms_beside(names)


@contextmanager
def open_events(source: Source, settings: Input) -> Iterator[EventFile]:
    if format := _text_format(source.path):
        stored_at, tree = str(converted(format, source.path, settings.unseen)), None
    else:
        stored_at, tree = seekable_location(source.path), source.content or settings.tree
    with open_stored(source.path, stored_at, tree) as file:
        yield file


@contextmanager
def open_stored(path: str, stored_at: str, tree: str | None) -> Iterator[EventFile]:
    """Open a ROOT or Parquet file, which may be the cached form of `path`."""
    with ExitStack() as stack:
        if _is_parquet(stored_at):
            from energypeak.processors._formats.parquet import ParquetTable  # pyarrow is slow to load

            with reading(path):
                stream = stack.enter_context(open_bytes(stored_at, seekable=True))
            yield EventFile(path, stored_at, ParquetTable(path, stream))
        else:
            yield EventFile(path, stored_at, RootTree(path, stack.enter_context(open_root(stored_at, path)), tree))


def _url_ends_with(path: str, suffixes: tuple[str, ...]) -> bool:
    return path.partition("?")[0].lower().endswith(suffixes)


def _is_parquet(path: str) -> bool:
    return _url_ends_with(path, (".parquet", ".parq", ".pq")) if is_url(path) else first_bytes(path)[:4] == b"PAR1"


def _text_format(path: str) -> TextFormat | None:
    """None for ROOT and Parquet. A local file is known by its content, and a URL by its name."""
    if is_url(path):
        packings = ("", *COMPRESSED_SUFFIXES)
        named = (f for f in TEXT_FORMATS if _url_ends_with(path, tuple(s + p for s in f.suffixes for p in packings)))
        return next(named, None)
    if first_bytes(path).startswith((b"root", b"PAR1")):
        return None
    start = start_of(path)
    text = start.removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    if format := next((format for format in TEXT_FORMATS if format.begins(text)), None):
        return format
    raise refusal_of_file(path, start)

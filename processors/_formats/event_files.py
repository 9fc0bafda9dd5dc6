"""Finding the events in a file of any format, and reading their branches."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.request import Request, urlopen

import awkward as ak

from energypeak._config.fileset import Source, is_url
from energypeak._config.reading import Input
from energypeak._io.root_files import BadFile, contents, fast_unzipping, histograms_among, open_root, reading
from energypeak._io.storage import atomic, cache_directory, digest
from energypeak.processors._formats.les_houches import HEADER_KEY, converted, is_les_houches

_TREE_CLASSES = {"TTree": "TTree", "TNtuple": "TTree", "ROOT::RNTuple": "RNTuple"}
_HISTOGRAMS_LISTED = 12
_TIMEOUT = 30  # seconds
_USUAL_NAMES = ("Events", "Delphes")
_BOOKKEEPING = ("Runs", "LuminosityBlocks", "MetaData", "ParameterSets")


@dataclass(frozen=True)
class Totals:
    """What a NanoAOD `Runs` tree says about the sample before any skimming."""

    events: int | None
    sum_of_weights: float


class EventFile:
    """An open tree. `path` is the user's file, which for Les Houches is not the one that is read."""

    def __init__(self, path: str, stored_at: str, file: Any, tree_name: str | None) -> None:
        self.path, self.stored_at, self._file = path, stored_at, file
        self._classes = contents(file, path)
        self.tree_name = _find_tree(self._classes, tree_name, path)
        self.container = _TREE_CLASSES[self._classes[self.tree_name]]
        with reading(path):
            self._tree = file[self.tree_name]
            self.events = int(self._tree.num_entries)

    def branches(self) -> frozenset[str]:
        with reading(self.path):
            return frozenset(key.rpartition("/")[2] for key in self._tree.keys())  # noqa: SIM118

    def read(self, branches: Sequence[str], start: int, stop: int) -> dict[str, ak.Array]:
        with reading(self.path), fast_unzipping():
            columns = {name: self._tree[name].array(entry_start=start, entry_stop=stop) for name in branches}
        for name, column in columns.items():
            if len(column) != stop - start:
                raise BadFile(self.path, f"corrupt: '{name}' has fewer entries than its tree. Fetch it again.")
        return columns

    def basket_edges(self, branches: Sequence[str]) -> tuple[int, ...]:
        """The entries at which all these branches start a basket. Chunks cut there unpack nothing twice."""
        if self.container != "TTree":
            return ()
        with reading(self.path):
            offsets = [set(self._tree[name].entry_offsets) for name in branches]
        return tuple(sorted(set.intersection(*offsets)))

    def fingerprint(self) -> tuple[object, ...]:
        """Changes when the file does."""
        inside = (str(self._file.file.uuid), self._file.file.fEND, self.events)
        if is_url(self.stored_at):
            return inside
        status = Path(self.stored_at).stat()
        return (*inside, status.st_size, status.st_mtime_ns, status.st_ctime_ns)

    def les_houches_header(self) -> dict[str, Any]:
        if HEADER_KEY not in self._classes:
            return {}
        with reading(self.path):
            return dict(json.loads(str(self._file[HEADER_KEY])))

    def totals(self) -> Totals | None:
        beside = "/".join([*self.tree_name.split("/")[:-1], "Runs"])
        name = next((name for name in (beside, "Runs") if self._classes.get(name) in _TREE_CLASSES), None)
        if name is None:
            return None
        with reading(self.path):
            runs = self._file[name]
            keys = {key.rstrip("_"): key for key in runs.keys()}  # noqa: SIM118  (NanoAOD v6 adds an underscore)
            sums = {key: ak.sum(runs[keys[key]].array()) for key in ("genEventCount", "genEventSumw") if key in keys}
        if "genEventSumw" not in sums:
            return None
        return Totals(int(sums["genEventCount"]) if "genEventCount" in sums else None, float(sums["genEventSumw"]))


@contextmanager
def open_events(source: Source, settings: Input) -> Iterator[EventFile]:
    if is_les_houches(source.path):
        stored_at, tree = str(converted(source.path, settings.unseen)), None
    else:
        stored_at, tree = _seekable(source.path), source.content or settings.tree
    with open_root(stored_at, source.path) as file:
        yield EventFile(source.path, stored_at, file, tree)


def _seekable(path: str) -> str:
    """A web server that cannot send part of a file, as Python's own cannot, has it copied to the cache."""
    if not path.startswith(("http://", "https://")):
        return path
    try:
        response = urlopen(Request(path, headers={"Range": "bytes=0-3"}), timeout=_TIMEOUT)
    except (OSError, ValueError, HTTPException):
        return path  # uproot may have credentials that we lack, and otherwise reports the failure
    with response:
        if response.status == HTTPStatus.PARTIAL_CONTENT:
            return path
        copy = cache_directory("downloads") / f"{digest(path)}.root"
        with atomic(copy) as scratch, scratch.open("wb") as stream, reading(path):
            shutil.copyfileobj(response, stream)
    return str(copy)


def _find_tree(classes: dict[str, str], wanted: str | None, path: str) -> str:
    trees = [name for name, kind in classes.items() if kind in _TREE_CLASSES]
    if not trees:
        histograms = histograms_among(classes)
        listed = ", ".join(sorted(histograms, key=len)[:_HISTOGRAMS_LISTED]) + ", …" * (
            len(histograms) > _HISTOGRAMS_LISTED
        )
        remedy = (
            f"For its histograms ({listed}), use `energypeak fit FILE:NAME`."
            if histograms
            else "Did the job that wrote it finish?"
        )
        raise BadFile(path, f"has no tree of events. {remedy}")
    if wanted in trees:
        return wanted
    leaves = {name: name.rpartition("/")[2] for name in trees}
    found = [name for name in trees if leaves[name] in ([wanted] if wanted else _USUAL_NAMES)]
    if not found and not wanted:
        found = [name for name in trees if leaves[name] not in _BOOKKEEPING]
    if len(found) != 1:
        problem = "has several trees that could hold the events" if found else f"has no tree '{wanted or 'Events'}'"
        raise BadFile(path, f"{problem}. Name one in the fileset or as input.tree: {', '.join(trees)}.")
    return found[0]

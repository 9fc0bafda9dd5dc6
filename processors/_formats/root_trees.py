"""Columns in a ROOT file: a TTree or an RNTuple, wherever it sits."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import awkward as ak

from energypeak._io.faults import BadFile, reading
from energypeak._io.lazy_branches import awkward_form
from energypeak._io.root_files import contents, fast_unzipping, histograms_among

_TREE_CLASSES = {"TTree": "TTree", "TNtuple": "TTree", "ROOT::RNTuple": "RNTuple"}
# How uproot fails on a sound file, where ROOT has written a list of vectors member by member into one branch.
_UNSPLIT_VECTORS = re.compile(r"wrong number of bytes .* AsStridedObjects\(Model_ROOT_3a3a_Math")
_HISTOGRAMS_LISTED = 12
_USUAL_NAMES = ("Events", "Delphes", "CollectionTree")
_BOOKKEEPING = ("Runs", "LuminosityBlocks", "MetaData", "ParameterSets")


class RootTree:
    def __init__(self, path: str, file: Any, name: str | None) -> None:
        self._path, self.file = path, file
        self._classes = contents(file, path)
        wanted, mark, cycle = (name or "").strip("/").partition(";")
        found = _find_tree(self._classes, wanted, path)
        self.name, self.container = found + mark + cycle, _TREE_CLASSES[self._classes[found]]
        with reading(path):
            if mark and self.name not in file.keys():  # noqa: SIM118
                raise BadFile(path, f"has no cycle {cycle} of '{found}'. Leave it out to read the latest.")
            self.tree = file[self.name]
            self.events = int(self.tree.num_entries)
        self.identity = (str(file.file.uuid), file.file.fEND)

    @cached_property
    def keys(self) -> dict[str, str]:
        """The full name of each branch, by its last part unless another has taken that."""
        with reading(self._path):
            keys = self.tree.keys()
        found: dict[str, str] = {}
        for key in (key for key in keys if not key.startswith("_collection")):  # those are an RNTuple's own
            if found.setdefault(key.rpartition("/")[2], key) != key:
                found[key] = key
        return found

    def forms(self) -> dict[str, Any]:
        forms = {}
        with reading(self._path):
            if self.container == "RNTuple":
                record = self.tree.to_akform()[0]
                return {name: record.content(name) for name in record.fields if name in self.keys}
            names = {key: name for name, key in self.keys.items()}
            for key, branch in self.tree.iteritems():
                try:
                    if not branch.branches:
                        forms[names[key]] = awkward_form(branch)
                except BadFile:
                    raise
                except Exception:  # uproot has many ways of saying that it cannot interpret a branch
                    continue
        return forms

    def column(self, name: str, start: int, stop: int) -> ak.Array:
        with reading(self._path), fast_unzipping():
            try:
                return self.tree[name].array(entry_start=start, entry_stop=stop)
            except ValueError as error:
                if not _UNSPLIT_VECTORS.search(str(error)):
                    raise
                raise BadFile(
                    self._path,
                    f"stores the vectors in '{name}' unsplit, which uproot cannot read. Write the tree with ROOT's "
                    "default split level, or write their pt, eta, phi and mass as branches.",
                ) from error

    def edges(self, names: Sequence[str]) -> tuple[int, ...]:
        if self.container != "TTree" or not names:
            return ()
        with reading(self._path):
            offsets = [set(self.tree[name].entry_offsets) for name in names]
        return tuple(sorted(set.intersection(*offsets)))

    def text(self, key: str) -> str | None:
        with reading(self._path):
            return str(self.file[key]) if key in self._classes else None

    def tree_beside(self, name: str, prefixes: tuple[str, ...]) -> dict[str, ak.Array]:
        beside = "/".join([*self.name.split("/")[:-1], name])
        found = next((key for key in (beside, name) if self._classes.get(key) in _TREE_CLASSES), None)
        if found is None:
            return {}
        with reading(self._path):
            tree = self.file[found]
            keys = {key.rpartition("/")[2]: key for key in tree.keys()}  # noqa: SIM118
            return {name: tree[key].array() for name, key in keys.items() if name.startswith(prefixes)}

    def histograms_beside(self, names: re.Pattern[str]) -> dict[str, Any]:
        with reading(self._path):
            return {name: self.file[name].values() for name in histograms_among(self._classes) if names.fullmatch(name)}


def _find_tree(classes: Mapping[str, str], wanted: str, path: str) -> str:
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

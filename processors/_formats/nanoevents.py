"""coffea's NanoEvents over an open file, for users' hooks.

The columns come through `EventFile.read`, so every container works, a fault is blamed on the file, and
nothing is unpacked twice. What skims lack and coffea's schemas insist on is made up for here.
"""

import copy
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import awkward as ak
from coffea import nanoevents
from coffea.nanoevents.mapping.base import BaseSourceMapping
from coffea.nanoevents.util import quote, tuple_to_key

from energypeak._errors import InputError
from energypeak._io.faults import reading
from energypeak.processors._formats.root_trees import RootTree

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile

Form = dict[str, Any]
_COUNT = "count:"  # and a branch: the number of its values in each event
_ANGLES = {"Eta", "Phi"}
_DELPHES_LEAVES = {
    **{kind: {"PT", "Mass"} | _ANGLES for kind in ("Jet", "Particle", "Track")},
    **{kind: {"PT"} | _ANGLES for kind in ("Electron", "Muon", "Photon")},
    "Tower": {"ET"} | _ANGLES,
    "MissingET": {"MET"} | _ANGLES,
    "Vertex": set("TXYZ"),
}


class _LazyColumns(BaseSourceMapping):  # type: ignore[misc]
    def __init__(self, file: "EventFile", start: int, stop: int) -> None:
        super().__init__(None, start, stop, virtual=True)
        self._file = file
        self.preload_column_source("file", "events", file)

    @classmethod
    def _extract_base_form(cls, source: object) -> Form:
        raise TypeError("The form is built by NanoEventsMaker.")

    def key_root(self) -> str:
        return ""

    def get_column_handle(self, columnsource: object, name: str, allow_missing: bool) -> str:
        return name

    def extract_column(self, columnhandle: str, start: int, stop: int, allow_missing: bool, **_: object) -> ak.Array:
        name = columnhandle.removeprefix(_COUNT)
        column = self._file.read([name], start, stop)[name]
        if name != columnhandle:
            return ak.num(column)
        return ak.Array(column.layout.to_ListOffsetArray64(True)) if _is_list(column.layout) else column

    def __len__(self) -> int:
        return int(self._stop - self._start)

    def __iter__(self) -> Iterator[str]:
        raise TypeError("Buffers are made on demand, and cannot be listed.")


class NanoEventsMaker:
    """Builds each schema once for a file, which for NanoAOD costs more than reading a chunk."""

    def __init__(self, file: "EventFile") -> None:
        self._file = file
        self._schemas: dict[str, Any] = {}

    def events(self, schema: str, start: int, stop: int, metadata: Mapping[str, Any]) -> ak.Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of cross-references and branches that the hook may never use
            if schema == "PHYSLITE":
                return self._physlite(start, stop, metadata)
            if schema not in self._schemas:
                self._schemas[schema] = self._schema(schema)
            built = copy.copy(self._schemas[schema])
            built._form = built.form | {"parameters": built.form["parameters"] | {"metadata": dict(metadata)}}
            key = tuple_to_key(("file", "events", f"{start}-{stop}"))
            return nanoevents.NanoEventsFactory(
                built, _LazyColumns(self._file, start, stop), key, mode="virtual"
            ).events()

    def _schema(self, name: str) -> Any:
        forms = {
            branch: form
            for branch, stored in self._file.table.forms().items()
            if not {",", "!"} & set(branch) and (form := _lazy(stored, f"{branch},!load"))
        }
        if name == "NanoAOD":
            return _nanoaod(forms)
        if name == "Delphes":
            return _delphes(forms)
        return nanoevents.BaseSchema(_record({self._file.table.keys[branch]: form for branch, form in forms.items()}))

    def _physlite(self, start: int, stop: int, metadata: Mapping[str, Any]) -> ak.Array:
        """Its links and nested vectors need coffea's own reader."""
        if not isinstance(table := self._file.table, RootTree):
            raise InputError(f'{self._file.path}: input.schema = "PHYSLITE" needs a ROOT file. Use "Base".')
        with reading(self._file.path):
            return nanoevents.NanoEventsFactory.from_root(
                table.file,
                treepath=table.name,
                mode="virtual",
                entry_start=start,
                entry_stop=stop,
                schemaclass=nanoevents.PHYSLITESchema,
                metadata=dict(metadata),
            ).events()


def _is_list(layout: Any) -> bool:
    return bool(layout.is_list and not layout.is_regular)


def _lazy(form: Any, key: str) -> Form | None:
    """A form that tells coffea how to load it; None unless it is numbers, in lists and records."""
    if form.is_numpy and form.inner_shape:
        form = form.to_RegularForm()
    common = {"form_key": quote(key), "parameters": {"__doc__": key.partition(",")[0]}}
    if form.is_numpy:
        return {"class": "NumpyArray", "primitive": form.primitive, **common}
    if form.is_record:
        fields = {name: _lazy(form.content(name), f"{key},{name},!item") for name in form.fields if name.isidentifier()}
        kept = {name: field for name, field in fields.items() if field}
        return _record(kept) | common if kept else None
    if not form.is_list or form.parameter("__array__") or not (content := _lazy(form.content, f"{key},!content")):
        return None
    if form.is_regular:
        return {"class": "RegularArray", "size": form.size, "content": content, **common}
    return {"class": "ListOffsetArray", "offsets": "i64", "content": content, **common}


def _record(forms: Mapping[str, Form]) -> Form:
    return {"class": "RecordArray", "fields": list(forms), "contents": list(forms.values()), "parameters": {}}


def _collections(forms: Mapping[str, Form], separator: str) -> dict[str, list[str]]:
    """The leaves of each collection that holds only lists."""
    leaves: dict[str, list[str]] = {}
    for branch in forms:
        name, _, leaf = branch.partition(separator)
        if leaf:
            leaves.setdefault(name, []).append(leaf)
    return {
        name: found
        for name, found in leaves.items()
        if all(forms[f"{name}{separator}{leaf}"]["class"] == "ListOffsetArray" for leaf in found)
    }


def _counter(branch: str) -> Form:
    return _lazy(ak.forms.NumpyForm("int64"), f"{_COUNT}{branch},!load") or {}


def _nanoaod(forms: dict[str, Form]) -> Any:
    collections = _collections(forms, "_")
    counters = {f"n{name}": _counter(f"{name}_{leaves[0]}") for name, leaves in collections.items()}
    # uproot gives each branch that it is handed singly a counter of its own.
    forms = {name: form for name, form in forms.items() if not ("_" in name and name[0] == "n" and name[1:] in forms)}
    mixins = dict(nanoevents.NanoAODSchema.mixins)
    for name, leaves in collections.items():
        if name in ("Electron", "Muon", "Tau", "Lepton") and "charge" not in leaves:
            mixins[name] = "PtEtaPhiMCollection"
        padded = f"{name}_mass" in nanoevents.NanoAODSchema.full_like_items or name == "CorrT1METJet"
        if name != "CorrT1METJet" and not {"pt", "eta", "phi", *(() if padded else ("mass",))} <= set(leaves):
            mixins.pop(name, None)
    for name in [name for name, kind in mixins.items() if kind == "MissingET"]:
        if not {f"{name}_pt", f"{name}_phi"} <= forms.keys():
            del mixins[name]
    tolerant = {"mixins": mixins, "error_missing_event_ids": False, "warn_missing_crossrefs": False}
    return type("NanoAODSchema", (nanoevents.NanoAODSchema,), tolerant)(_record(counters | forms))


def _delphes(forms: dict[str, Form]) -> Any:
    collections = _collections(forms, ".")
    named = {f"{name}/{name}.{leaf}": forms[f"{name}.{leaf}"] for name in collections for leaf in collections[name]}
    counters = {f"{name}_size": _counter(f"{name}.{leaves[0]}") for name, leaves in collections.items()}
    counters |= {name: forms[name] for name in counters.keys() & forms.keys()}
    mixins = {
        name: kind
        for name, kind in nanoevents.DelphesSchema.mixins.items()
        if _DELPHES_LEAVES.get(kind, set()) <= set(collections.get(name, ()))
    }
    return type("DelphesSchema", (nanoevents.DelphesSchema,), {"mixins": mixins})(_record(named | counters))

"""The LHC Olympics format, which PGS and Delphes write: a line for each reconstructed object."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from energypeak._io.event_tree import EventTree
from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import Format, Identification, Requirement, Statement, TextFormat
from energypeak.processors._formats.streams import lines_of

_PHOTON = 0
_ELECTRON = 1
_MUON = 2
_TAU = 3
_JET = 4
_MET = 6
_COLUMNS = ("type", "eta", "phi", "pt", "mass", "tracks", "btag", "hadronic")

Event = list[list[float]]


class LHCO(TextFormat):
    name = "LHCO"
    suffixes = (".lhco",)
    version = 2
    reconstructed = True
    tagged_by_bits = True

    def begins(self, start: str) -> bool:
        rows = (words for line in start.splitlines() if (words := line.partition("#")[0].split()))
        first = next(rows, None)
        if first is None:  # no events, or a very long banner
            return "had/em" in start or start.startswith("#<LesHouchesEvents")
        return first[0] == "0" and len(first) in (2, 3) and all(word.isdigit() for word in first)

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        return Format.leptons(self, jets)

    def identification(self, collection: str) -> Identification:
        # Electrons are isolated already, but every muon is listed.
        return Identification(((Requirement("relIso", "<", 0.25, isolates=True),),) if collection == "Muon" else ())

    def convert(self, path: str, unseen: frozenset[int], tree: EventTree) -> Statement:
        for events in self.batches(_events(path)):
            tree.extend(_branches(events))
        # A banner's cross-section is of the events before matching and the trigger, which the file does not count.
        return Statement()


def _events(path: str) -> Iterator[Event]:
    event: Event | None = None
    had_met = False
    for at, line in enumerate(lines_of(path), 1):
        if not (words := line.partition("#")[0].split()):
            continue
        if words[0] == "0":
            if event is not None:
                had_met = _has_met(event)
                yield event
            event = []
            continue
        try:
            row = [float(word) for word in words[1 : len(_COLUMNS) + 1]]
        except ValueError:
            row = []
        if event is None or len(row) < len(_COLUMNS):
            raise BadFile(path, f"line {at} is damaged or cut short. Fetch or generate the file again.")
        event.append(row)
    if event is not None:
        if had_met and not _has_met(event):
            raise BadFile(path, "truncated: its last event ends before its MET. Fetch or generate it again.")
        yield event


def _has_met(event: Event) -> bool:
    return any(row[0] == _MET for row in event)


def _branches(events: Sequence[Event]) -> dict[str, Any]:
    table = np.array([row for event in events for row in event], dtype=np.float32).reshape(-1, len(_COLUMNS))
    column = dict(zip(_COLUMNS, np.ascontiguousarray(table.T), strict=True))
    owners = np.repeat(np.arange(len(events)), np.array([len(event) for event in events], dtype=np.int64))
    column["phi"] = (column["phi"] + math.pi) % (2 * math.pi) - math.pi
    # 1 is a loose tag and 2 a tight one, so bit 0 is set for any tag. Only a jet's column is a tag.
    tags = np.where(column["type"] == _JET, np.nan_to_num(column["btag"]), 0).astype(np.int32)
    # For a muon, the whole part of had/em is the pT of the tracks around it.
    isolation = np.floor(column["hadronic"]) / np.maximum(column["pt"], 1e-9)

    def collection(*types: int, **labels: Any) -> ak.Array:
        chosen = np.isin(column["type"], types)
        fields = {name: column[name] for name in ("pt", "eta", "phi", "mass")} | labels
        counts = np.bincount(owners[chosen], minlength=len(events))
        return ak.unflatten(ak.zip({name: values[chosen] for name, values in fields.items()}), counts)

    met, is_met = np.full((2, len(events)), np.nan, dtype=np.float32), column["type"] == _MET
    met[:, owners[is_met]] = column["pt"][is_met], column["phi"][is_met]
    return {
        "Jet": collection(_JET, _TAU, BTag=tags | (tags > 0)),  # a hadronic tau is a jet, as in Delphes's trees
        "Electron": collection(_ELECTRON),
        "Muon": collection(_MUON, relIso=isolation),
        "Photon": collection(_PHOTON),
        "Tau": collection(_TAU),
        "MET_pt": met[0],
        "MET_phi": met[1],
        "genWeight": np.ones(len(events)),
    }

"""Any other tree with branches such as `jet_pt`. Settings say what is what, and in which units."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import awkward as ak

from energypeak.processors._formats.format import DerivedColumn, Format, Identification, Statement, Totals
from energypeak.processors._formats.four_vectors import vector_members
from energypeak.processors._formats.repeated_values import unread_normalisation

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile, Table

# ATLAS's AnalysisTop keeps what was skimmed away in a tree of this name.
_SUMS_TREE = "sumWeights"
_COUNT = "totalEvents"
_SUM = "totalEventsWeighted"


class FlatNtuple(Format):
    name = "flat ntuple"
    schema = "Base"
    units = None
    mets: tuple[str, ...] = ("MET", "met", "Met")

    def recognises(self, names: Collection[str]) -> bool:
        return True

    def derived(self, table: "Table") -> dict[str, DerivedColumn]:
        return vector_members(table)

    def is_simulation(self, names: Collection[str]) -> bool:
        return any(name == self.weight or name.endswith(self.flavour) for name in names)

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        both = ("Lepton", "lepton", "lep")
        return {"electrons": (*both, "Electron", "electron", "el"), "muons": (*both, "Muon", "muon", "mu")}

    def photons(self, jets: str) -> tuple[str, ...]:
        return ("Photon", "photon", "ph")

    def taus(self, jets: str) -> tuple[str, ...]:
        return ("Tau", "tau")

    def identification(self, collection: str) -> Identification | None:
        return None

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        statement = unread_normalisation(file)
        sums = file.tree_beside(_SUMS_TREE, (_COUNT,))
        if not {_COUNT, _SUM} <= sums.keys():
            return statement
        totals = Totals(int(ak.sum(sums[_COUNT])), float(ak.sum(sums[_SUM])), "", f"{_SUMS_TREE} tree", "weight_mc")
        return replace(statement, totals=totals, sum_doubt=None)

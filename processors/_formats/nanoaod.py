"""CMS's NanoAOD, from the early open data to v15, and its skims."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import awkward as ak

from energypeak._io.storage import digest
from energypeak.processors._formats.format import MODEL_FLAG, Format, Requirement, Statement, Totals, VetoLepton

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile

_TELLING = ("Jet_pt", "GenJet_pt", "genWeight", "luminosityBlock")
_ONLY_IN_SIMULATION = ("genWeight", "GenPart_", "GenJet_", "GenMET_", "Generator_", "LHE", "Pileup_nTrueInt")
_MOST_ISOLATION = 0.25
_VETO_LEPTONS = {
    "Electron": VetoLepton(
        (
            (
                *(Requirement(leaf, isolates=True) for leaf in ("cutBased", "mvaIso_WPL", "mvaFall17V2Iso_WPL")),
                Requirement("pfRelIso03_all", "<", _MOST_ISOLATION, isolates=True),
            ),
        ),
        max_eta=2.5,
    ),
    "Muon": VetoLepton(
        (
            (Requirement("looseId"), Requirement("isPFcand")),
            (
                Requirement("pfRelIso04_all", "<", _MOST_ISOLATION, isolates=True),
                Requirement("pfIsoId", "≥", 2, isolates=True),
                Requirement("pfRelIso03_all", "<", _MOST_ISOLATION, isolates=True),
            ),
        ),
        max_eta=2.4,
    ),
}


class NanoAOD(Format):
    name = "NanoAOD"
    in_gev = False  # other people's ntuples use its names too
    mets = ("MET", "PFMET", "PuppiMET")

    def recognises(self, names: Collection[str]) -> bool:
        return any(name in names for name in _TELLING)

    def is_simulation(self, names: Collection[str]) -> bool:
        return any(name.startswith(_ONLY_IN_SIMULATION) or name.endswith(self.flavour) for name in names)

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        return {"leptons": ("GenDressedLepton",)} if jets.startswith("Gen") else super().leptons(jets)

    def veto_lepton(self, collection: str) -> VetoLepton | None:
        return _VETO_LEPTONS.get(collection)

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        runs = file.tree_beside("Runs", ("genEventCount", "genEventSumw"))
        # NanoAOD v6 ends these names with an underscore, which in a scan is followed by the model.
        sums = {name.rstrip("_"): ak.sum(values) for name, values in runs.items()}
        suffix = f"_{model}" if model else ""
        if (total := sums.get(f"genEventSumw{suffix}")) is None:
            return Statement()
        count = sums.get(f"genEventCount{suffix}")
        blocks = file.tree_beside("LuminosityBlocks", ("run", "luminosityBlock"))
        origin = digest(sums.get(f"genEventSumw2{suffix}"), [values.tolist() for values in blocks.values()])
        return Statement(totals=Totals(None if count is None else int(count), float(total), origin))

    def models(self, file: "EventFile") -> list[str]:
        counted = (name.partition("_")[2] for name in file.tree_beside("Runs", ("genEventSumw_",)))
        flagged = (name.removeprefix(MODEL_FLAG) for name in file.branches() if name.startswith(MODEL_FLAG))
        return sorted({*counted, *flagged} - {""})

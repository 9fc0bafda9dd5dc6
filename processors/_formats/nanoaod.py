"""CMS's NanoAOD, from the early open data to v15, and its skims."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import awkward as ak
import numpy as np

from energypeak._io.storage import digest
from energypeak.processors._formats.format import MODEL_FLAG, Format, Requirement, Statement, Totals, VetoLepton

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile

_TELLING = ("Jet_pt", "GenJet_pt", "genWeight", "luminosityBlock")
_ONLY_IN_SIMULATION = ("genWeight", "GenPart_", "GenJet_", "GenMET_", "Generator_", "LHE", "Pileup_nTrueInt")
_SUMS = ("genEventCount", "genEventSumw", "genEventSumw2")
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
        # NanoAOD v6 ends these names with an underscore, which in a scan is followed by the model.
        runs = {name.rstrip("_"): ak.to_numpy(values) for name, values in file.tree_beside("Runs", _SUMS).items()}
        suffix = f"_{model}" if f"genEventSumw_{model}" in runs else ""
        counts, totals, squares = (runs.get(name + suffix) for name in _SUMS)
        if totals is None:
            return Statement()
        if model and not suffix and len(self.models(file)) > 1:
            skimmed = counts is None or counts.sum() > file.events
            lack = f"is a skim whose Runs tree has no sum for {model}, so its events are summed. Give sum_of_weights."
            return Statement(sum_doubt=lack if skimmed else None)
        doubt = None
        if counts is not None and len(counts) > 1 and counts.sum() > file.events:
            # hadd keeps the copy of the Runs tree that each piece of a split file had.
            distinct = np.unique([counts, totals], axis=1)
            if distinct[0].sum() == file.events:
                return Statement(totals=Totals(file.events, float(distinct[1].sum())))
            if distinct.shape[1] == 1:
                doubt = (
                    f"has {len(counts)} equal entries in its Runs tree, and each is counted. If it was merged from "
                    "pieces of one file, they are copies: give sum_of_weights."
                )
        blocks = file.tree_beside("LuminosityBlocks", ("run", "luminosityBlock"))
        origin = digest([values.tolist() for values in (squares, *blocks.values()) if values is not None])
        count = None if counts is None else int(counts.sum())
        return Statement(totals=Totals(count, float(totals.sum()), origin), sum_doubt=doubt)

    def models(self, file: "EventFile") -> list[str]:
        counted = (name.partition("_")[2] for name in file.tree_beside("Runs", ("genEventSumw_",)))
        flagged = (name.removeprefix(MODEL_FLAG) for name in file.branches() if name.startswith(MODEL_FLAG))
        return sorted({*counted, *flagged} - {""})

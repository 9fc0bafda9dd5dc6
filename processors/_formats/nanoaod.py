"""CMS's NanoAOD, from the early open data to v15, and its skims."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import awkward as ak
import numpy as np

from energypeak._io.storage import digest
from energypeak.processors._formats.format import (
    MODEL_FLAG,
    DerivedColumn,
    Format,
    GeneratorRecord,
    Identification,
    Requirement,
    Statement,
    Totals,
)
from energypeak.processors._formats.four_vectors import vector_members
from energypeak.processors._formats.repeated_values import unread_normalisation

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile, Table

_TELLING = ("Jet_pt", "GenJet_pt", "genWeight", "luminosityBlock")
_ONLY_IN_SIMULATION = ("genWeight", "GenPart_", "GenJet_", "GenMET_", "Generator_", "LHE", "Pileup_nTrueInt")
_SUMS = ("genEventCount", "genEventSumw", "genEventSumw2")
_MOST_ISOLATION = 0.25
_IDENTIFICATIONS = {
    "Electron": Identification(
        (
            (
                *(Requirement(leaf, isolates=True) for leaf in ("cutBased", "mvaIso_WPL", "mvaFall17V2Iso_WPL")),
                Requirement("pfRelIso03_all", "<", _MOST_ISOLATION, isolates=True),
            ),
        ),
        max_eta=2.5,
    ),
    "Muon": Identification(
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
    "Photon": Identification(
        ((Requirement("cutBased"), Requirement("cutBasedBitmap")), (Requirement("electronVeto"),))
    ),
    # Some versions count DeepTau's working points and others set a bit for each. These values mean the same in both.
    "Tau": Identification(
        tuple(
            tuple(Requirement(f"id{tagger}VS{rival}", "≥", least) for tagger in ("DeepTau2018v2p5", "DeepTau2017v2p1"))
            + tuple(Requirement(leaf) for leaf in older)
            for rival, least, older in (
                ("jet", 2, ["idMVAoldDM2017v2", "idMVAoldDM"]),
                ("e", 2, ["idAntiEle"]),
                ("mu", 1, ["idAntiMu"]),
            )
        )
    ),
}


class NanoAOD(Format):
    name = "NanoAOD"
    units = None  # other people's ntuples use its names too
    mets = ("MET", "PFMET", "PuppiMET")
    record = GeneratorRecord("GenPart", ("pdgId", "status", "genPartIdxMother"))

    def recognises(self, names: Collection[str]) -> bool:
        return any(name in names for name in _TELLING)

    def derived(self, table: "Table") -> dict[str, DerivedColumn]:
        """Only other people's ntuples hold vectors, and looking for them would build every branch."""
        return {} if "luminosityBlock" in table.keys or "Jet_pt" in table.keys else vector_members(table)

    def is_simulation(self, names: Collection[str]) -> bool:
        return any(name.startswith(_ONLY_IN_SIMULATION) or name.endswith(self.flavour) for name in names)

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        return {"leptons": ("GenDressedLepton",)} if jets.startswith("Gen") else super().leptons(jets)

    def photons(self, jets: str) -> tuple[str, ...]:
        return ("GenIsolatedPhoton",) if jets.startswith("Gen") else super().photons(jets)

    def taus(self, jets: str) -> tuple[str, ...]:
        return ("GenVisTau",) if jets.startswith("Gen") else super().taus(jets)

    def identification(self, collection: str) -> Identification | None:
        return _IDENTIFICATIONS.get(collection)

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        # NanoAOD v6 ends these names with an underscore, which in a scan is followed by the model.
        runs = {name.rstrip("_"): ak.to_numpy(values) for name, values in file.tree_beside("Runs", _SUMS).items()}
        suffix = f"_{model}" if f"genEventSumw_{model}" in runs else ""
        counts, totals, squares = (runs.get(name + suffix) for name in _SUMS)
        if totals is None:
            return unread_normalisation(file)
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

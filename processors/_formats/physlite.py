"""ATLAS's PHYSLITE: an xAOD whose calibrated objects are columns such as `AnalysisJetsAuxDyn.pt`, in MeV."""

import functools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import awkward as ak
import numpy as np

from energypeak.processors._formats.atlas_ntuples import MOST_ISOLATION, ratio
from energypeak.processors._formats.format import (
    DerivedColumn,
    FileTraits,
    Format,
    Identification,
    Requirement,
    Statement,
    Totals,
    UsualTagger,
)
from energypeak.processors._formats.links import linked

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile, Table

_WEIGHTS = "EventInfoAuxDyn.mcEventWeights"
_TAGS = "BTagging_AntiKt4EMPFlow"
# A tagger's discriminant is log(pb / Σ fraction × p), over these backgrounds.
_BACKGROUND_FRACTIONS = {"DL1dv01": {"pc": 0.018, "pu": 0.982}, "GN2v01": {"pc": 0.2, "ptau": 0.01, "pu": 0.79}}
_TRACKS_AROUND = {
    "AnalysisElectrons": "ptvarcone30_Nonprompt_All_MaxWeightTTVALooseCone_pt1000",
    "AnalysisMuons": "ptvarcone30_Nonprompt_All_MaxWeightTTVA_pt1000",
}
_ISOLATED = (Requirement("relIso", "<", MOST_ISOLATION, isolates=True),)
_IDENTIFICATIONS = {
    "AnalysisElectrons": Identification(((Requirement("DFCommonElectronsLHLoose"),), _ISOLATED), max_eta=2.47),
    "AnalysisMuons": Identification(((Requirement("isLoose"),), _ISOLATED), max_eta=2.5),
    "AnalysisPhotons": Identification(((Requirement("DFCommonPhotonsIsEMLoose"),),)),
    "AnalysisTauJets": Identification(((Requirement("JetDeepSetLoose"),),)),
}
_BOOKKEEPERS = "CutBookkeepersAux."
_BOOKKEEPER_FIELDS = (
    "name",
    "inputStream",
    "cycle",
    "nAcceptedEvents",
    "sumOfEventWeights",
    "sumOfEventWeightsSquared",
)


class Physlite(Format):
    name = schema = "PHYSLITE"
    separator = "AuxDyn."
    units = "MeV"
    jets = "AnalysisJets"
    weight = f"{_WEIGHTS}[0]"
    flavour = "HadronConeExclTruthLabelID"
    usual_tagger = UsualTagger("DL1dv01", 2.456, "the working point of 77%")
    mets = ()  # it has only the terms from which ATLAS's software builds one

    def recognises(self, names: Collection[str]) -> bool:
        return any(name.startswith("Analysis") and name.endswith("AuxDyn.pt") for name in names)

    def derived(self, table: "Table") -> dict[str, DerivedColumn]:
        columns = {}
        link = tuple(self.branch(self.jets, f"btaggingLink.{part}") for part in ("m_persKey", "m_persIndex"))
        for tagger, fractions in _BACKGROUND_FRACTIONS.items():
            scores = tuple(self.branch(_TAGS, f"{tagger}_{score}") for score in ("pb", *fractions))
            discriminant = functools.partial(_discriminant, tuple(fractions.values()))
            columns[self.branch(self.jets, tagger)] = DerivedColumn((*link, *scores), discriminant)
        for leptons, tracks in _TRACKS_AROUND.items():
            needs = (self.branch(leptons, tracks), self.branch(leptons, "pt"))
            columns[self.branch(leptons, "relIso")] = DerivedColumn(needs, ratio)
        columns[self.branch("AnalysisMuons", "isLoose")] = DerivedColumn(
            (self.branch("AnalysisMuons", "quality"),), _is_loose
        )
        for number in ("runNumber", "eventNumber"):  # by which a collision in two datasets is known
            columns[number] = DerivedColumn((self.branch("EventInfo", number),), lambda column: column)
        return columns

    def is_simulation(self, names: Collection[str]) -> bool:
        return _WEIGHTS in names or any(name.endswith(self.flavour) for name in names)

    def findings(self, file: "EventFile") -> FileTraits:
        return FileTraits(is_data=not self.is_simulation(file.branches()))

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        return {"electrons": ("AnalysisElectrons",), "muons": ("AnalysisMuons",)}

    def photons(self, jets: str) -> tuple[str, ...]:
        return ("AnalysisPhotons",)

    def taus(self, jets: str) -> tuple[str, ...]:
        return ("AnalysisTauJets",)

    def identification(self, collection: str) -> Identification | None:
        return _IDENTIFICATIONS.get(collection)

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        """The bookkeeper of the last cycle over the original AOD counts the events before any skim."""
        stored = file.tree_beside("MetaData", tuple(_BOOKKEEPERS + field for field in _BOOKKEEPER_FIELDS))
        columns = [stored.get(_BOOKKEEPERS + field) for field in _BOOKKEEPER_FIELDS]
        if any(column is None for column in columns):
            return Statement()
        rows = zip(*(ak.flatten(column).tolist() for column in columns), strict=True)
        complete = [numbers for name, stream, *numbers in rows if (name, stream) == ("AllExecutedEvents", "StreamAOD")]
        if not complete:
            return Statement()
        _, count, total, squares = max(complete)
        return Statement(totals=Totals(count, total, str(squares), "CutBookkeeper", self.weight))


def _discriminant(
    fractions: tuple[float, ...], key: ak.Array, index: ak.Array, pb: ak.Array, *backgrounds: ak.Array
) -> ak.Array:
    """For each jet, through its link to the taggers' own collection. A key of 0 is no link, and gives NaN."""
    background = sum(fraction * score for fraction, score in zip(fractions, backgrounds, strict=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        discriminant = np.log(pb / background)
    return linked(ak.where(key == 0, -1, ak.values_astype(index, np.int64)), discriminant)


def _is_loose(quality: ak.Array) -> ak.Array:
    """The two lowest bits count from 0 for a tight muon to 3 for a very loose one."""
    return (quality & 3) <= 2

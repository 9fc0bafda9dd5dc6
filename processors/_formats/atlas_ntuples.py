"""ATLAS's flat ntuples: its open data of 2020 and of 2025, and what TopCPToolkit and its relatives write."""

import math
import re
from collections.abc import Collection
from typing import TYPE_CHECKING

import awkward as ak
import numpy as np

from energypeak.processors._formats.flat import FlatNtuple
from energypeak.processors._formats.format import (
    FB_PER_PB,
    SURELY_MEV,
    DerivedColumn,
    FileTraits,
    Identification,
    Requirement,
    SampleWeights,
    Statement,
    Totals,
    Units,
    UsualTagger,
)
from energypeak.processors._formats.momenta import momentum_branches
from energypeak.processors._formats.repeated_values import distinct_rows

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile, Table

MOST_ISOLATION = 0.15  # the pT of the tracks around a lepton, over its own
_CHANNEL = "channelNumber"
_BOOKKEEPER = re.compile(r"CutBookkeeper_(\d+)_\d+_NOSYS")
_BOOKKEEPER_BINS = 3  # the number of events, Σw and Σw²


class _Ntuple(FlatNtuple):
    jets = "jet"

    def findings(self, file: "EventFile") -> FileTraits:
        return FileTraits(units=_units(file))


def _units(file: "EventFile") -> Units | None:
    """ATLAS writes either. What it reconstructs lies above 5 GeV, and nearly all far below 5 TeV, so the pT tells."""
    for collection in ("jet", "lep", "el", "mu", "photon", "ph", "tau"):
        branch = momentum_branches(file.branches(), collection).get("pt")
        pt = ak.to_numpy(ak.ravel(file.sample(branch))) if branch else np.zeros(0)
        if np.isfinite(pt).any():
            return "MeV" if np.nanmedian(pt) > SURELY_MEV else "GeV"
    return None


class _OpenData(_Ntuple):
    """Its files are skims, whose events each repeat the sum of weights and the cross-section of their whole sample.

    Collision data has the same branches as simulation, filled with placeholders.
    """

    weight = "mcWeight"
    sum_branch: str
    xsec_branches: tuple[str, ...]  # their product is the cross-section in pb

    def recognises(self, names: Collection[str]) -> bool:
        return self.weight in names and self.sum_branch in names

    def is_simulation(self, names: Collection[str]) -> bool:
        return False

    def findings(self, file: "EventFile") -> FileTraits:
        if not file.events:
            return FileTraits()
        weights = ak.to_numpy(file.sample(self.weight))
        has_no_sum = not _is_a_sum(float(file.sample(self.sum_branch)[0]))
        has_no_weights = bool(np.isin(weights, (0, 1)).all() and (weights == weights[0]).all())
        return FileTraits(units=_units(file), is_data=has_no_sum and has_no_weights)

    def doubts_without_findings(self, names: Collection[str]) -> list[str]:
        return [
            f'is a skim. If it is simulated, set input.weight = "{self.weight}", and normalise it by its branch '
            f'{self.sum_branch}; if not, give it the role "data".'
        ]

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        names = file.branches()
        factors = self.xsec_branches if all(name in names for name in self.xsec_branches) else ()
        channel = (_CHANNEL,) if _CHANNEL in names else ()
        rows = distinct_rows(file, (self.sum_branch, *factors, *channel))
        samples = [SampleWeights(self.sum_branch, row[0], row[1:]) for row in rows if _is_a_sum(row[0])]
        xsecs_pb = {math.prod(row[1 : 1 + len(factors)]) for row in rows}
        source = " × ".join(self.xsec_branches)
        if not samples:
            return Statement()
        if not factors or len(xsecs_pb) > 1 or not min(xsecs_pb) > 0:
            return Statement(samples=samples, xsec_doubt=f"its events do not give one value of {source}. Give xsec.")
        return Statement(min(xsecs_pb) * FB_PER_PB, source, samples=samples)


def _is_a_sum(value: float) -> bool:
    return value > 0 and value != 1


class OpenData2020(_OpenData):
    name = "ATLAS open data of 2020"
    sum_branch = "SumWeights"
    xsec_branches = ("XSection",)
    flavour = "trueflav"
    usual_tagger = UsualTagger("MV2c10", 0.8244, "the working point of 70%")

    def derived(self, table: "Table") -> dict[str, DerivedColumn]:
        return {"lep_relIso": DerivedColumn(("lep_ptcone30", "lep_pt"), ratio)}

    def identification(self, collection: str) -> Identification | None:
        criteria = {
            "lep": ((Requirement("relIso", "<", MOST_ISOLATION, isolates=True),),),
            "photon": ((Requirement("isTightID"),),),
            "tau": ((Requirement("isTightID"),),),
        }
        return Identification(criteria[collection]) if collection in criteria else None


class OpenData2025(_OpenData):
    name = "ATLAS open data of 2025"
    sum_branch = "sum_of_weights"
    xsec_branches = ("xsec", "filteff", "kfac")
    usual_tagger = UsualTagger("btag_quantile", 3.5, "the working point of 70%")

    def identification(self, collection: str) -> Identification | None:
        criteria = {
            "lep": ((Requirement("isLooseID"),), (Requirement("isLooseIso", isolates=True),)),
            "photon": ((Requirement("isTightID"),),),
            "tau": ((Requirement("isTight"),),),
        }
        return Identification(criteria[collection]) if collection in criteria else None


def ratio(numerator: ak.Array, denominator: ak.Array) -> ak.Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / denominator


class TopCPToolkit(_Ntuple):
    """Each branch that a systematic variation can change ends in that variation's name, or in NOSYS."""

    name = "ATLAS ntuple with NOSYS branches"
    weight = "weight_mc_NOSYS"
    flavour = "HadronConeExclTruthLabelID"

    def recognises(self, names: Collection[str]) -> bool:
        return any(name.endswith("_pt_NOSYS") for name in names)

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        bookkeepers = {
            name: bins for name, bins in file.histograms_beside(_BOOKKEEPER).items() if len(bins) == _BOOKKEEPER_BINS
        }
        if len(bookkeepers) > 1:
            doubt = f"has the sums of several samples or years ({', '.join(bookkeepers)}). Give sum_of_weights."
            return Statement(sum_doubt=doubt)
        if not bookkeepers:
            return super().statement(file, model)
        ((count, total, squares),) = bookkeepers.values()
        return Statement(totals=Totals(round(count), float(total), str(squares), "CutBookkeeper", self.weight))

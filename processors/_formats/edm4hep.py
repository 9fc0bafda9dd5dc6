"""EDM4hep, which the studies of future colliders write: collections of columns such as `Jet.momentum.x`, in GeV."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import awkward as ak

from energypeak.processors._formats.format import DerivedColumn, FileTraits, Format, Identification, UsualTagger
from energypeak.processors._formats.links import linked

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile, Table

_WEIGHT = "EventHeader.weight"
# From Delphes, these hold only positions in the list of all reconstructed particles.
_SUBSETS = ("Electron", "Muon", "Photon")
_ALL_PARTICLES = "ReconstructedParticles"
_POSITIONS = ("#0.index", "_objIdx.index")  # in podio's older files, and in its newer ones
_LEAVES = ("momentum.x", "momentum.y", "momentum.z", "mass")


class EDM4hep(Format):
    name = "EDM4hep"
    schema = "Base"
    separator = "."
    weight = None
    mets = ("MissingET",)
    usual_tagger = UsualTagger("energy", 0, "which takes every jet as tagged, since its tags are not read")

    def recognises(self, names: Collection[str]) -> bool:
        return any(name.endswith(".momentum.x") for name in names)

    def derived(self, table: "Table") -> dict[str, DerivedColumn]:
        return {
            self.branch(subset, leaf): DerivedColumn((subset + positions, self.branch(_ALL_PARTICLES, leaf)), linked)
            for subset in _SUBSETS
            for positions in _POSITIONS
            if subset + positions in table.keys
            for leaf in _LEAVES
        }

    def identification(self, collection: str) -> Identification | None:
        return Identification() if collection in _SUBSETS else None

    def findings(self, file: "EventFile") -> FileTraits:
        """Writers that know no weight leave it 0."""
        is_weighted = _WEIGHT in file.branches() and ak.any(file.sample(_WEIGHT) != 0)
        return FileTraits(weight=_WEIGHT if is_weighted else None)

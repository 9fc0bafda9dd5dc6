"""Any other tree with branches such as `jet_pt`. Settings say what is what, and in which units."""

from collections.abc import Collection, Mapping

from energypeak.processors._formats.format import Format, VetoLepton


class FlatNtuple(Format):
    name = "flat ntuple"
    schema = "Base"
    in_gev = False
    mets = ("MET", "met", "Met")

    def recognises(self, names: Collection[str]) -> bool:
        return True

    def is_simulation(self, names: Collection[str]) -> bool:
        return any(name == self.weight or name.endswith(self.flavour) for name in names)

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        both = ("Lepton", "lepton", "lep")
        return {"electrons": (*both, "Electron", "electron", "el"), "muons": (*both, "Muon", "muon", "mu")}

    def veto_lepton(self, collection: str) -> VetoLepton | None:
        return None

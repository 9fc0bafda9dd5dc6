"""What `energypeak simulate` writes: NanoAOD's names, but no detector, and no lepton inside a jet."""

from collections.abc import Collection, Mapping

from energypeak.processors._formats.format import Format

ORIGIN = "Jet_origin"


class Simulated(Format):
    name = "NanoAOD-like simulation"
    reconstructed = False

    def recognises(self, names: Collection[str]) -> bool:
        return ORIGIN in names

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        return {**super().leptons(jets), "undecayed taus": ("Tau",)}

"""[input]: which branches of a file to read."""

from typing import Literal

from energypeak._config.preparation import Preparation
from energypeak._config.validation import Name


class Input(Preparation):
    tree: Name | None = None
    jets: Name = "Jet"
    leptons: tuple[Name, ...] | None = None
    lepton_id: Literal["veto", "none"] = "veto"
    met: Name | None = None
    weight: Name | None = None
    scale_factors: tuple[Name, ...] = ()
    units: Literal["GeV", "MeV"] = "GeV"
    level: Literal["auto", "generator", "reconstructed"] = "auto"
    model: Name | None = None  # of a scan
    unseen: tuple[int, ...] = (1000022, 1000039)
    axis: Literal["energy", "log_energy"] = "energy"
    contents: Literal["auto", "counts", "density"] = "auto"  # of histograms that users made

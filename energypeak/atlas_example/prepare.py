"""A hook for ATLAS's open data, which keeps events with an electron, a muon of the opposite charge, and two jets.

There is one function for each release. Each says which objects are good, and `_e_mu` then selects the events.
ATLAS has already removed the jets that overlap with leptons. The analysis file applies the tags and the weights.
"""

from typing import Any

import awkward as ak
import numpy as np

ELECTRON = 11
MUON = 13
LEPTON_PT = 25  # GeV
JET_PT = 30  # GeV
JET_ETA = 2.4


def e_mu_2025(events: ak.Array, shift: str | None) -> dict[str, Any]:
    """For the release of 2025, which is in GeV, and stores each decision as a flag."""
    leptons = _objects(events, "lep", energy="e", per_gev=1, more=["type", "charge"])
    jets = _objects(events, "jet", energy="e", per_gev=1, more=["btag_quantile"])
    is_good = (events.lep_isTightID > 0) & (events.lep_isTightIso > 0)
    is_from_the_collision = events.jet_jvt > 0
    return _e_mu(leptons[is_good], jets[is_from_the_collision])


def e_mu_2020(events: ak.Array, shift: str | None) -> dict[str, Any]:
    """For the release of 2020, which is in MeV, and leaves the isolation and the pile-up cut to its user."""
    leptons = _objects(events, "lep", energy="E", per_gev=1000, more=["type", "charge"])
    jets = _objects(events, "jet", energy="E", per_gev=1000, more=["MV2c10"])
    is_isolated = (events.lep_ptcone30 < 0.15 * events.lep_pt) & (events.lep_etcone20 < 0.15 * events.lep_pt)
    is_good = (events.lep_isTightID > 0) & is_isolated
    # The jet vertex tagger is meant for soft jets only.
    is_from_the_collision = (events.jet_jvt > 0.59) | (jets.pt > 60)
    return _e_mu(leptons[is_good], jets[is_from_the_collision])


def _objects(events: ak.Array, name: str, *, energy: str, per_gev: float, more: list[str]) -> ak.Array:
    """A collection in GeV, with the mass in place of the energy, and with the further leaves in `more`."""
    pt, eta, phi, total = (
        ak.values_astype(events[f"{name}_{leaf}"], np.float64) for leaf in ("pt", "eta", "phi", energy)
    )
    mass_squared = total**2 - (pt * np.cosh(eta)) ** 2
    mass = np.sqrt(np.maximum(mass_squared, 0))  # rounding can make the square negative
    momenta = {"pt": pt / per_gev, "eta": eta, "phi": phi, "mass": mass / per_gev}
    return ak.zip(momenta | {leaf: events[f"{name}_{leaf}"] for leaf in more})


def _e_mu(leptons: ak.Array, jets: ak.Array) -> dict[str, Any]:
    eta = abs(leptons.eta)
    is_in_the_crack = (eta > 1.37) & (eta < 1.52)  # between the calorimeter's barrel and its end caps
    is_electron = (abs(leptons["type"]) == ELECTRON) & (eta < 2.47) & ~is_in_the_crack
    is_muon = (abs(leptons["type"]) == MUON) & (eta < 2.5)
    is_hard = leptons.pt > LEPTON_PT
    electrons = ak.sum(is_electron & is_hard, axis=1)
    muons = ak.sum(is_muon & is_hard, axis=1)
    leptons = leptons[(is_electron | is_muon) & is_hard]
    jets = jets[(jets.pt > JET_PT) & (abs(jets.eta) < JET_ETA)]
    return {
        "jets": jets,
        "leptons": leptons,
        "cuts": {
            "an electron and a muon": (electrons == 1) & (muons == 1),
            "opposite charges": ak.sum(leptons.charge, axis=1) == 0,
            "two jets": ak.num(jets) >= 2,
        },
        "columns": {"jets": ak.num(jets), "lepton_pt": leptons.pt},
    }

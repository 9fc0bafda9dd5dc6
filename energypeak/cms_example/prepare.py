"""CMS's eμ selection of tt̄, as a hook. It is plain coffea: change anything.

Put your own correction files in corrections/, beside this file. The names below are of 2018 for the scale factors
and of 2022 for the jets: set them all to those of your samples.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import awkward as ak
import correctionlib
import numpy as np
from coffea.analysis_tools import Weights
from correctionlib import schemav2


def load(name: str) -> Any:
    return correctionlib.CorrectionSet.from_file(str(Path(__file__).parent / "corrections" / name))


# This file runs once on each worker, so each set is loaded once.
PILE_UP = load("puWeights_2018.json.gz")["Collisions18_UltraLegacy_goldenJSON"]
ELECTRONS = load("electron_2018.json.gz")["UL-Electron-ID-SF"]
MUONS = load("muon_2018.json")
B_TAGS = load("btagging_2018.json.gz")
JETS = load("jet_jerc_2022.json.gz")
JET_TYPE = "AK4PFPuppi"
JET_SCALE = "Summer22_22Sep2023_V3_MC_Regrouped"
JET_RESOLUTION = "Summer22_22Sep2023_JRV1_MC"
MEDIUM_TAG = 0.277  # of btagDeepFlavB

# A normal random number that depends on the jet alone, so that results do not depend on the chunks.
RANDOM = schemav2.Correction(
    name="random",
    version=1,
    inputs=[schemav2.Variable(name=name, type="real") for name in ("event", "eta", "phi")],
    output=schemav2.Variable(name="normal", type="real"),
    data=schemav2.HashPRNG(nodetype="hashprng", inputs=["event", "eta", "phi"], distribution="normal"),
).to_evaluator()


def e_mu(events: ak.Array, shift: str | None) -> dict[str, Any]:
    """An electron and a muon of opposite sign, and two jets."""
    selection = inclusive(events, shift)
    leptons = ak.pad_none(selection["leptons"], 2)
    first, second = leptons[:, 0], leptons[:, 1]
    pair_mass = (first + second).mass
    selection["cuts"] = {
        "two tight leptons": ak.num(selection["leptons"]) == 2,
        "eμ of opposite sign, above 12 GeV": (first.pdgId * second.pdgId == -11 * 13) & (pair_mass > 12),
        **selection["cuts"],
    }
    selection["columns"]["lepton_pair_mass"] = pair_mass
    return selection


def inclusive(events: ak.Array, shift: str | None) -> dict[str, Any]:
    """Two jets, whatever the leptons."""
    is_data = events.metadata["role"] == "data"
    leptons = tight_leptons(events)
    jets, met = corrected_jets(events, shift, is_data)
    apart_from_leptons = ak.all(jets.metric_table(leptons) > 0.4, axis=2)
    jets = jets[(jets.pt > 30) & (abs(jets.eta) < 2.4) & jets.identified & apart_from_leptons]
    tags = jets.btag > MEDIUM_TAG
    selection = {
        "jets": jets,
        "leptons": leptons,
        "tags": tags,
        "met": met,
        "cuts": {"two jets": ak.num(jets) >= 2},
        "columns": {"vertices": events.PV.npvsGood, "jets": ak.num(jets), "lepton_pt": leptons.pt},
    }
    if not is_data:
        selection["weights"] = scale_factors(events, leptons, jets[tags], with_variations=shift is None)
    return selection


def tight_leptons(events: ak.Array) -> ak.Array:
    electrons, muons = events.Electron, events.Muon
    both = [
        four_vectors(electrons, pdgId=electrons.pdgId, eta_sc=electrons.eta + electrons.deltaEtaSC)[
            electrons.cutBased >= 4
        ],
        four_vectors(muons, pdgId=muons.pdgId, eta_sc=muons.eta)[muons.tightId & (muons.pfRelIso04_all < 0.15)],
    ]
    leptons = ak.concatenate(both, axis=1)
    return leptons[(leptons.pt > 20) & (abs(leptons.eta) < 2.4)]


def four_vectors(objects: ak.Array, **fields: ak.Array) -> ak.Array:
    """Only the fields that are named here are read from the file."""
    momentum = {name: objects[name] for name in ("pt", "eta", "phi", "mass")}
    return ak.zip(momentum | fields, with_name="PtEtaPhiMLorentzVector", behavior=objects.behavior)


def corrected_jets(events: ak.Array, shift: str | None, is_data: bool) -> tuple[ak.Array, ak.Array]:
    """The jets and the MET after the energy corrections, the smearing, and a shift such as jes_FlavorQCD_up."""
    jets, pt = events.Jet, events.Jet.pt
    rho = events.Rho.fixedGridRhoFastjetAll if "Rho" in events.fields else events.fixedGridRhoFastjetAll
    source, _, direction = (shift or "").rpartition("_")
    if newer := events.metadata.get("jec"):  # NanoAOD's jets are corrected already; a dataset may name a newer set
        raw = pt * (1 - jets.rawFactor)
        pt = raw * JETS.compound[f"{newer}_L1L2L3Res_{JET_TYPE}"].evaluate(jets.area, jets.eta, raw, rho)
    truth = {}
    if not is_data:
        truth["flavour"] = jets.hadronFlavour
        pt = pt * smearing(events, pt, rho, direction if source == "jer" else "nom")
    if source.startswith("jes_"):
        size = JETS[f"{JET_SCALE}_{source.removeprefix('jes_')}_{JET_TYPE}"].evaluate(jets.eta, pt)
        pt = pt * (1 + size if direction == "up" else 1 - size)

    gained = (pt - jets.pt) * (jets.pt > 15)
    met_x = events.MET.pt * np.cos(events.MET.phi) - ak.sum(gained * np.cos(jets.phi), axis=1)
    met_y = events.MET.pt * np.sin(events.MET.phi) - ak.sum(gained * np.sin(jets.phi), axis=1)
    corrected = four_vectors(
        jets, pt=pt, mass=jets.mass * pt / jets.pt, btag=jets.btagDeepFlavB, identified=jets.jetId & 2 > 0, **truth
    )
    return corrected, ak.zip({"pt": np.hypot(met_x, met_y), "phi": np.arctan2(met_y, met_x)})


def smearing(events: ak.Array, pt: ak.Array, rho: ak.Array, direction: str) -> ak.Array:
    """Widen the simulated resolution to the data's: away from the generator's jet, or at random if there is none."""
    jets = events.Jet
    eta = np.minimum(np.maximum(jets.eta, -5.1), 5.1)  # correctionlib raises outside its bins
    resolution = JETS[f"{JET_RESOLUTION}_PtResolution_{JET_TYPE}"].evaluate(eta, pt, rho)
    factor = JETS[f"{JET_RESOLUTION}_ScaleFactor_{JET_TYPE}"].evaluate(eta, pt, direction)
    known = (jets.genJetIdx >= 0) & (jets.genJetIdx < ak.num(events.GenJet.pt))
    deviation = ak.fill_none(1 - events.GenJet.pt[ak.mask(jets.genJetIdx, known)] / pt, np.inf)
    matched = abs(deviation) < 3 * resolution
    random = RANDOM.evaluate(events.event * 1.0, jets.eta, jets.phi)
    scaled = (factor - 1) * ak.where(matched, deviation, 0)
    drawn = random * resolution * np.sqrt(np.maximum(factor**2 - 1, 0))
    return np.maximum(1 + ak.where(matched, scaled, drawn), 0.01)


def scale_factors(events: ak.Array, leptons: ak.Array, tagged: ak.Array, with_variations: bool) -> Weights:
    electrons, muons = leptons[abs(leptons.pdgId) == 11], leptons[abs(leptons.pdgId) == 13]
    heavy, light = tagged[tagged.flavour > 0], tagged[tagged.flavour == 0]

    def pile_up(sign: int) -> ak.Array:
        return PILE_UP.evaluate(events.Pileup.nTrueInt, ("nominal", "up", "down")[sign])

    def electron(sign: int) -> ak.Array:
        inputs = ("Tight", np.minimum(np.maximum(electrons.eta_sc, -2.49), 2.49), np.minimum(electrons.pt, 499))
        value, error = (ELECTRONS.evaluate("2018", part, *inputs) for part in ("sf", "syst"))
        return ak.prod(value + sign * error, axis=1)

    def muon(sign: int) -> ak.Array:
        inputs = ("2018_UL", abs(muons.eta), muons.pt, ("sf", "systup", "systdown")[sign])
        identified = MUONS["NUM_TightID_DEN_TrackerMuons"].evaluate(*inputs)
        return ak.prod(identified * MUONS["NUM_TightRelIso_DEN_TightIDandIPCut"].evaluate(*inputs), axis=1)

    def tags(name: str, jets: ak.Array, sign: int) -> ak.Array:
        """Untagged jets need weights too, for which you need the tagging efficiencies in your own samples."""
        inputs = (("central", "up", "down")[sign], "M", jets.flavour, abs(jets.eta), jets.pt)
        return ak.prod(B_TAGS[name].evaluate(*inputs), axis=1)

    factors: dict[str, Callable[[int], ak.Array]] = {
        "pileup": pile_up,
        "electrons": electron,
        "muons": muon,
        "b_tags": lambda sign: tags("deepJet_comb", heavy, sign),
        "mistags": lambda sign: tags("deepJet_incl", light, sign),
    }
    weights = Weights(len(events), storeIndividual=True)
    signs = (0, 1, -1) if with_variations else (0,)  # nominal, up and down
    for name, factor in factors.items():
        values = [factor(sign) for sign in signs]
        weights.add(name, *(np.array(value, np.float64) for value in values))  # copies, since it overwrites them
    return weights

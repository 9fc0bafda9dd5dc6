"""CMS's eμ selection of tt̄, as a hook. It is plain coffea: change anything.

Nothing here depends on the era. Its correction files, and the names inside them, are in era_2018.toml and its like.
They arrive in `events.metadata`, as "hook_files" and "hook_settings".
"""

import functools
import gzip
import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import awkward as ak
import correctionlib
import numpy as np
from coffea.analysis_tools import Weights
from correctionlib import schemav2

NOMINAL = 0
UP = 1
DOWN = -1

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
    first = leptons[:, 0]
    second = leptons[:, 1]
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
    selection = unweighted(events, shift)
    if is_simulation(events):
        directions = (NOMINAL, UP, DOWN) if shift is None else (NOMINAL,)
        selection["weights"] = scale_factors(events, selection["leptons"], selection["jets"], directions)
    return selection


def count_tags(events: ak.Array, shift: str | None) -> dict[str, Any]:
    """For efficiencies.py: the pT of simulated jets, by true flavour, by region of |η|, and by whether tagged."""
    selection = unweighted(events, shift)
    jets = selection["jets"]
    selection["columns"] = {}
    if is_simulation(events):
        regions = enumerate(itertools.pairwise(setting(events, "eta_edges")))
        for flavour, (region, (low, high)) in itertools.product((0, 4, 5), regions):
            chosen = jets[(jets.flavour == flavour) & (abs(jets.eta) >= low) & (abs(jets.eta) < high)]
            selection["columns"][f"tagged_{flavour}_{region}"] = chosen.pt[chosen.tagged]
            selection["columns"][f"untagged_{flavour}_{region}"] = chosen.pt[~chosen.tagged]
    return selection


def unweighted(events: ak.Array, shift: str | None) -> dict[str, Any]:
    leptons = tight_leptons(events)
    pt = corrected_jet_pt(events, shift)
    jets = good_jets(events, pt, leptons)
    return {
        "jets": jets,
        "leptons": leptons,
        "tags": jets.tagged,
        "met": corrected_met(events, pt),
        "cuts": {"two jets": ak.num(jets) >= 2},
        "columns": {"vertices": events.PV.npvsGood, "jets": ak.num(jets), "lepton_pt": leptons.pt},
    }


# The era's settings and corrections


def is_simulation(events: ak.Array) -> bool:
    return bool(events.metadata["role"] != "data")


def setting(events: ak.Array, name: str) -> Any:
    return events.metadata["hook_settings"][name]


def has_file(events: ak.Array, name: str) -> bool:
    return name in events.metadata["hook_files"]


def corrections(events: ak.Array, name: str) -> "Corrections":
    if not has_file(events, name):
        raise LookupError(f"input.hook_files.{name} is needed, and is not set")
    return loaded(events.metadata["hook_files"][name])


class Corrections:
    """One of correctionlib's files, whose corrections take their inputs by name, since those differ between eras."""

    def __init__(self, path: Path) -> None:
        content = path.read_bytes()
        text = (gzip.decompress(content) if path.suffix == ".gz" else content).decode()
        # Outside its bins, a correction may raise, or return 1 or −999: a resolution of 100% at high pile-up, say.
        # The nearest bin is used instead.
        text = re.sub(r'"flow":\s*("error"|-?\d[\d.eE+-]*)', '"flow": "clamp"', text)
        found = correctionlib.CorrectionSet.from_string(text)
        self.file = path.name
        self.by_name = {**found, **found.compound}
        self.keys = set(re.findall(r'"key":\s*"([^"]*)"', text))  # the values that text inputs may take

    def evaluate(self, name: str, **known: Any) -> Any:
        """Give every input that any era asks for. Those that this correction does not take are left out."""
        if name not in self.by_name:
            raise LookupError(f"{self.file} has no correction {name}. Is it of this era and version?")
        wanted = [variable.name for variable in self.by_name[name].inputs]
        missing = [variable for variable in wanted if known.get(variable) is None]
        if missing:
            raise LookupError(f"{name} in {self.file} also takes {', '.join(missing)}")
        return self.by_name[name].evaluate(*(known[variable] for variable in wanted))


@functools.cache  # this file runs once on each worker, so each set is loaded once
def loaded(path: str) -> Corrections:
    return Corrections(Path(path))


# Leptons and jets


def four_vectors(objects: ak.Array, **fields: ak.Array) -> ak.Array:
    """Only the fields that are named here are read from the file."""
    momentum = {name: objects[name] for name in ("pt", "eta", "phi", "mass")}
    return ak.zip(momentum | fields, with_name="PtEtaPhiMLorentzVector", behavior=objects.behavior)


def tight_leptons(events: ak.Array) -> ak.Array:
    electrons = events.Electron
    muons = events.Muon
    tight_electron = electrons.cutBased >= 4
    tight_muon = muons.tightId & (muons.pfRelIso04_all < 0.15)
    both = [
        four_vectors(electrons, pdgId=electrons.pdgId, eta_sc=electrons.eta + electrons.deltaEtaSC)[tight_electron],
        four_vectors(muons, pdgId=muons.pdgId, eta_sc=muons.eta)[tight_muon],
    ]
    leptons = ak.concatenate(both, axis=1)
    return leptons[(leptons.pt > 20) & (abs(leptons.eta) < 2.4)]


def good_jets(events: ak.Array, pt: ak.Array, leptons: ak.Array) -> ak.Array:
    """The identified central jets that are no leptons, with this corrected pT."""
    stored = events.Jet
    threshold = corrections(events, "b_tags").evaluate(
        f"{setting(events, 'tagger')}_wp_values", working_point=setting(events, "working_point")
    )
    tagged = stored[setting(events, "discriminant")] > threshold
    truth = {"flavour": stored.hadronFlavour} if is_simulation(events) else {}
    jets = four_vectors(stored, pt=pt, mass=stored.mass * pt / stored.pt, tagged=tagged, **truth)
    identified = stored.jetId & 2 > 0 if "jetId" in stored.fields else passes_tight_id(stored)
    apart_from_leptons = ak.all(jets.metric_table(leptons) > 0.4, axis=2)
    return jets[(jets.pt > 30) & (abs(jets.eta) < 2.4) & identified & apart_from_leptons]


def passes_tight_id(jets: ak.Array) -> ak.Array:
    """Run 3's tight identification for |η| ≤ 2.6, which NanoAOD v15 no longer stores."""
    has_charged_part = (jets.chHEF > 0.01) & (jets.chMultiplicity > 0)
    has_two_particles = (jets.chMultiplicity > 1) | (jets.neMultiplicity > 0)
    return (jets.neHEF < 0.99) & (jets.neEmEF < 0.9) & has_charged_part & has_two_particles


def corrected_jet_pt(events: ak.Array, shift: str | None) -> ak.Array:
    """Every jet's pT after the energy corrections, the smearing, and a shift such as jes_FlavorQCD_up."""
    pt = events.Jet.pt
    source, _, direction = (shift or "").rpartition("_")
    newer = events.metadata.get("jec")  # NanoAOD's jets are corrected already, but a dataset may name a newer set
    if newer:
        raw = pt * (1 - events.Jet.rawFactor)
        pt = raw * jet_correction(events, f"{newer}_L1L2L3Res", raw)
    if is_simulation(events) and (has_file(events, "jets") or source == "jer"):
        pt = pt * smearing(events, pt, direction if source == "jer" else "nom")
    if source.startswith("jes_"):
        size = jet_correction(events, f"{setting(events, 'jet_scale')}_{source.removeprefix('jes_')}", pt)
        pt = pt * (1 + size if direction == "up" else 1 - size)
    return pt


def jet_correction(events: ak.Array, name: str, pt: ak.Array, systematic: str | None = None) -> ak.Array:
    return corrections(events, "jets").evaluate(
        f"{name}_{setting(events, 'jet_type')}",
        JetPt=pt,
        JetEta=events.Jet.eta,
        JetPhi=events.Jet.phi,
        JetA=events.Jet.area,
        Rho=events.Rho.fixedGridRhoFastjetAll if "Rho" in events.fields else events.fixedGridRhoFastjetAll,
        run=events.run * 1.0,
        systematic=systematic,
    )


def smearing(events: ak.Array, pt: ak.Array, direction: str) -> ak.Array:
    """Widen the simulated resolution to the data's: away from the generator's jet, or at random if there is none."""
    jets = events.Jet
    version = setting(events, "jet_resolution")
    resolution = jet_correction(events, f"{version}_PtResolution", pt)
    factor = jet_correction(events, f"{version}_ScaleFactor", pt, direction)
    known = (jets.genJetIdx >= 0) & (jets.genJetIdx < ak.num(events.GenJet.pt))
    deviation = ak.fill_none(1 - events.GenJet.pt[ak.mask(jets.genJetIdx, known)] / pt, np.inf)
    matched = abs(deviation) < 3 * resolution
    random = RANDOM.evaluate(events.event * 1.0, jets.eta, jets.phi)
    scaled = (factor - 1) * ak.where(matched, deviation, 0)
    drawn = random * resolution * np.sqrt(np.maximum(factor**2 - 1, 0))
    return np.maximum(1 + ak.where(matched, scaled, drawn), 0.01)


def corrected_met(events: ak.Array, pt: ak.Array) -> ak.Array:
    """The MET, less what the jets have gained by being corrected to this pT."""
    present = [name for name in setting(events, "met") if name in events.fields]
    if not present:
        raise LookupError(f"the file has none of input.hook_settings.met, {setting(events, 'met')}")
    met = events[present[0]]
    jets = events.Jet
    gained = (pt - jets.pt) * (jets.pt > 15)
    met_x = met.pt * np.cos(met.phi) - ak.sum(gained * np.cos(jets.phi), axis=1)
    met_y = met.pt * np.sin(met.phi) - ak.sum(gained * np.sin(jets.phi), axis=1)
    return ak.zip({"pt": np.hypot(met_x, met_y), "phi": np.arctan2(met_y, met_x)})


# Scale factors. Each function gives one weight an event, in a direction: NOMINAL, UP or DOWN.


def scale_factors(events: ak.Array, leptons: ak.Array, jets: ak.Array, directions: tuple[int, ...]) -> Weights:
    tagger = setting(events, "tagger")
    light = f"{tagger}_light" if f"{tagger}_light" in corrections(events, "b_tags").by_name else f"{tagger}_incl"
    factors: dict[str, Callable[[int], ak.Array]] = {
        "pileup": functools.partial(pile_up_weight, events),
        "electrons": functools.partial(electron_weight, events, leptons[abs(leptons.pdgId) == 11]),
        "muons": functools.partial(muon_weight, events, leptons[abs(leptons.pdgId) == 13]),
        "b_tags": functools.partial(tagging_weight, events, jets[jets.flavour > 0], f"{tagger}_comb"),
        "mistags": functools.partial(tagging_weight, events, jets[jets.flavour == 0], light),
    }
    weights = Weights(len(events), storeIndividual=True)
    for name, factor in factors.items():
        values = [factor(direction) for direction in directions]
        weights.add(name, *(np.array(value, np.float64) for value in values))  # copies, since it overwrites them
    return weights


def pile_up_weight(events: ak.Array, direction: int) -> ak.Array:
    return corrections(events, "pile_up").evaluate(
        setting(events, "pile_up"),
        NumTrueInteractions=events.Pileup.nTrueInt,
        weights={NOMINAL: "nominal", UP: "up", DOWN: "down"}[direction],
    )


def electron_weight(events: ak.Array, electrons: ak.Array, direction: int) -> ak.Array:
    file = corrections(events, "electrons")
    evaluate = functools.partial(
        file.evaluate,
        setting(events, "electrons"),
        year=setting(events, "electron_year"),
        WorkingPoint="Tight",
        pt=electrons.pt,
        eta=electrons.eta_sc,
        phi=electrons.phi,
    )
    if "sfup" in file.keys:
        factors = evaluate(ValType={NOMINAL: "sf", UP: "sfup", DOWN: "sfdown"}[direction])
    else:  # older files give the error itself
        factors = evaluate(ValType="sf") + direction * evaluate(ValType="syst")
    return ak.prod(factors, axis=1)


def muon_weight(events: ak.Array, muons: ak.Array, direction: int) -> ak.Array:
    file = corrections(events, "muons")
    kind = {NOMINAL: "nominal" if "nominal" in file.keys else "sf", UP: "systup", DOWN: "systdown"}[direction]
    evaluate = functools.partial(
        file.evaluate,
        year=events.metadata["hook_settings"].get("muon_year"),
        pt=muons.pt,
        eta=muons.eta,
        abseta=abs(muons.eta),
        ValType=kind,
        scale_factors=kind,
    )
    identification, isolation = setting(events, "muons")
    return ak.prod(evaluate(identification) * evaluate(isolation), axis=1)


def tagging_weight(events: ak.Array, jets: ak.Array, name: str, direction: int) -> ak.Array:
    """The probability of these jets' tags in data, over that in simulation.

    With an efficiency ε in simulation, that is SF for a tagged jet, and (1 − SF ε) / (1 − ε) for an untagged one.
    """
    inputs = {
        "working_point": setting(events, "working_point"),
        "flavor": jets.flavour,
        "abseta": abs(jets.eta),
        "pt": np.minimum(jets.pt, 1000),  # the formulae of light jets hold no further
    }
    systematic = {NOMINAL: "central", UP: "up", DOWN: "down"}[direction]
    factor = corrections(events, "b_tags").evaluate(name, systematic=systematic, **inputs)
    measured_for = "_".join(setting(events, key) for key in ("era", "tagger", "working_point"))
    efficiencies = corrections(events, "efficiencies")
    if measured_for not in efficiencies.by_name:
        raise LookupError(f"{efficiencies.file} was not measured for {measured_for}. Run efficiencies.py again")
    in_simulation = efficiencies.evaluate(measured_for, dataset=events.metadata["dataset"], **inputs)
    in_data = np.minimum(factor * in_simulation, 1)
    ratios = ak.where(jets.tagged, in_data / in_simulation, (1 - in_data) / (1 - in_simulation))
    return ak.prod(ratios, axis=1)

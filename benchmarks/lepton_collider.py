"""Pulls of both masses at a lepton collider, on independent toy samples and on Pythia's e⁺e⁻ events.

python benchmarks/lepton_collider.py [SAMPLES]
"""

import sys
from pathlib import Path

import numpy as np
import pythia8mc

import energypeak

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from collider_events import lepton_energies, spectrum

EVENTS = 10_000
ANALYSIS = energypeak.Analysis.load("sleptons", overrides={"fitter": "batched"})
TOYS = {
    "140 → 95 GeV, 0.5% resolution": (140, 95, {}),
    "140 → 95 GeV, 3% resolution": (140, 95, {"resolution": 0.03}),
    "220 → 60 GeV, polarised": (220, 60, {"polarisation": 0.6}),
}


def pythia_energies(parent, unseen, seed, *, showered):
    """Pairs of scalars from an s-channel photon and Z, with the beams' radiation. Each gives a muon."""
    pythia = pythia8mc.Pythia("", False)
    for setting in [
        *("Beams:idA = 11", "Beams:idB = -11", "Beams:eCM = 500", "PDF:lepton = on", "Print:quiet = on"),
        *("HiggsBSM:ffbar2H+H- = on", "Higgs:useBSM = on", "HadronLevel:all = off"),
        *(f"37:m0 = {parent}", "37:mWidth = 0.01", "37:doForceWidth = on", "37:oneChannel = 1 1 100 -13 1000022"),
        *(f"1000022:m0 = {unseen}", "1000022:mayDecay = off", "Random:setSeed = on", f"Random:seed = {seed + 1}"),
        f"PartonLevel:FSR = {'on' if showered else 'off'}",
    ]:
        pythia.readString(setting)
    pythia.init()
    energies = []
    while len(energies) < EVENTS:
        if pythia.next():
            muons = [item for item in pythia.event if item.isFinal() and item.idAbs() == 13]
            seen = [muon.e() for muon in muons if muon.pT() > 3 and abs(muon.eta()) < 2.5]
            energies.append(seen if len(seen) == 2 else [np.nan, np.nan])
    return np.array(energies)


def report(title, truths, samples):
    results = [energypeak.fit(spectrum(energies), ANALYSIS) for energies in samples]
    valid = [result for result in results if result.valid]
    poor = sum(any(notice.code == "poor_fit" for notice in result.notices) for result in valid)
    print(f"{title}: {len(valid)} of {len(results)} valid, {poor} poor fits", flush=True)
    for name, truth in zip(ANALYSIS.chain.particles, truths, strict=True):
        values, errors = np.array([(result.masses[name].value, result.masses[name].error) for result in valid]).T
        pulls = (values - truth) / errors
        bias = values.mean() - truth
        print(f"  {name}: bias {bias:+.2f}, error {errors.mean():.2f}, pulls {pulls.mean():+.2f} ± {pulls.std():.2f}")


def main(count):
    for title, (parent, unseen, options) in TOYS.items():
        samples = (lepton_energies(parent, unseen, EVENTS, seed, **options) for seed in range(100, 100 + count))
        report(title, (parent, unseen), samples)
    for showered in (False, True):
        samples = (pythia_energies(140, 95, seed, showered=showered) for seed in range(count // 4))
        report(f"Pythia, {'with' if showered else 'without'} the muons' own radiation", (140, 95), samples)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 12)

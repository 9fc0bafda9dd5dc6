"""The preset top-jets beside CMS's calibrated Gaussian in log E, on the same hadron-level events.

python benchmarks/top_mass.py closure | scaling | production | budget | pulls

The Gaussian's line goes through every sample at 14 TeV but the one that is measured, so it has more to learn from
than the response does, which has the reference alone.
"""

import sys
from functools import cache

import awkward as ak
import numpy as np
import uproot
from harness import DIRECTORY
from samples import dataset

import energypeak
from energypeak._simulation.processes import Process

PART = 4000  # events
COMMON = {"fitter": "batched", "luminosity": False}
GAUSSIAN = {"fits.main.shape": "log_gaussian", "fits.main.window": [36.6, 121.5]}
SOURCES = {
    "jet_scale": 0.01,
    "jet_resolution": 0.05,
    "weights": {
        "b_fragmentation": ["fragmentationWeight"],
        "final_state_radiation": ["radiationUpWeight", "radiationDownWeight"],
        "top_pt": ["topPtWeight"],
    },
}


def tops(mass, events, **options):
    return Process("top", (mass,), hadronise=True, **options), events


REFERENCE = tops(172.5, 160_000, weights=True)
TUNING = tops(190.0, 60_000)  # with the reference, the only sample that was seen before the method was settled
LIGHT = tops(166.0, 120_000)
HEAVY = tops(179.0, 120_000)
LOWER_ENERGY = tops(169.0, 120_000, collision_energy=8000.0)
BUSY_REFERENCE = tops(172.5, 40_000, multiple_interactions=True)
BUSY = tops(175.0, 40_000, multiple_interactions=True)


def analysis(method, **systematics):
    settings = (
        COMMON | (GAUSSIAN if method == "gaussian" else {}) | ({"systematics": systematics} if systematics else {})
    )
    return energypeak.Analysis.load("top-jets", overrides=settings)


def mass_of(sample):
    return sample[0].masses[0]


@cache
def spectra_of(sample):
    return energypeak.fill(dataset(*sample), analysis("ours"))


@cache
def response_of(sample):
    return energypeak.calibrate(dataset(*sample), analysis("ours"), response=True)


@cache
def raw_gaussian(sample):
    return energypeak.fit(spectra_of(sample), analysis("gaussian")).masses["top"]


@cache
def gaussian_line(without=None):
    """The raw mass at the reference's, its slope, and their covariance."""
    samples = [sample for sample in (REFERENCE, TUNING, LIGHT, HEAVY) if sample != without]
    offsets = [mass_of(sample) - mass_of(REFERENCE) for sample in samples]
    values, errors = np.array([(raw_gaussian(sample).value, raw_gaussian(sample).error) for sample in samples]).T
    (slope, at_reference), covariance = np.polyfit(offsets, values, 1, w=1 / errors, cov="unscaled")
    return at_reference, slope, covariance


def calibrated_gaussian(sample, reference):
    """The mass, its statistical error, and the error from the calibration's samples."""
    at_reference, slope, covariance = gaussian_line(None if sample == reference else sample)
    if reference != REFERENCE:  # the slope stays, and the line goes through this reference
        at_reference = raw_gaussian(reference).value
        covariance = np.diag([covariance[0, 0], raw_gaussian(reference).error ** 2])
    offset = (raw_gaussian(sample).value - at_reference) / slope
    lever = np.array([offset, 1.0])
    return mass_of(reference) + offset, raw_gaussian(sample).error / slope, np.sqrt(lever @ covariance @ lever) / slope


def closure():
    print(f"The Gaussian's slope is {gaussian_line()[1]:.2f} ± {np.sqrt(gaussian_line()[2][0, 0]):.2f}")
    print("| sample | events | top-jets: off by, stat, reference | χ²/ndf | Gaussian: off by, stat, calibration |")
    pairs = [(sample, REFERENCE) for sample in (REFERENCE, TUNING, LIGHT, HEAVY, LOWER_ENERGY)]
    for sample, reference in [*pairs, (BUSY, BUSY_REFERENCE)]:
        result = energypeak.fit(spectra_of(sample), analysis("ours"), calibration=response_of(reference))
        top = result.masses["top"]
        fit = result.fits["main"]
        mass, error, of_line = calibrated_gaussian(sample, reference)
        print(
            f"| {sample[0].label} | {sample[1]} | {top.value - mass_of(sample):+.2f} ± {top.error:.2f} "
            f"± {top.systematic:.2f} | {fit.chi2:.0f}/{fit.ndf} | {mass - mass_of(sample):+.2f} ± {error:.2f} "
            f"± {of_line:.2f} |",
            flush=True,
        )


def scaling():
    """The reference's own jets, all scaled alike, test the model's slope with hardly any noise."""
    (entry,) = dataset(*REFERENCE).values()
    events = uproot.open(entry["files"][0])["Events"].arrays(filter_name=["Jet_*", "MET_*"])
    peaks = {}
    for factor in (1.0, 0.9, 1.12):
        jets = {field.removeprefix("Jet_"): events[field] for field in events.fields if field.startswith("Jet_")}
        jets |= {field: factor * jets[field] for field in ("pt", "mass")}
        with uproot.recreate(DIRECTORY / "scaled_jets.root") as file:
            file.mktree("Events", {"Jet": ak.zip(jets), "MET_pt": events.MET_pt, "MET_phi": events.MET_phi})
        result = energypeak.measure(
            DIRECTORY / "scaled_jets.root", analysis("ours"), calibration=response_of(REFERENCE)
        )
        peaks[factor] = result.peaks["top"].value
    for factor in (0.9, 1.12):
        print(f"Scaled by {factor}, the slope is {np.log(peaks[factor] / peaks[1.0]) / np.log(factor):.3f}")


def with_production_weights(sample):
    """A copy of the sample's jets, with a weight for each change of the tops' production."""
    ((name, entry),) = dataset(*sample).items()
    events = uproot.open(entry["files"][0])["Events"].arrays()
    is_top = (abs(events.GenPart_pdgId) == 6) & (events.GenPart_statusFlags >> 13 & 1 == 1)  # as it decays
    pt, eta, mass = (ak.to_numpy(events[f"GenPart_{field}"][is_top]) for field in ("pt", "eta", "mass"))
    rapidity = np.arcsinh(pt * np.sinh(eta) / np.hypot(pt, mass))
    weights = {
        "top_pt": np.exp(-0.00129 * pt.mean(axis=1)),
        "rapidity": np.exp(-0.05 * np.square(rapidity).mean(axis=1)),
        "hard_tail": np.where(pt.mean(axis=1) > 250, 1.5, 1.0),
    }
    jets = {field.removeprefix("Jet_"): events[field] for field in events.fields if field.startswith("Jet_")}
    branches = {"Jet": ak.zip(jets), "MET_pt": events.MET_pt, "MET_phi": events.MET_phi}
    branches |= {change: weight / weight.mean() for change, weight in weights.items()}
    path = DIRECTORY / f"{name}_reweighted.root"
    with uproot.recreate(path) as file:
        file.mktree("Events", branches)
    return path, {change: [change] for change in weights}


def print_shifts(spectra, systematics, reference=REFERENCE):
    """Each source's error in GeV of the top's mass, with its noise, for both methods."""
    ours = energypeak.fit(spectra, analysis("ours", **systematics), calibration=response_of(reference))
    gaussian = energypeak.fit(spectra, analysis("gaussian", **systematics))
    for source in ours.systematics.sources:
        cells = []
        for result, slope in ((ours, 1.0), (gaussian, gaussian_line()[1])):
            shift = result.systematics.sources.get(source, {}).get("top")
            shifts = ", ".join(f"{value / slope:+.2f}" for value in shift.variations.values()) if shift else ""
            cells.append(f"{shifts} ± {shift.noise / slope:.2f}" if shift and shift.noise else shifts)
        print(f"| {source} | {' | '.join(cells)} |", flush=True)


def production():
    for sample in (REFERENCE, LIGHT, HEAVY):
        print(sample[0].label)
        path, weights = with_production_weights(sample)
        print_shifts(energypeak.fill(path, analysis("ours", weights=weights)), {"weights": weights})


def budget():
    fileset = dataset(*REFERENCE)
    (entry,) = dataset(*BUSY_REFERENCE).values()
    fileset["underlying_event"] = entry | {"metadata": entry["metadata"] | {"variation_of": REFERENCE[0].label}}
    print_shifts(energypeak.fill(fileset, analysis("ours", **SOURCES)), SOURCES)
    print(f"The Gaussian's calibration: {calibrated_gaussian(REFERENCE, REFERENCE)[2]:.2f}")


def pulls():
    found = {"ours": [], "gaussian": []}
    for sample in (LIGHT, HEAVY, LOWER_ENERGY):
        (entry,) = dataset(*sample).values()
        for start in range(0, sample[1], PART):
            part = {entry["files"][0]: {"object_path": "Events", "steps": [[start, start + PART]]}}
            spectra = energypeak.fill({"part": {"files": part}}, analysis("ours"))
            top = energypeak.fit(spectra, analysis("ours"), calibration=response_of(REFERENCE)).masses["top"]
            found["ours"].append((top.value - mass_of(sample)) / top.error)
            raw = energypeak.fit(spectra, analysis("gaussian")).masses["top"]
            found["gaussian"].append((raw.value - raw_gaussian(sample).value) / raw.error)
    for method, values in found.items():
        print(f"{method}: {len(values)} parts, pulls {np.mean(values):+.2f}, {np.std(values, ddof=1):.2f} wide")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        {study.__name__: study for study in (closure, scaling, production, budget, pulls)}[name]()

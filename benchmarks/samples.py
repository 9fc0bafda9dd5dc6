"""Simulated samples for the benchmarks, made once and kept in the cache."""

import json

from harness import DIRECTORY

import energypeak
from energypeak._simulation.processes import Process
from energypeak._workflow.simulating import simulate

PARTON_EVENTS, STAND_IN_EVENTS, SEED = 300_000, 12_000, 1


def dataset(process, events):
    """A fileset of one dataset."""
    folder = DIRECTORY / f"events_{events}"
    listing, name = folder / "fileset.json", process.label
    if name not in (json.loads(listing.read_text()) if listing.exists() else {}):
        simulate(process, folder, events=events, seed=SEED)
    entry = json.loads(listing.read_text())[name]
    return {name: entry | {"files": [str(folder / file) for file in entry["files"]]}}


def gluino_spectra(masses):
    signal = Process("gluino", tuple(map(float, masses)))
    out = DIRECTORY / f"spectra_{signal.label}"
    if not (out / "spectra.root").exists():
        energypeak.fill(dataset(signal, PARTON_EVENTS) | dataset(Process("z4b"), STAND_IN_EVENTS), "gluino", out=out)
    return str(out / "spectra.root")

"""Simulated samples for the benchmarks, made once and kept in the cache."""

import json

from harness import DIRECTORY

import energypeak
from energypeak._simulation.processes import Process
from energypeak._workflow.simulating import simulate

PARTON_EVENTS, STAND_IN_EVENTS, SEED = 300_000, 12_000, 1


def dataset(process, events, name=None):
    """A fileset of one dataset. One with its own name has its own events too."""
    listing, key = DIRECTORY / "fileset.json", name or process.label
    if key not in (json.loads(listing.read_text()) if listing.exists() else {}):
        simulate(process, DIRECTORY, events=events, seed=SEED, name=name)
    entry = json.loads(listing.read_text())[key]
    return {key: entry | {"files": [str(DIRECTORY / file) for file in entry["files"]]}}


def gluino_fileset(masses, events=PARTON_EVENTS):
    process = Process("gluino", tuple(map(float, masses)))
    signal = dataset(process, events, None if events == PARTON_EVENTS else f"{process.label}_{events}")
    return signal | dataset(Process("z4b"), STAND_IN_EVENTS)


def gluino_spectra(masses, events=PARTON_EVENTS):
    fileset = gluino_fileset(masses, events)
    out = DIRECTORY / f"spectra_{next(iter(fileset))}"
    if not (out / "spectra.root").exists():
        energypeak.fill(fileset, "gluino", out=out)
    return str(out / "spectra.root")

"""Simulated samples for the benchmarks, made once and kept in the cache."""

import json

from harness import DIRECTORY

import energypeak
from energypeak._simulation.processes import Process
from energypeak._workflow.simulating import simulate

PARTON_EVENTS, STAND_IN_EVENTS, SEED = 300_000, 12_000, 1


def dataset(process, events):
    """A fileset of one dataset."""
    listing = DIRECTORY / "fileset.json"
    if process.label not in (json.loads(listing.read_text()) if listing.exists() else {}):
        simulate(process, DIRECTORY, events=events, seed=SEED)
    entry = json.loads(listing.read_text())[process.label]
    return {process.label: entry | {"files": [str(DIRECTORY / name) for name in entry["files"]]}}


def gluino_fileset(masses):
    return dataset(Process("gluino", tuple(map(float, masses))), PARTON_EVENTS) | dataset(
        Process("z4b"), STAND_IN_EVENTS
    )


def gluino_spectra(masses):
    out = DIRECTORY / "spectra_{}_{}_{}".format(*masses)
    if not (out / "spectra.root").exists():
        energypeak.fill(gluino_fileset(masses), "gluino", out=out)
    return str(out / "spectra.root")

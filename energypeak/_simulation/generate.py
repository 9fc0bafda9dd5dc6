"""Running Pythia in seeded blocks, so that a sample does not depend on the number of workers."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from energypeak._errors import InputError, import_extra
from energypeak._io.event_tree import Collection, event_tree
from energypeak._parallel import ordered_map, worker_count
from energypeak._physics.flavour import JET_RADIUS, SOFTEST_JET, WIDEST_ETA
from energypeak._progress import progress_bar
from energypeak._simulation.gluino_decays import chance_if_polarised
from energypeak._simulation.processes import Process
from energypeak._simulation.records import EventRows, hadron_record, parton_record, stand_in_record
from energypeak._simulation.weights import event_weights

LEPTON_NAMES = {11: "Electron", 13: "Muon", 15: "Tau"}
_FB_PER_MB = 1e12
_LARGEST_SEED = 900_000_000  # Pythia's
_FAILURES_IN_A_ROW = 100


@dataclass(frozen=True)
class _Block:
    process: Process
    events: int
    seed: int


def generate(
    process: Process, path: Path, *, events: int, seed: int, name: str | None = None, workers: int | None = None
) -> float:
    """Write the events, and return the cross-section of what was written, in fb."""
    import_extra("pythia8mc", "simulate")
    if events < 1 or seed < 0:
        raise InputError("Give a positive number of events, and a seed that is not negative.")
    size = 250 if process.is_stand_in else 2000 if process.hadronise else 5000
    # The process enters the seed: mass points that shared random numbers would fluctuate together.
    # So does a name, since samples with different names get added up as if they were independent.
    random = np.random.default_rng([seed, *process.label.encode(), *(f"/{name}".encode() if name else ())])
    starts = range(0, events, size)
    seeds = random.choice(_LARGEST_SEED, len(starts), replace=False) + 1
    blocks = [_Block(process, min(size, events - at), int(s)) for at, s in zip(starts, seeds, strict=True)]
    cross_section = 0.0
    with event_tree(path) as tree, progress_bar(f"Simulating {process.label}", events) as advance:
        for start, block, (branches, estimate) in zip(
            starts, blocks, ordered_map(_run_block, blocks, worker_count(workers)), strict=True
        ):
            tree.extend(event_ids(start, block.events) | branches)
            cross_section += estimate * block.events / events
            advance(block.events)
    return cross_section


def event_ids(start: int, events: int) -> dict[str, Any]:
    """The three numbers without which coffea's NanoAODSchema refuses a file."""
    ones = np.ones(events, dtype=np.uint32)
    return {"run": ones, "luminosityBlock": ones, "event": np.arange(start + 1, start + events + 1, dtype=np.uint64)}


def _start(block: _Block) -> tuple[Any, Any]:
    pythia8 = import_extra("pythia8mc", "simulate")
    pythia = pythia8.Pythia("", False)
    settings = ["Print:quiet = on", "Random:setSeed = on", f"Random:seed = {block.seed}"]
    with tempfile.TemporaryDirectory() as scratch:
        if slha := block.process.slha():
            spectrum = Path(scratch, "spectrum.slha")
            spectrum.write_text(slha)
            settings += [f"SLHA:file = {spectrum}", "SLHA:verbose = 0"]
        if not (all(map(pythia.readString, settings + block.process.settings())) and pythia.init()):
            raise InputError(f"Pythia cannot set up {block.process.label}. Try other --masses.")
    # FastJet's core inside Pythia: anti-kT, of visible particles with their masses.
    return pythia, pythia8.SlowJet(-1, JET_RADIUS, SOFTEST_JET, WIDEST_ETA, 2, 2)


def _run_block(block: _Block) -> tuple[dict[str, Any], float]:
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)  # this is a worker process, and the C++ banners bypass sys.stdout
    pythia, clustering = _start(block)
    records: list[EventRows] = []
    generated = failures = 0
    polarisation, random = block.process.polarisation, np.random.default_rng(block.seed)
    while len(records) < block.events:
        if not pythia.next():
            if (failures := failures + 1) > _FAILURES_IN_A_ROW:
                raise InputError(f"Pythia cannot generate {block.process.label}. Try other --masses.")
            continue
        failures, decayed = 0, pythia.event if block.process.showered else pythia.process
        if polarisation and random.random() > chance_if_polarised(decayed, polarisation):
            continue
        generated += 1
        if block.process.is_stand_in:
            record = stand_in_record(pythia.event, clustering)
        elif block.process.hadronise:
            record = hadron_record(pythia.event, clustering)
        else:
            record = parton_record(pythia.process)
        if record is None:
            continue
        if block.process.weights:
            record.weights = event_weights(pythia)
        records.append(record)
    return _branches(records), pythia.infoPython().sigmaGen() * _FB_PER_MB * block.events / generated


def _generator_particles(records: list[EventRows]) -> ak.Array:
    table = np.array([row for record in records for row in record.particles]).T
    columns = dict(zip(("pt", "eta", "phi", "mass"), table[:4].astype(np.float32), strict=True))
    columns |= zip(("pdgId", "status", "statusFlags", "genPartIdxMother"), table[4:].astype(np.int32), strict=True)
    return ak.unflatten(ak.zip(columns), [len(record.particles) for record in records])


def _branches(records: list[EventRows]) -> dict[str, Any]:
    jets, leptons = Collection("hadronFlavour", "origin"), {code: Collection() for code in LEPTON_NAMES}
    for record in records:
        jets.add_event(record.jets)
        for code, collection in leptons.items():
            collection.add_event(record.leptons[code])
    missing = np.array([record.missing for record in records])
    particles = {"GenPart": _generator_particles(records)} if records[0].particles else {}
    weights = {name: np.array([record.weights[name] for record in records], np.float32) for name in records[0].weights}
    return {
        **particles,
        "Jet": jets.array(),
        **{name: leptons[code].array() for code, name in LEPTON_NAMES.items()},
        "MET_pt": np.abs(missing).astype(np.float32),
        "MET_phi": np.angle(missing).astype(np.float32),
        "genWeight": np.ones(len(records), dtype=np.float32),
        **weights,
    }

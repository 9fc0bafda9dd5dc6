"""This module simulates a sample, and enters it in a fileset."""

import json
import sys
from pathlib import Path
from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._config.fileset import load_datasets
from energypeak._errors import InputError
from energypeak._io.storage import PathLike, atomic, output_directory, safe_name, write_text
from energypeak._io.text_files import read_json
from energypeak._simulation.generate import generate
from energypeak._simulation.processes import Process
from energypeak._workflow.filling import fill

PAPER_Z4B_FB = 1.15  # after the cuts, before tagging


def simulate(
    process: Process, out: PathLike, *, events: int, seed: int, name: str | None = None, workers: int | None = None
) -> dict[str, Any]:
    """Write `<name>.root`, and add it to the folder's `fileset.json`. Returns the new entry."""
    directory = output_directory(out)
    dataset = name or process.label
    path = directory / f"{safe_name(dataset)}.root"
    listing = directory / "fileset.json"
    if listing.exists():
        load_datasets(listing)  # a broken fileset should stop us now, not after the simulation
    if path.exists():
        print(f"{path} is replaced once this run ends. To keep both, stop and give --name.", file=sys.stderr)
    with atomic(path) as scratch:
        xsec_fb = generate(process, scratch, events=events, seed=seed, name=name, workers=workers)
        metadata: dict[str, Any] = {"role": "signal", "xsec_fb": xsec_fb, "masses": list(process.true_masses)}
        if process.is_stand_in:
            note = f"Stand-in for Z+4b: Z+jets relabelled as b, scaled to {PAPER_Z4B_FB} fb after the paper's cuts."
            metadata = {"role": "background", "xsec_fb": PAPER_Z4B_FB / _paper_efficiency(scratch), "note": note}
    metadata |= {"xsec_fb": float(f"{metadata['xsec_fb']:.6g}"), "events": events, "seed": seed}
    entry = {dataset: {"files": {path.name: "Events"}, "metadata": metadata}}
    fileset = read_json(listing) if listing.exists() else {}
    write_text(listing, json.dumps(fileset | entry, indent=2) + "\n")
    return entry


def _paper_efficiency(path: Path) -> float:
    """The share of a file's events that pass the paper's cuts, before tagging."""
    analysis = Analysis.load("gluino", overrides={"tagging.efficiency": 1})
    cuts = fill(path, analysis).cutflow.datasets["events"].cuts
    if not cuts[-1].events:
        raise InputError("No stand-in event passes the paper's cuts, so it cannot be scaled. Simulate more events.")
    return cuts[-1].events / cuts[0].events

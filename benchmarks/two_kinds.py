"""Are the errors right when a jet's and a lepton's spectra share their masses? Every sample has new events.

python benchmarks/two_kinds.py
"""

import sys
from pathlib import Path

import numpy as np
from harness import DIRECTORY

import energypeak

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from toy_events import decay_events, write_tree

MASSES, EVENTS, SAMPLES = (1200, 500, 200), 10_000, 60

if __name__ == "__main__":
    analysis = energypeak.Analysis.load("jet-lepton", overrides={"fitter": "batched"})
    found = []
    for seed in range(100, 100 + SAMPLES):
        path = write_tree(DIRECTORY / "two_kinds.root", decay_events(MASSES, EVENTS, seed, visible=["jet", "lepton"]))
        masses = energypeak.measure(path, analysis, executor="iterative").masses.values()
        found.append([(mass.value, mass.error) for mass in masses])
    values, errors = np.transpose(found, (2, 0, 1))
    pulls = (values - MASSES) / errors
    print("errors", errors.mean(axis=0).round(1), "pulls", pulls.mean(axis=0).round(2), pulls.std(axis=0).round(2))

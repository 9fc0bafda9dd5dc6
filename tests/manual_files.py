"""The files that a page of the manual expects its reader to bring."""

import gzip
from pathlib import Path

import awkward as ak
import numpy as np
import vector
from toy_events import background_events, decay_events, write_tree

from energypeak._paper import study

DOCS = Path(__file__).parent.parent / "docs"


def readers_energies():
    """The array that the README's first example takes for granted."""
    return np.random.default_rng(1).lognormal(np.log(80) + 0.4**2, 0.4, 3000)


def _link(path, target):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(target)


def _histograms(folder, public, _):
    for path in (*public().glob("cmsdas_*.root"), *(DOCS / "cms_top").iterdir()):
        _link(folder / "docs/cms_top" / path.name, path)


def _calibration(folder, *_):
    write_tree(folder / "mine.root", decay_events((172.5, 80.37), 3000, seed=1))


def _collision_data(folder, public, _):
    for dataset, name in (("data", "nano_dimuon"), ("ttbar", "nano_v5_unroot"), ("drell_yan", "nano_dy")):
        _link(folder / "top" / dataset / f"{name}.root", public() / f"{name}.root")
    _link(folder / "top/corrections", (public() / "golden_2018.json").parent)


def _write_les_houches(path, branches, xsec_pb):
    jets = vector.array({name: ak.to_numpy(branches["Jet"][name]) for name in ("pt", "eta", "phi", "mass")})
    lines = ["<LesHouchesEvents>", "<init>", "2212 2212 7000 7000 0 0 0 0 3 1", f"{xsec_pb} 0.001 1 1", "</init>"]
    for event in zip(jets.px, jets.py, jets.pz, jets.E, strict=True):
        quarks = ["5 1 0 0 0 0 {} {} {} {} 0 0 9".format(*momentum) for momentum in zip(*event, strict=True)]
        lines += ["<event>", "4 1 1 100 0.0078 0.12", *quarks, "</event>"]
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(gzip.compress("\n".join([*lines, "</LesHouchesEvents>"]).encode(), 1))


def _paper(folder, _, monkeypatch):
    for name, value in {"_TOYS": 4, "_SIGNAL_EVENTS": 4000, "_BACKGROUND_SCALES": (1,)}.items():
        monkeypatch.setattr(study, name, value)
    # These two are alike in every run, and checked in test_paper.py.
    monkeypatch.setattr(study, "mismeasured_rows", list)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    for name, masses in (("one", (1000, 930, 100)), ("two", (1000, 500, 350))):
        _write_les_houches(folder / name / "events.lhe.gz", decay_events(masses, 3000, seed=1), 0.19)
    for seed, name in enumerate(("z4b", "ttbb")):
        _write_les_houches(folder / name / "events.lhe.gz", background_events(1500, seed), 0.002)


def _own_decay(folder, *_):
    events = decay_events((1200, 400, 0), 3000, seed=1, visible=["jet", "lepton"])
    events["Photon"] = events.pop("Muon")
    write_tree(folder / "squarks.root", events)


def _hook(folder, public, _):
    _link(folder / "ttbar.root", public() / "nano_v5_unroot.root")


USERS_FILES = {
    "calibration.md": _calibration,
    "collision-data.md": _collision_data,
    "histograms.md": _histograms,
    "hook.md": _hook,
    "own-decay.md": _own_decay,
    "paper.md": _paper,
}

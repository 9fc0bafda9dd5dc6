"""Make the slim copies of the MadGraph and Delphes samples that the package ships.

python benchmarks/shipped_samples.py FOLDER_OF_THE_FULL_SAMPLES
"""

import sys
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

from energypeak._config.reading import Input
from energypeak._config.sources import Source
from energypeak._simulation.generate import LEPTON_NAMES, event_ids
from energypeak._workflow.example import SAMPLES
from energypeak.processors._formats.event_files import open_events
from energypeak.processors._formats.format import OTHER_SEEN

DELPHES = {"delphes_1000_500_350": "delphes_reference", "delphes_900_420_260": "delphes_events"}
BASKET = 20_000
CHAIN_PARTICLES = 10  # the later ones are copies


def rounded(values, name):
    """Far below any resolution: angles to 1/128, Delphes's jet masses to 2%, and the rest to 0.1%."""
    leaf, steps = name.replace(".", "_").partition("_")[2], 64 if name == "Jet.Mass" else 1024
    flat = ak.to_numpy(ak.ravel(values))
    if flat.dtype.kind != "f" or leaf in ("Weight", "CrossSection"):
        return values
    if leaf.lower() in ("eta", "phi"):
        flat = np.round(flat * 128) / 128
    else:
        mantissa, exponent = np.frexp(flat)
        flat = np.ldexp(np.round(mantissa * steps) / steps, exponent)
    return ak.unflatten(flat.astype(np.float32), ak.num(values))


def collection(columns, prefix):
    leaves = {name.removeprefix(prefix): values for name, values in columns.items() if name.startswith(prefix)}
    return ak.zip({leaf: rounded(values, prefix + leaf) for leaf, values in leaves.items()})


def write(path, branches, **naming):
    events = len(next(iter(branches.values())))
    branches = event_ids(0, events) | branches
    with uproot.recreate(path, compression=uproot.LZMA(6)) as file:
        types = {name: ak.Array(values).type.content for name, values in branches.items()}
        tree = file.mktree("Events", types, **naming)
        for start in range(0, events, BASKET):
            tree.extend({name: values[start : start + BASKET] for name, values in branches.items()})
    print(f"{path.name}: {events} events, {path.stat().st_size / 1e6:.2f} MB")


def background(path):
    with open_events(Source(str(path)), Input()) as file:
        columns = file.read(sorted(file.branches()), 0, file.events)
    leptons = collection(columns, "Lepton_")
    kinds = {
        name: ak.without_field(leptons[abs(leptons.pdgId) == code], "pdgId") for code, name in LEPTON_NAMES.items()
    }
    weights = ak.to_numpy(columns["genWeight"])
    print(f"{path.name}: {1000 * weights.mean():.6g} fb")
    others = {name: columns[name] for name in OTHER_SEEN}
    branches = {"Jet": collection(columns, "Jet_"), **kinds, **others, "genWeight": weights.astype(np.float32)}
    write(SAMPLES / f"{path.name.partition('.')[0]}.root", branches)


def delphes(path, name):
    with uproot.open(path) as file:
        tree = file["Delphes"]
        columns = {leaf: tree[leaf].array() for leaf in tree.keys(full_paths=False) if "." in leaf}
    for unused in ("Event.Number", "MissingET.Eta", "Particle.Status", "Jet.Flavor"):
        del columns[unused]
    columns["Event.CrossSection"] = 0 * columns["Event.Weight"] + columns["Event.CrossSection"][-1, 0]
    branches = {kind: collection(columns, f"{kind}.") for kind in ("Event", "Jet", "Electron", "Muon", "MissingET")}
    if name == "delphes_reference":
        branches["Particle"] = collection(columns, "Particle.")[:, :CHAIN_PARTICLES]
    write(SAMPLES / f"{name}.root", branches, counter_name="{}_size".format, field_name="{}.{}".format)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for process in ("z4b", "ttbb", "qcd4b"):
        background(folder / f"{process}.lhe.gz")
    for stem, name in DELPHES.items():
        delphes(folder / f"{stem}.root", name)

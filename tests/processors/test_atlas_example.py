"""The ATLAS example, on both of its layouts, against a plain loop over the events."""

import math

import awkward as ak
import numpy as np
import pytest
import uproot
from toy_events import write_tree

from energypeak import Analysis, fill
from energypeak._workflow.example import copy_example

EVENTS = 600
SCALE_FACTORS = {
    2020: [f"scaleFactor_{name}" for name in ("PILEUP", "ELE", "MUON", "LepTRIGGER", "BTAG")],
    2025: [f"ScaleFactor_{name}" for name in ("PILEUP", "ELE", "MUON", "LepTRIGGER", "JVT", "FTAG")],
}


def open_data(path, year, seed, *, simulated):
    random = np.random.default_rng(seed)

    def objects(name, counts, **leaves):
        total = counts.sum()
        pt = random.uniform(20, 120, total) * (1000 if year == 2020 else 1)
        eta = random.normal(0, 1.2, total)
        columns = {"pt": pt, "eta": eta, "phi": random.uniform(-3, 3, total)}
        columns["E" if year == 2020 else "e"] = 1.01 * pt * np.cosh(eta)
        columns |= {leaf: random.choice(values, total) for leaf, values in leaves.items()}
        return {name: ak.unflatten(ak.zip(columns), counts)}

    mostly = [True] * 9 + [False]
    cones = [0.0] * 9 + [9000.0]
    leptons = {"ptcone30": cones, "etcone20": cones} if year == 2020 else {"isTightIso": mostly}
    jets = {"jvt": [0.3, 0.9], "MV2c10": [0.8, 0.9]} if year == 2020 else {"jvt": mostly, "btag_quantile": [3, 4]}
    branches = objects(
        "lep", random.choice([2, 2, 3], EVENTS), type=[11, 13], charge=[-1, 1], isTightID=mostly, **leptons
    )
    branches |= objects("jet", random.integers(1, 6, EVENTS), **jets)
    branches |= {name: random.random(EVENTS) < 0.7 for name in ("trigE", "trigM")}
    branches |= {name: random.normal(1, 0.05, EVENTS) * simulated for name in SCALE_FACTORS[year]}
    branches["mcWeight"] = random.normal(700, 400, EVENTS) * simulated
    sums = (
        {"SumWeights": 5e6, "XSection": 6}
        if year == 2020
        else {"sum_of_weights": 5e6, "xsec": 10, "filteff": 0.5, "kfac": 1.2}
    )
    branches |= {name: np.full(EVENTS, value if simulated else 1.0) for name, value in sums.items()}
    path.parent.mkdir()
    write_tree(path, branches, "mini" if year == 2020 else "analysis")


def b_jet_energies(event, year):
    unit = 1000 if year == 2020 else 1
    charges = {11: [], 13: []}
    for at, (pt, eta, kind) in enumerate(zip(event["lep_pt"], event["lep_eta"], event["lep_type"], strict=True)):
        if year == 2020:
            isolated = max(event["lep_ptcone30"][at], event["lep_etcone20"][at]) / pt < 0.15
        else:
            isolated = event["lep_isTightIso"][at]
        inside = abs(eta) < 2.5 if kind == 13 else abs(eta) <= 1.37 or 1.52 <= abs(eta) < 2.47
        if event["lep_isTightID"][at] and isolated and inside and pt > 25 * unit:
            charges[kind].append(event["lep_charge"][at])
    jets = [
        at
        for at, (pt, eta, jvt) in enumerate(zip(event["jet_pt"], event["jet_eta"], event["jet_jvt"], strict=True))
        if pt > 30 * unit and abs(eta) < 2.4 and (jvt > 0.59 or (year == 2020 and pt > 60 * unit))
    ]
    if year == 2020:
        energies = [event["jet_E"][at] / unit for at in jets if event["jet_MV2c10"][at] > 0.8244]
    else:
        energies = [event["jet_e"][at] for at in jets if event["jet_btag_quantile"][at] >= 4]
    is_pair = (charges[11], charges[13]) in (([1], [-1]), ([-1], [1]))
    is_triggered = event["trigE"] or event["trigM"]
    return energies if is_triggered and is_pair and len(jets) >= 2 and len(energies) <= 2 else []


def events_of(path):
    with uproot.open(path) as file:
        return file[file.keys()[0]].arrays().tolist()


@pytest.mark.parametrize(("year", "analysis", "luminosity"), [(2020, "2020.toml", 10), (2025, "analysis.toml", 36)])
def test_the_example_gives_the_yields_of_a_plain_loop(tmp_path, year, analysis, luminosity):
    copy_example(tmp_path, atlas=True)
    for seed, name in enumerate(("data", "ttbar", "z_tautau")):
        open_data(tmp_path / name / "a.root", year, seed, simulated=name != "data")
    spectra = fill(tmp_path / "fileset.json", tmp_path / analysis)
    assert spectra.cutflow.warnings == []
    for name in ("data", "ttbar"):
        expected = np.zeros(4000)
        for event in events_of(tmp_path / name / "a.root"):
            weight = math.prod(event[branch] for branch in ("mcWeight", *SCALE_FACTORS[year]))
            for energy in b_jet_energies(event, year):
                expected[int(energy)] += 1 if name == "data" else weight * 6000 * luminosity / 5e6
        assert np.count_nonzero(expected) > 20
        np.testing.assert_allclose(spectra.histograms[name]["energy"].values(), expected)


def test_the_example_reads_real_data_of_2020(tmp_path, public):
    copy_example(tmp_path, atlas=True)
    path = public / "atlas_2020_data.root"
    spectra = fill(path, tmp_path / "2020.toml")
    expected = sum(len(b_jet_energies(event, 2020)) for event in events_of(path))
    assert (spectra.cutflow.datasets["events"].role, spectra.histograms["events"]["energy"].sum().value) == (
        "data",
        expected,
    )
    unselected = Analysis.load(tmp_path / "2020.toml", overrides={"input.prepare": False, "controls": False})
    assert fill(path, unselected).cutflow.datasets["events"].cuts[-1].events == 17

import math

import numpy as np
import pyhepmc
import pytest
from test_les_houches import event, text

from energypeak import Analysis, InputError, fill

PER_GEV = {"GEV": 1, "MEV": 1000}


def shower(names, values, xsec, unit="GEV", lepton=11):
    """A b jet of 150.5 GeV with a muon and a neutrino from its hadron, a light jet, and a lepton from a W."""
    record = pyhepmc.GenEvent(getattr(pyhepmc.Units, unit), pyhepmc.Units.MM)

    def particle(code, status, pt, phi):
        momentum = np.array([pt * math.cos(phi), pt * math.sin(phi), 0, pt]) * PER_GEV[unit]
        return pyhepmc.GenParticle(tuple(momentum), code, status)

    hadron, boson = particle(-521, 2, 140, 0), particle(24, 2, 90, 2)
    beam = pyhepmc.GenParticle((0, 0, 7000, 7000), 2212, 4)
    for mother, daughters in (
        (beam, [hadron, boson, particle(22, 1, 30.5, 0.001), particle(211, 1, 80, -2)]),
        (hadron, [particle(321, 1, 100, 0), particle(13, 1, 20, 0), particle(-14, 1, 20, 0)]),
        (boson, [particle(lepton, 1, 50, 2), particle(12, 1, 40, 0)]),
    ):
        vertex = pyhepmc.GenVertex()
        vertex.add_particle_in(mother)
        for daughter in daughters:
            vertex.add_particle_out(daughter)
        record.add_vertex(vertex)
    record.run_info = pyhepmc.GenRunInfo()
    record.run_info.weight_names = names
    record.weights = values
    cross_section = pyhepmc.GenCrossSection()
    record.cross_section = cross_section
    cross_section.set_cross_section(xsec, 0.1)
    return record


def write(path, records, version="hepmc3"):
    with pyhepmc.open(path, "w", format=version) as file:
        for record in records:
            file.write(record)
    return path


def filled(path, **overrides):
    return fill(path, Analysis.load("top", overrides=overrides))


@pytest.mark.parametrize(
    ("version", "name", "unit"),
    [
        ("hepmc2", "a.hepmc", "GEV"),
        ("hepmc3", "a.dat.gz", "MEV"),
        ("hepmc2", "a.xz", "MEV"),
        ("hepmc3", "a.zst", "GEV"),
    ],
)
def test_hepmc_gives_labelled_jets_prompt_leptons_and_its_own_rate(tmp_path, version, name, unit):
    names = ["MUR=2", "Weight"]
    records = [shower(names, [1.2, 1.0], 5.0, unit), shower(names, [3.6, 3.0], 2.0, unit)]
    cuts = {"cuts.bjets": 1, "cuts.light_jets": 1, "cuts.leptons": 1, "cuts.met": 59, "cuts.met_max": 61}
    spectra = filled(write(tmp_path / name, records, version), **cuts, **{"systematics.weights.scale": ["MUR=2"]})
    histograms, record = spectra.histograms["events"], spectra.cutflow.datasets["events"]
    assert (record.sum_of_weights, record.xsec_fb, spectra.cutflow.warnings) == (4, pytest.approx(2000), [])
    assert histograms["energy"].values()[150] == pytest.approx(2000)
    varied = next(histogram for key, histogram in histograms.items() if "energy" in key and "scale_up" in key)
    assert varied.values()[150] == pytest.approx(2400)


def test_a_nominal_weight_is_not_guessed_in_silence(tmp_path):
    path = write(tmp_path / "a.hepmc", [shower(["one", "other"], [1.0, 2.0], 5.0)])
    assert "do not single out the nominal" in filled(path).cutflow.warnings[0]
    named = filled(path, **{"input.weight": "other"}).cutflow
    assert (named.datasets["events"].sum_of_weights, named.warnings) == (2, [])


def test_a_cross_section_that_may_be_wrong_is_pointed_out(tmp_path):
    restarted = [shower(["Weight"], [2.0], so_far) for so_far in (2, 4, 2, 4)]
    assert "ends at 4 pb where they add up to 8" in filled(write(tmp_path / "b.hepmc", restarted)).cutflow.warnings[0]
    assert "exactly 1 pb" in filled(write(tmp_path / "a.hepmc", [shower(["Weight"], [1.0], 1.0)])).cutflow.warnings[0]


@pytest.mark.parametrize("version", ["hepmc2", "hepmc3"])
def test_damaged_hepmc_is_refused(tmp_path, version):
    path = write(tmp_path / "a.hepmc", [shower(["Weight"], [1.0], 1.0) for _ in range(3)], version)
    whole = path.read_text()
    lines = whole.splitlines(keepends=True)
    for content, message in (
        (whole[:-60], "truncated"),
        (whole + whole, "joined"),
        ("".join(lines[:-6] + lines[-3:]), "event 3 is damaged"),
    ):
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            filled(path)


def test_real_hepmc_uses_its_last_weight_and_cross_section(public):
    spectra = filled(public / "madgraph_pythia8.hepmc.gz", **{"cuts.bjets": False})
    record = spectra.cutflow.datasets["events"]
    assert (record.cuts[-1].events, spectra.cutflow.warnings) == (10, [])
    assert (record.sum_of_weights, record.xsec_fb) == pytest.approx((6.9204937e8, 6.9204937e11))


def test_an_undecayed_tau_is_a_lepton_in_every_format(tmp_path):
    (tmp_path / "a.lhe").write_text(text([event(partner=15)]))
    for path in (tmp_path / "a.lhe", write(tmp_path / "a.hepmc", [shower(["Weight"], [1.0], 1.0, lepton=15)])):
        assert filled(path, **{"cuts.leptons": 1}).cutflow.datasets["events"].cuts[-1].events == 1


LHCO = """#<LesHouchesEvents version="1.0">
  #  typ  eta  phi   pt  jmas ntrk btag had/em dum1 dum2
  0    1  3603
  1    4  0.0  5.7 100.5  0.0  9.0  1.0  0.84  0.0  0.0
  2    4  0.0  1.0 200.5  0.0  9.0  2.0  0.84  0.0  0.0
  3    3  0.0  2.0  60.0  0.0  1.0  0.0  0.84  0.0  0.0
  4    2  0.0  1.1  20.0  0.1  1.0  2.0 35.99  0.0  0.0
  5    6  0.0  2.5 124.5  0.0  0.0  0.0  0.00  0.0  0.0
  0    2  3603
  1    4  0.0  5.7 300.5  0.0  9.0  2.0  0.84  0.0  0.0
  2    2  0.0  2.0  40.0  0.1  1.0  1.0  2.02  0.0  0.0
  3    6  0.0  2.5  24.5  0.0  0.0  0.0  0.00  0.0  0.0
"""


@pytest.mark.parametrize(
    ("settings", "energies"),
    [
        ({}, [100, 200, 300]),
        ({"tagging.bit": 1}, [200, 300]),
        ({"cuts.leptons": 0}, [100, 200]),  # the muon in a jet is not isolated
        ({"cuts.light_jets": 1}, [100, 200]),  # the tau
        ({"cuts.met_max": 30}, [300]),
    ],
)
def test_lhco(tmp_path, settings, energies):
    (tmp_path / "a.txt").write_text(LHCO)
    assert (
        np.flatnonzero(filled(tmp_path / "a.txt", **settings).histograms["events"]["energy"].values()).tolist()
        == energies
    )


@pytest.mark.parametrize(("cut", "message"), [(30, "line 12 is damaged"), (56, "truncated")])
def test_lhco_that_is_cut_short_is_refused(tmp_path, cut, message):
    (tmp_path / "a.lhco").write_text(LHCO[:-cut])
    with pytest.raises(InputError, match=message):
        filled(tmp_path / "a.lhco")

import awkward as ak
import numpy as np
import pytest
import uproot
import vector
from coffea.nanoevents import NanoAODSchema, NanoEventsFactory
from scipy.stats import ks_2samp
from toy_events import decay_events


def four_vectors(jets):
    return vector.array({name: ak.to_numpy(jets[name]).ravel().astype(float) for name in ("pt", "eta", "phi", "mass")})


def simulated(run, folder, *words):
    assert run("simulate", *words, "--workers", 1, "--out", folder)[0] == 0
    return next(folder.glob("*.root"))


def jets_of(path, origin):
    with uproot.open(path) as file:
        jets = file["Events"].arrays(filter_name="Jet_*", how="zip").Jet
    assert ak.all(jets.hadronFlavour == 5)
    return jets[jets.origin == origin]


def test_pythias_three_body_decay_has_a_flat_dalitz_plot(run, tmp_path):
    quarks = jets_of(simulated(run, tmp_path, "gluino-3body", "--masses", 1000, 300, "-n", 1500), 11)
    flat = decay_events((1000, 300), 20_000, 1, three_body=True)["Jet"]
    found, expected = ((four_vectors(jets[:, 0]) + four_vectors(jets[:, 1])).mass for jets in (quarks, flat))
    assert 670 < found.max() < 700.1
    assert ks_2samp(found, expected).pvalue > 0.01


def test_visible_masses_are_those_of_their_steps_and_move_the_edge(run, tmp_path):
    path = simulated(run, tmp_path, "gluino", "--masses", 1000, 600, 300, "--visible-masses", 125, 91, "-n", 500)
    first, second = four_vectors(jets_of(path, 11)), four_vectors(jets_of(path, 12))
    assert (np.median(first.mass), np.median(second.mass)) == pytest.approx((125, 91), abs=0.1)
    one, other = (1000**2 - 600**2 - 125**2) / 1200, (600**2 - 300**2 + 91**2) / 1200  # in the sbottom's frame
    edge = np.sqrt(125**2 + 91**2 + 2 * one * other + 2 * np.sqrt((one**2 - 125**2) * (other**2 - 91**2)))
    assert (first + second).mass.max() == pytest.approx(edge, rel=0.005)


def test_polarised_partons_are_softer_by_the_amount_asked_for(run, tmp_path):
    path = simulated(run, tmp_path, "gluino", "--masses", 1000, 500, 350, "--polarisation", -1, "-n", 1000)
    energies = np.concatenate([four_vectors(jets_of(path, origin)).E for origin in (11, 21)])
    assert np.mean(energies) / 375 == pytest.approx(1.11, abs=0.05)  # ⟨γ⟩ − ⟨βγ⟩/3, where ⟨γ⟩ is 1.43


@pytest.mark.filterwarnings("ignore:Missing cross-reference")
def test_showered_gluinos_are_polarised_along_their_last_flight(run, tmp_path):
    path = simulated(run, tmp_path, "gluino", "--masses", 1000, 500, 350, "--polarisation", 1, "--hadronise", "-n", 120)
    particles = NanoEventsFactory.from_root({str(path): "Events"}, schemaclass=NanoAODSchema).events().GenPart
    quarks = particles[(abs(particles.pdgId) == 5) & ak.fill_none(particles.parent.pdgId == 1000021, False)]
    quark, gluino = four_vectors(quarks), four_vectors(quarks.parent)
    cosine = np.cos(quark.boostCM_of_p4(gluino).to_Vector3D().deltaangle(gluino.to_Vector3D()))
    assert cosine.mean() == pytest.approx(1 / 3, abs=0.1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("gluino --masses 1000 500 350 --visible-masses 80 80 --hadronise", "cannot be combined with --hadronise"),
        ("gluino --masses 1000 500 350 --visible-masses 80 160", "500 GeV cannot decay to 350 GeV"),
        ("gluino --masses 1000 500 350 --visible-masses 80", "give two"),
        ("gluino --masses 1000 500 350 --visible-masses 80 nan", "give two"),
        ("gluino --masses 1000 500 350 --polarisation nan", "from -1 to 1"),
        ("gluino-3body --masses 1000 350 --polarisation 0.5", "not for gluino-3body"),
        ("gluino-3body --masses 1000 992", "cannot decay"),
        ("top --masses 172 --visible-masses 1 1", "not for top"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(run, tmp_path, words, message):
    status, *printed = run("simulate", *words.split(), "--out", tmp_path)
    assert status == 2
    assert message in "".join(printed)
    assert not list(tmp_path.iterdir())

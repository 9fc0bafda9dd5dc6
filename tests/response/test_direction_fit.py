"""The fit in energy and |η|, on toy tops whose decays and detector share no code with the package."""

import awkward as ak
import numpy as np
import pytest
from toy_detector import detector_events
from toy_events import write_tree

import energypeak
from energypeak import Analysis, InputError, calibrate, fill, fit, measure
from energypeak._inference.corrections.response.calculated import calculated_jets
from energypeak._inference.corrections.response.tables import JetTable
from energypeak._results.binned import ETA_SLICE_EDGES
from energypeak._results.directions import node_shares, rapidities
from energypeak._results.response import LOG_EDGES, LOG_ENERGIES

COLOURLESS = 15  # the toy has no radiation
SETTINGS = {"truth.visible": [COLOURLESS], "chain.visible_masses": [0], "fitter": "batched"}
TOY = Analysis.load("top-jets", overrides=SETTINGS)


def toy(**changes):
    return Analysis.load("top-jets", overrides=SETTINGS | changes)


def tops(mass, count, seed, kinetic=0.4):
    return detector_events((mass, 80.37), count, seed, codes=(6, 24), visible=COLOURLESS, kinetic=kinetic)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("directions")


@pytest.fixture(scope="module")
def reference_events():
    return tops(172.5, 80_000, 1)


@pytest.fixture(scope="module")
def reference(folder, reference_events):
    return write_tree(folder / "reference.root", reference_events)


@pytest.fixture(scope="module")
def response(reference):
    return calibrate(reference, TOY, response=True, chunk_size=40_000)


@pytest.fixture(scope="module")
def heavier_and_slower(folder):
    return write_tree(folder / "heavier.root", tops(181, 60_000, 2, kinetic=0.28))


def total_error(mass):
    return np.hypot(mass.error, mass.systematic)


def test_a_parents_rapidities_and_its_shares_of_the_nodes():
    across, along, azimuth = 0.7, -1.3, 2.0
    velocity = np.array([np.sinh(across) * np.cos(azimuth), np.sinh(across) * np.sin(azimuth), 0.0])
    velocity[2] = np.cosh(across) * np.sinh(along)
    assert rapidities(velocity) == pytest.approx([0.7, 1.3])
    shares = node_shares(rapidities(velocity)).reshape(6, 6)
    places = np.linspace(0, 1, 6)
    assert shares.sum() == pytest.approx(1)
    assert [places @ shares.sum(axis=1), places @ shares.sum(axis=0)] == pytest.approx(np.tanh([0.35, 0.65]))


def test_the_tables_hold_the_selected_jets(response, reference_events):
    jets = ak.flatten(reference_events["Jet"])
    jets = jets[(jets.hadronFlavour == 5) & (jets.pt > 30) & (abs(jets.eta) < 2.4)]
    eta, pt = np.abs(ak.to_numpy(jets.eta)), ak.to_numpy(jets.pt)
    expected = np.histogram2d(eta, np.log(pt * np.cosh(eta)), [ETA_SLICE_EDGES, LOG_EDGES])[0]
    (learnt,) = response.response.references.values()
    tallied = (learnt.by_direction.own.values + learnt.by_direction.strays.values).sum(axis=0)
    assert np.abs(tallied - expected).sum() < 0.002 * expected.sum()  # the files hold 32-bit numbers


def test_the_calculated_jets_are_those_of_the_toy(response):
    (learnt,) = response.response.references.values()
    table = JetTable(learnt, TOY.chain)
    calculated = 2 * learnt.events * calculated_jets(table, table.peaks)[0]

    def coarse(jets):
        return jets.sum(axis=0).reshape(len(ETA_SLICE_EDGES) - 1, -1, 10).sum(axis=2)

    tallied = coarse(learnt.by_direction.own.values)
    is_full = tallied > 2000
    assert is_full.sum() > 10
    assert coarse(calculated)[is_full] == pytest.approx(tallied[is_full], rel=0.12)


def test_the_reference_gives_its_own_mass_and_its_size_counts_as_much_as_the_data(reference, response):
    result = energypeak.measure(reference, TOY, calibration=response)
    top = result.masses["top"]
    assert top.value == pytest.approx(172.5, abs=0.3 * top.error)  # the tables have bins of their own
    assert result.systematics.sources["reference_size"]["top"].error == pytest.approx(top.error, rel=0.1)


def test_another_mass_and_production_close_in_zfit_and_are_drawn(heavier_and_slower, response, tmp_path):
    result = energypeak.measure(heavier_and_slower, toy(fitter="zfit"), calibration=response, out=tmp_path)
    top = result.masses["top"]
    record = result.fits["main"]
    assert result.valid
    assert result.zfit_result.valid
    assert result.warnings == []
    assert abs(top.value - 181) < 2.5 * total_error(top) < 2.5
    assert record.parameters["across_1"].value < -5 * record.parameters["across_1"].error
    assert 0.6 < record.chi2 / record.ndf < 1.4  # it would be near 1.8 without the reference's own noise
    assert result.systematics.sources["response_transfer"]["top"].error == pytest.approx(
        0.05 * (top.value - 172.5), rel=0.1
    )

    fitted = slice(record.curve.first_fitted, record.curve.first_fitted + len(record.curve.pulls))
    assert list(record.slices)[:2] == ["0 < |η| < 0.4", "0.4 < |η| < 0.8"]
    assert sum(sum(curve.values) for curve in record.slices.values()) == pytest.approx(sum(record.curve.values[fitted]))
    assert (tmp_path / "slices_main.png").exists()
    assert energypeak.Result.load(tmp_path / "result.json").fits["main"].slices == record.slices


def test_a_weight_for_the_parents_pt_leaves_the_mass_and_has_its_noise(folder, reference_events, response):
    particles = reference_events["GenPart"]
    copies = particles.pt[abs(particles.pdgId) == 6]  # the record has a faster copy too
    top_pt = ak.to_numpy(ak.min(copies, axis=1, mask_identity=False))
    noise = 1 + 0.3 * np.random.default_rng(3).normal(size=len(top_pt))
    branches = {name: reference_events[name] for name in ("Jet", "MET_pt", "MET_phi")}
    path = write_tree(folder / "weighted.root", branches | {"soft": np.exp(-0.002 * top_pt), "noise": noise})
    weights = {"systematics.weights": {"soft": ["soft"], "noise": ["noise"]}}
    spectra = fill(path, toy(**weights))
    result = fit(spectra, toy(**weights), calibration=response)
    gaussian = fit(spectra, toy(**weights, **{"fits.main.shape": "log_gaussian", "fits.main.window": [37, 121]}))
    assert result.systematics.sources["soft"]["top"].error < 0.15
    assert gaussian.systematics.sources["soft"]["top"].error > 0.5
    of_noise = result.systematics.sources["noise"]["top"].noise
    assert of_noise == pytest.approx(0.3 * result.masses["top"].error, rel=0.5)


@pytest.fixture(scope="module")
def with_background(folder, heavier_and_slower):
    """Its jets are softer than the signal's, and lie farther forward."""
    random = np.random.default_rng(4)
    shape = (200_000, 1)
    jets = {
        "pt": 25 + random.exponential(35, shape),
        "eta": random.uniform(-2.5, 2.5, shape),
        "phi": np.zeros(shape),
        "mass": np.zeros(shape),
        "hadronFlavour": np.full(shape, 5),
    }
    met = np.zeros(shape[0])
    events = {"Jet": ak.from_regular(ak.zip(jets)), "MET_pt": met, "MET_phi": met}
    files = {"signal": (heavier_and_slower, 200), "background": (write_tree(folder / "background.root", events), 100)}
    fileset = {
        role: {"files": [path], "metadata": {"role": role, "xsec_fb": xsec}} for role, (path, xsec) in files.items()
    }
    return fill(fileset, toy(luminosity=300))


def test_a_background_is_fitted_in_both_dimensions(with_background, heavier_and_slower, response):
    alone = energypeak.measure(heavier_and_slower, TOY, calibration=response).masses["top"]
    result = fit(with_background, toy(luminosity=300), calibration=response)
    ignored = fit(with_background, toy(luminosity=300, **{"background.mode": "none"}), calibration=response)
    assert result.masses["top"].value == pytest.approx(alone.value, abs=0.5)
    assert result.fits["main"].signal.found
    assert ignored.fits["main"].chi2 > 3 * result.fits["main"].chi2

    shares = [sum(curve.components["background"]) / sum(curve.values) for curve in result.fits["main"].slices.values()]
    assert shares[-1] > 3 * shares[0]


def test_a_control_region_gives_the_background_in_both_dimensions(folder):
    random = np.random.default_rng(5)
    shape = (90_000, 1)
    other = {"pt": 25 + random.exponential(35, shape), "eta": random.uniform(-2.5, 2.5, shape)}
    other |= {"phi": np.zeros(shape), "mass": np.zeros(shape), "hadronFlavour": np.full(shape, 5)}
    jets = ak.concatenate([tops(178, 40_000, 6)["Jet"], ak.from_regular(ak.zip(other))])
    met = np.append(np.full(40_000, 50.0), random.uniform(0, 15, shape[0]))  # a third of the background is above 10
    data = write_tree(folder / "data.root", {"Jet": jets, "MET_pt": met, "MET_phi": 0 * met})
    regions = {"cuts.met": 10, "regions.quiet.cuts": {"met": False, "met_max": 10}, "background.control": "quiet"}
    analysis = toy(**regions)
    reference = tops(172.5, 40_000, 7) | {"MET_pt": np.full(40_000, 50.0)}
    response = calibrate(write_tree(folder / "loud.root", reference), analysis, response=True, chunk_size=40_000)
    result = measure(data, analysis, calibration=response)
    assert abs(result.masses["top"].value - 178) < 3 * total_error(result.masses["top"]) < 6
    jets_above = (met[40_000:] > 10) & (other["pt"][:, 0] > 30) & (np.abs(other["eta"][:, 0]) < 2.4)
    assert sum(result.fits["main"].curve.components["background"]) == pytest.approx(jets_above.sum(), rel=0.15)


def test_a_delphes_tree_of_the_same_events_gives_the_same_mass(folder):
    events = tops(172.5, 10_000, 8)
    jets, particles = events["Jet"], events["GenPart"]
    leaves = {"PT": "pt", "Eta": "eta", "Phi": "phi", "Mass": "mass"}
    branches = {f"Jet.{leaf}": jets[field] for leaf, field in leaves.items()} | {"Jet.BTag": jets.hadronFlavour // 5}
    branches |= {f"Particle.{leaf}": particles[field] for leaf, field in leaves.items()}
    branches |= {"Particle.PID": particles.pdgId, "Particle.M1": particles.genPartIdxMother}
    branches |= {"MissingET.MET": ak.singletons(events["MET_pt"]), "MissingET.Phi": ak.singletons(events["MET_phi"])}
    paths = write_tree(folder / "delphes.root", branches, "Delphes"), write_tree(folder / "nano.root", events)
    delphes, nano = (measure(path, TOY, calibration=calibrate(path, TOY, response=True)) for path in paths)
    assert delphes.masses["top"].interval == pytest.approx(nano.masses["top"].interval)


def test_pseudo_experiments_have_the_right_errors(with_background, response):
    top = energypeak.toys(with_background, toy(luminosity=300), calibration=response, n=200, lumi=30).quantities["top"]
    assert top.pull_width == pytest.approx(1, abs=0.15)


def test_a_blind_result_keeps_no_slice(heavier_and_slower, response):
    spectra = fill({"data": {"files": [heavier_and_slower], "metadata": {"role": "data"}}}, TOY)
    assert fit(spectra, TOY, calibration=response).fits["main"].slices
    blinded = toy(blind={"secret": "a quiet phrase", "size": 0.05})
    assert not fit(spectra, blinded, calibration=response).fits["main"].slices


def test_a_missing_response_is_refused_before_any_event_is_read(tmp_path):
    with pytest.raises(InputError, match="calibrate --response"):
        measure(tmp_path / "absent.root", TOY)


def test_what_it_lacks_is_named(heavier_and_slower, response):
    spectra = fill(heavier_and_slower, TOY)
    with pytest.raises(InputError, match="calibrate --response"):
        fit(spectra, TOY)
    with pytest.raises(InputError, match="no 'energy_eta' histogram"):
        fit(spectra.histograms["events"]["energy"], TOY, calibration=response)
    with pytest.raises(InputError, match=r"needs the background in \|η\| too"):
        fit(spectra, toy(**{"background.mode": "free"}), calibration=response)

    references = {
        name: item.model_copy(update={"by_direction": None}) for name, item in response.response.references.items()
    }
    older = response.model_copy(update={"response": response.response.model_copy(update={"references": references})})
    with pytest.raises(InputError, match=r"no tables of \|η\|"):
        fit(spectra, TOY, calibration=older)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"chain.polarisation": 0.2}, "that of the reference"), ({"fits.main.tail": "falling"}, "takes no tail")],
)
def test_a_setting_that_it_would_ignore_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        toy(**change)


def test_a_peak_beyond_its_reach_is_no_valid_fit(folder, response):
    far = write_tree(folder / "far.root", tops(260, 10_000, 5))
    assert not energypeak.measure(far, TOY, calibration=response).valid


def test_the_calculated_ratio_has_no_ripples(response):
    # Ripples from the stored parents' own fluctuation made the top's mass move 12% too little.
    (reference,) = response.response.references.values()
    table = JetTable(reference, TOY.chain)
    before, after = calculated_jets(table, table.peaks[0] * np.array([1, 1.1])).sum(axis=1)
    energies = np.exp(LOG_ENERGIES)
    central = (energies > 50) & (energies < 200)
    slope = np.log(after[0, central] / before[0, central])[::4] / np.log(1.1)
    assert np.abs(np.diff(slope, 3)).max() < 0.1


def test_the_same_events_at_another_mass_show_a_slope_of_one(folder, response):
    same_but_heavier = write_tree(folder / "same.root", tops(185, 80_000, 1))
    top = measure(same_but_heavier, TOY, calibration=response).masses["top"]
    assert (top.value - 172.5) / 12.5 == pytest.approx(1, abs=0.05)

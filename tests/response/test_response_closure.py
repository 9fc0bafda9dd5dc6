import numpy as np
import pytest
from scipy.integrate import quad
from toy_detector import detector_file

import energypeak
from energypeak import Analysis, calibrate, fill
from energypeak._inference.corrections.correction import Corrected
from energypeak._inference.corrections.response.correction import FAR_FROM_REFERENCE, ResponseCorrection
from energypeak._inference.corrections.response.tables import JetTable
from energypeak._physics import radiation
from energypeak._results.response import LOG_ENERGIES, LOG_RATIOS
from energypeak.zfit_models._kernels import Trial

# The toy detector has no radiation, which is what the package assumes of a particle without colour.
COLOURLESS = 15
TOY = Analysis.load("gluino-jets", overrides={"truth.visible": [COLOURLESS] * 2, "luminosity": False})
JETS = Analysis.load("gluino-jets")


@pytest.fixture(scope="module")
def toy_response(tmp_path_factory):
    path = detector_file(tmp_path_factory.mktemp("toy") / "toy.root", (1000, 500, 350), 80_000, 1, visible=COLOURLESS)
    return calibrate(path, TOY, response=True, chunk_size=40_000)


@pytest.fixture(scope="module")
def heavier(tmp_path_factory):
    path = tmp_path_factory.mktemp("toy") / "heavier.root"
    return fill(detector_file(path, (1250, 560, 380), 80_000, 2, visible=COLOURLESS, kinetic=0.18), TOY)


def test_other_masses_and_boosts_close_through_a_known_detector(toy_response, heavier):
    result = energypeak.fit(heavier, TOY, calibration=toy_response)
    assert result.valid
    assert not any("uncalibrated" in text or "far from" in text for text in result.warnings)
    for name, true in {"gluino": 499.6, "sbottom": 151.1}.items():
        assert result.peaks[name].value == pytest.approx(true, rel=0.03)  # the jets have 0.8 of it
    mass, sources = result.masses["gluino"], result.systematics.sources
    assert abs(mass.value - 1250) < 2.5 * np.hypot(mass.error, mass.systematic) < 100
    assert 0.1 < sources["reference_size"]["gluino"].error / mass.error < 1
    assert sources["response_transfer"]["gluino"].error > 0
    model = energypeak.model(heavier, TOY, calibration=toy_response)
    assert float(model.parameters["peak_gluino"].value()) == pytest.approx(result.peaks["gluino"].value, rel=2e-3)


def test_pseudo_experiments_go_through_the_response(toy_response, heavier):
    study = energypeak.toys(heavier, TOY, calibration=toy_response, n=30)
    peak = study.quantities["peak_gluino"]
    assert peak.mean == pytest.approx(499.6, rel=0.03)


def test_a_single_peak_closes(tmp_path):
    analysis = Analysis.load("top", overrides={"truth.visible": [COLOURLESS], "chain.visible_masses": [0]})
    reference, sample = (
        detector_file(tmp_path / f"{mass}.root", (mass, 80.37), 40_000, mass, codes=(6, 24), visible=COLOURLESS)
        for mass in (170, 185)
    )
    result = energypeak.measure(sample, analysis, calibration=calibrate(reference, analysis, response=True))
    top = result.masses["top"]
    drawn = sum(map(np.array, result.fits["main"].curve.smooth.components.values()))
    assert abs(top.value - 185) < 3 * np.hypot(top.error, top.systematic) < 6
    assert np.diff(drawn).all()  # no stairs


def test_the_transfer_error_grows_with_the_distance_and_far_masses_warn(toy_response):
    model = ResponseCorrection(toy_response.response, TOY)

    def error(factor):
        trial = Trial(tuple(factor * np.array(model.start.masses)), model.start.log_spread, rough=True)
        row = np.searchsorted(LOG_ENERGIES, np.log(375 * factor))
        means = [
            np.average(LOG_ENERGIES, weights=kernel.entries[0, row])
            for kernel in (model.kernel_at(trial), *model.kernel_errors(trial)["response_transfer"])
        ]
        return np.linalg.norm(np.subtract(means[1:], means[0]))

    assert error(1) == pytest.approx(0, abs=1e-9)
    assert error(1.4) > 2 * error(1.1) > 0

    def codes(masses):
        corrected = Corrected(np.zeros(3), Trial(masses, model.start.log_spread))
        return [notice.code for notice in model.notices(corrected, TOY.model_dump())]

    assert not codes((1350, 675, 470))
    assert codes((1600, 800, 560)) == [FAR_FROM_REFERENCE.code]


def test_the_splitting_loses_what_the_textbooks_say():
    assert quad(lambda z: (1 - z) * radiation.splitting(z), 0, 1)[0] == pytest.approx(16 / 9)


@pytest.fixture(scope="module")
def delphes(large_samples):
    names = ("delphes_900_420_260", "delphes_1250_700_480")
    return calibrate([large_samples / f"{name}.root" for name in names], JETS, response=True)


def test_radiation_carries_one_delphes_samples_jets_to_anothers(delphes):
    light, heavy = (JetTable(reference, JETS.chain) for reference in delphes.response.references.values())

    def mean_ratios(table):
        jets = (np.minimum(light.partons, heavy.partons) * table).sum(axis=(1, 2))
        return jets @ np.exp(LOG_RATIOS) / jets.sum(axis=1)

    found = mean_ratios(heavy.as_learnt())
    unchanged, carried = (mean_ratios(light.at(heavy.reference.masses, None, amount)) for amount in (0, 1))
    assert (unchanged - found > 0.006).all()
    assert carried == pytest.approx(found, abs=0.003)


def test_two_delphes_references_measure_the_masses_between_them(delphes, large_samples, shipped):
    result = energypeak.measure(large_samples / "delphes_1000_500_350.root", JETS, calibration=delphes)
    for mass, true in zip(result.masses.values(), (1000, 500, 350), strict=True):
        assert abs(mass.value - true) < 2 * np.hypot(mass.error, mass.systematic) < 140
    assert not any("learnt with" in text for text in result.warnings)

    drawn = {name: sum(contents) for name, contents in result.fits["main"].curve.components.items()}
    matched = [reference.tallies for reference in delphes.response.references.values()]
    own = sum(tallies.seen.values.sum() for tallies in matched)
    others = sum(tallies.strays.values.sum() + tallies.crowded.values.sum() for tallies in matched)
    assert drawn["stray jets"] / sum(drawn.values()) == pytest.approx(others / (own + others), rel=0.1)
    assert "Jet.BTag" in delphes.response.mismatches(energypeak.Spectra.load(shipped).cutflow, ["spectrum2"])[-1]


def test_massive_particles_from_a_polarised_parent_close_through_a_known_detector(tmp_path):
    decay, chain = {"visible": COLOURLESS, "own": (125, 40)}, {"visible_masses": [125, 40]}
    reference = detector_file(tmp_path / "reference.root", (1000, 500, 350), 40_000, 1, **decay)
    response = calibrate(reference, Analysis.load(TOY, overrides={"chain": chain}), response=True, chunk_size=40_000)
    sample = detector_file(tmp_path / "sample.root", (1200, 560, 380), 40_000, 2, **decay, polarisation=-0.5)
    polarised = Analysis.load(TOY, overrides={"chain": chain | {"polarisation": -0.5}, "fitter": "batched"})
    result = energypeak.measure(sample, polarised, calibration=response)
    for mass, true in zip(result.masses.values(), (1200, 560, 380), strict=True):
        assert abs(mass.value - true) < 2.5 * np.hypot(mass.error, mass.systematic) < 100

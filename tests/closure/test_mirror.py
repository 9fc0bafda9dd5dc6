"""With a massive second visible particle, two sets of masses give the same energies and the same edge."""

import numpy as np
import pytest
from toy_events import decay_events, write_tree

from energypeak import Analysis, InputError, Result, fill, fit
from energypeak._physics.kinematics import observables_of

# In the sbottom's frame the second particle's rapidity is 0.93, and in the gluino's the sbottom's is 1.32. The mirror
# follows from exchanging the two.
LIGHTER, HEAVIER, VISIBLE = (1500, 400, 170), (1648.7, 648.8, 332.9), (0, 125)
ANALYSIS = Analysis.load("gluino", overrides={"chain.visible_masses": list(VISIBLE), "fitter": "batched"})


def spectra_at(masses, tmp_path):
    return fill(write_tree(tmp_path / "a.root", decay_events(masses, 10_000, 1, visible_masses=VISIBLE)), ANALYSIS)


def test_the_two_give_the_same_energies_and_edge():
    energies = [decay_events(masses, 50_000, 1, visible_masses=VISIBLE)["Jet"] for masses in (LIGHTER, HEAVIER)]
    one, other = (np.hypot(jets.pt * np.cosh(jets.eta), jets.mass).to_numpy().ravel() for jets in energies)
    shares = np.linspace(0.05, 0.95, 19)
    assert np.quantile(one, shares) == pytest.approx(np.quantile(other, shares), rel=0.01)
    assert observables_of(*LIGHTER, VISIBLE)[2] == pytest.approx(observables_of(*HEAVIER, VISIBLE)[2], rel=1e-3)


@pytest.mark.parametrize(("masses", "solution"), [(LIGHTER, "lighter"), (HEAVIER, "heavier")])
def test_the_pair_masses_choose(tmp_path, masses, solution):
    result = fit(spectra_at(masses, tmp_path), ANALYSIS)
    mirror = result.cascade.mirror
    assert (mirror.chosen, mirror.masses, mirror.delta_chi2 > 25) == (solution, None, True)
    assert f"the {solution} is right" in str(result)
    for mass, truth in zip(result.masses.values(), masses, strict=True):
        assert abs(mass.value - truth) < 3 * mass.error < HEAVIER[1] - LIGHTER[1]


def test_without_them_the_errors_span_both_until_the_settings_choose(tmp_path):
    spectra = spectra_at(LIGHTER, tmp_path)
    del spectra.histograms["events"]["dijet_mass"]
    fit(spectra, ANALYSIS).save(tmp_path / "result.json")
    result = Result.load(tmp_path / "result.json")
    assert any("fits.main.solution" in warning for warning in result.warnings)
    sbottom, peak = result.masses["sbottom"], result.peaks["sbottom"]
    assert sbottom.interval_95[0] < LIGHTER[1] < HEAVIER[1] < sbottom.interval_95[1]
    assert min(sbottom.error, abs(result.cascade.mirror.masses["sbottom"].value - sbottom.value)) > 150
    lower, upper = (observables_of(*masses, VISIBLE)[1] for masses in (LIGHTER, HEAVIER))
    assert peak.interval_95[0] < lower < upper < peak.interval_95[1]

    chosen = fit(spectra, Analysis.load(ANALYSIS, overrides={"fits.main.solution": "lighter"}))
    assert abs(chosen.masses["sbottom"].value - LIGHTER[1]) < 3 * chosen.masses["sbottom"].error < 80
    assert chosen.fits["main"].ndf == result.fits["main"].ndf == len(chosen.fits["main"].curve.pulls) + 1 - 5


def test_a_choice_where_there_is_none_is_refused():
    with pytest.raises(InputError, match=r"fits\.main\.solution"):
        Analysis.load("gluino", overrides={"fits.main.solution": "lighter", "chain.visible_masses": [125, 0]})

"""Massive, polarised and three-body decays, and freer boosts, on events made without the package."""

import numpy as np
import pytest
from toy_events import decay_events, write_tree

from energypeak import Analysis, InputError, fill, fit, toys

CASCADE, THREE_BODY = (1300, 620, 440), (1300, 440)
MASSES_ALONE = {"fitter": "batched", "hypothesis.check": False}  # zfit's loss and the check have their own tests
RIGID = {"fits.main.boosts": "rigid"}


def contact(pair, one, other, heavy=THREE_BODY[0], light=THREE_BODY[1]):
    return sum((heavy**2 - recoil) * (recoil - light**2) for recoil in (one, other)) + 2 * heavy * light * pair


def filled(tmp_path, masses, decay, events=15_000):
    branches = decay_events(masses, events, seed=1, **decay)
    entry = {"files": [write_tree(tmp_path / "a.root", branches)], "metadata": {"masses": masses}}
    return lambda analysis: fill({"signal": entry}, analysis)


def assert_closes(result, masses, largest_error):
    assert result.valid
    for mass, truth in zip(result.masses.values(), masses, strict=True):
        assert abs(mass.value - truth) < 3 * mass.error < 3 * largest_error


@pytest.mark.parametrize(
    ("preset", "masses", "decay", "settings", "largest_error"),
    [
        ("gluino", CASCADE, {"visible_masses": (125, 91)}, {"visible_masses": [125, 91]}, 30),
        ("gluino", CASCADE, {"polarisation": -0.5}, {"polarisation": -0.5}, 25),
        ("gluino-3body", THREE_BODY, {"three_body": True}, {}, 70),
        (
            "gluino-3body",
            THREE_BODY,
            {"three_body": True, "matrix_element": contact},
            {"matrix_element": "contact_plus"},
            70,
        ),
    ],
    ids=["massive", "polarised", "three-body", "contact"],
)
def test_closure_with_cuts(tmp_path, preset, masses, decay, settings, largest_error):
    analysis = Analysis.load(preset, overrides=MASSES_ALONE | {"chain": settings})
    spectra = filled(tmp_path, masses, decay)(analysis)
    result = fit(spectra, analysis)
    assert_closes(result, masses, largest_error)
    assert (result.edge.constrains, result.fits["main"].p_value > 1e-3) == (True, True)
    if not settings or "visible_masses" in settings:
        gluino = toys(spectra, analysis, n=40, workers=1).quantities["gluino"]
        assert gluino.determined > 36
        assert gluino.pull_width == pytest.approx(1, abs=0.35)


def test_the_stated_shift_is_what_a_polarised_parent_does(tmp_path):
    spectra = filled(tmp_path, CASCADE, {"polarisation": 0.2}, 60_000)("gluino")
    result = fit(spectra, Analysis.load("gluino", overrides=MASSES_ALONE | RIGID | {"chain.polarisation": [-0.2, 0.2]}))
    gluino, per_tenth = result.masses["gluino"], result.assumption_shifts["polarisation"]["gluino"]
    assert gluino.value - 1300 > 8 * gluino.error
    assert gluino.value + 2 * per_tenth == pytest.approx(1300, abs=3 * gluino.error)
    shifts = result.systematics.sources["polarisation"]["gluino"].variations
    assert gluino.value + shifts["up"] == pytest.approx(1300, abs=3 * gluino.error)
    assert gluino.systematic == pytest.approx(shifts["down"])


def test_a_three_body_result_says_what_another_matrix_element_would_give(tmp_path):
    analysis = Analysis.load("gluino-3body", overrides=MASSES_ALONE)
    result = fit(filled(tmp_path, THREE_BODY, {"three_body": True, "matrix_element": contact})(analysis), analysis)
    gluino = result.masses["gluino"]
    assert gluino.value > 1500
    assert gluino.value + result.assumption_shifts["contact_plus"]["gluino"] == pytest.approx(1300, abs=120)


def test_a_single_massive_or_polarised_peak(tmp_path):
    # Taken as massless and unpolarised, this peak would read over 10% high.
    chain = {"visible_masses": [91.0], "polarisation": 0.3}
    analysis = Analysis.load(
        "top", overrides={"chain": chain, "objects": {"jet_pt": 0, "jet_eta": 10}, "fits.main.window": [100, 350]}
    )
    spectra = filled(tmp_path, (300, 80.37), {"visible_masses": [91.0], "polarisation": 0.3}, 100_000)(analysis)
    assert fit(spectra, analysis).masses["top"].value == pytest.approx(300, rel=0.015)


def test_a_cascade_from_a_resonance_closes_only_with_free_boosts(tmp_path):
    spectra = filled(tmp_path, CASCADE, {"gamma": 1.5})("gluino")
    free, rigid = (
        fit(spectra, Analysis.load("gluino", overrides=MASSES_ALONE | {"fits.main.boosts": boosts}))
        for boosts in (None, "rigid")
    )
    assert_closes(free, CASCADE, 40)
    assert free.fits["main"].p_value > 0.001 > 1e6 * rigid.fits["main"].p_value


def test_near_the_pt_cut_the_errors_cover(tmp_path):
    # The sbottom's peak is at 50 GeV. With the acceptance held still, its error came out several times too small.
    masses, pulls = (1060, 443, 390), []
    for seed in range(4):
        spectra = fill(write_tree(tmp_path / "a.root", decay_events(masses, 20_000, seed)), "gluino")
        peak = fit(spectra, Analysis.load("gluino", overrides=MASSES_ALONE)).peaks["sbottom"]
        pulls.append((peak.value - 49.83) / peak.error)
    assert np.sqrt(np.mean(np.square(pulls))) < 1.8


@pytest.mark.parametrize(
    ("preset", "overrides", "message"),
    [
        ("gluino", {"chain.polarisation": 1.5}, "chain.polarisation"),
        ("gluino", {"chain.polarisation": [0.3, -0.3]}, "low below high"),
        ("gluino", {"chain.matrix_element": "contact_plus"}, "three-body"),
        ("gluino", {"chain.bodies": 3}, "two particles"),
        ("gluino", {"fits.main.shape": "three_body"}, "go together"),
        ("gluino-3body", {"chain.polarisation": 0.2}, "matrix element"),
        ("gluino-3body", {"chain.visible_masses": [80, 80]}, "visible_masses"),
    ],
)
def test_what_is_not_modelled_is_refused(preset, overrides, message):
    with pytest.raises(InputError, match=message):
        Analysis.load(preset, overrides=overrides)

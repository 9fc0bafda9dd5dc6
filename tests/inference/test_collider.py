"""Pairs at a lepton collider, against toy events that share no code with the fit."""

import pytest
from collider_events import lepton_energies, spectrum

import energypeak
from energypeak import Analysis, InputError

SLEPTONS = Analysis.load("sleptons", overrides={"fitter": "batched"})


def pull(mass, truth):
    low, high = mass.interval
    return (mass.value - truth) / (mass.value - low if mass.value > truth else high - mass.value)


@pytest.mark.parametrize(
    ("parent", "unseen", "options"),
    [
        (140, 95, {}),
        (140, 95, {"resolution": 0.03}),
        (140, 95, {"polarisation": 0.6}),
        (220, 60, {"resolution": 0.001}),
        (180, 160, {"radiation": 0.2}),
    ],
)
def test_both_masses_close(parent, unseen, options):
    result = energypeak.fit(spectrum(lepton_energies(parent, unseen, 10_000, 1, **options)), SLEPTONS)
    assert result.valid
    assert result.notices == []
    for name, truth in (("slepton", parent), ("neutralino", unseen)):
        assert result.masses[name].error < 1.5
        assert abs(pull(result.masses[name], truth)) < 3


def test_a_massless_particle_gets_an_upper_limit():
    result = energypeak.fit(spectrum(lepton_energies(200, 0, 3000, 2)), SLEPTONS)
    unseen = result.masses["neutralino"]
    assert unseen.value is None
    assert 0 < unseen.interval_95[1] < 40
    assert [notice.code for notice in result.notices] == ["upper_limit_only"]


def test_zfit_confirms_the_minimum(tmp_path):
    energies = spectrum(lepton_energies(140, 95, 5000, 3))
    batched = energypeak.fit(energies, SLEPTONS)
    result = energypeak.fit(energies, "sleptons", out=tmp_path)
    assert result.observables == ["peak_slepton", "slepton"]
    assert energypeak.Result.load(tmp_path / "result.json").masses == result.masses
    for name, mass in batched.masses.items():
        assert result.masses[name].value == pytest.approx(mass.value, abs=0.1 * mass.error)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"chain.known": {"neutralino": 95}}, "both masses are measured"),
        ({"chain.parents": 1}, "a pair of parents"),
        ({"chain.polarisation": 0.5}, "does not move the masses"),
        ({"fits.main.shape": "peak"}, "go together"),
        ({"fits.main.tail": "rising"}, "tail"),
        ({"blind": {"secret": "a few long words", "size": 5}}, "Set the window"),
    ],
)
def test_settings_that_would_be_ignored_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        Analysis.load("sleptons", overrides=overrides)

"""`energypeak.peak`, on decays that are made here."""

import awkward as ak
import hist
import numpy as np
import pandas as pd
import pytest
from shared_files import SharedFolder

from energypeak import Analysis, InputError, Result, fit, peak

PARENT, UNSEEN = 400.0, 150.0


def decays(count, seed, visible=0.0):
    """Lab energies and the sines of their angles to the beam, and the energy in the parent's frame."""
    random = np.random.default_rng(seed)
    energy = (PARENT**2 - UNSEEN**2 + visible**2) / (2 * PARENT)
    rapidity = random.gamma(4, 0.2, count)
    lab = energy * np.cosh(rapidity) + np.sqrt(energy**2 - visible**2) * np.sinh(rapidity) * random.uniform(
        -1, 1, count
    )
    return lab, np.sqrt(1 - random.uniform(-1, 1, count) ** 2), energy


def codes(result):
    return [notice.code for notice in result.notices]


ENERGIES, SINES, REST = decays(8000, 1)


@pytest.fixture(scope="module")
def plain():
    return peak(ENERGIES, unseen_mass=UNSEEN)


def test_three_lines_give_the_mass(plain):
    for found, truth in ((plain.peaks["parent"], REST), (plain.masses["parent"], PARENT)):
        assert abs(found.value - truth) < 3 * found.error < 0.04 * truth
    assert (plain.valid, plain.notices, plain.fitter) == (True, [], "batched")
    assert "parent" in plain._repr_html_()


def test_without_the_unseen_mass_there_is_only_the_peak(plain):
    result = peak(ENERGIES)
    assert (result.peaks, result.masses, result.assumed, result.notices) == (plain.peaks, {}, {}, [])
    assert "parent peak" in str(result)


def test_a_massive_particle():
    energies, _, rest = decays(8000, 2, visible=80.4)
    found = peak(energies, visible_mass=80.4).peaks["parent"]
    assert abs(found.value - rest) < 3 * found.error < 0.06 * rest


@pytest.mark.parametrize("form", [list, pd.Series, pd.DataFrame, ak.Array, lambda values: values[:, None]])
def test_every_kind_of_array(plain, form):
    assert peak(form(ENERGIES)).peaks == plain.peaks


@pytest.mark.parametrize(
    "energies",
    [hist.Hist.new.Reg(1000, 0, 5000).Double().fill(ENERGIES), ENERGIES.round(), 5 * (ENERGIES / 5).round()],
    ids=["hist", "whole GeV", "fives"],
)
def test_binned_and_rounded_energies(plain, energies):
    result, expected = peak(energies), plain.peaks["parent"]
    assert result.peaks["parent"].value == pytest.approx(expected.value, abs=0.6 * expected.error)
    assert "poor_fit" not in codes(result)


def test_the_unit_does_not_matter(plain):
    assert peak(ENERGIES / 1e4).peaks["parent"].value == pytest.approx(plain.peaks["parent"].value / 1e4, rel=2e-3)


def test_copies_within_an_event_add_no_precision(plain):
    expected = plain.peaks["parent"].error
    twice = np.repeat(ENERGIES, 2)
    assert peak(ak.unflatten(twice, 2)).peaks["parent"].error == pytest.approx(expected, rel=0.1)
    assert peak(twice).peaks["parent"].error == pytest.approx(expected / np.sqrt(2), rel=0.1)


def test_weights_of_entries_and_of_events(plain):
    """A weight of −1 cancels an entry."""
    junk = np.random.default_rng(1).normal(1.5 * REST, 30, 1000)
    weights = np.concatenate([np.ones(len(ENERGIES) + 1000), -np.ones(1000)])
    energies = np.concatenate([ENERGIES, junk, junk])
    for given in (energies, [[energy] for energy in energies]):
        found = peak(given, 7 * weights).peaks["parent"]
        assert found.value == pytest.approx(plain.peaks["parent"].value, abs=0.5 * found.error)
        assert plain.peaks["parent"].error < found.error < 1.5 * plain.peaks["parent"].error


@pytest.mark.parametrize(
    ("kept", "side"),
    [(ENERGIES > 0.7 * REST, "below"), (ENERGIES * SINES > 0.5 * REST, "below"), (ENERGIES < 2 * REST, "above")],
    ids=["least energy", "least pT", "greatest energy"],
)
def test_a_cut_is_noticed(kept, side):
    (notice,) = (item for item in peak(ENERGIES[kept]).notices if item.code == "spectrum_truncated")
    assert notice.values["side"] == side


def test_the_sharp_ends_of_one_boost_are_not_taken_for_cuts():
    assert "spectrum_truncated" not in codes(peak(np.random.default_rng(1).uniform(50, 200, 5000)))


def test_a_few_dozen_entries_are_pointed_out():
    assert "few_entries" in codes(peak(ENERGIES[:60]))


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((ENERGIES[:24],), {}, "too few entries, 24"),
        (([],), {}, "too few entries, 0"),
        (([*ENERGIES, None],), {}, "NaN or infinite, first in entry 8001"),
        ((-ENERGIES,), {}, "8000 of the 8000 energies are zero or negative"),
        ((np.full(100, 5.0),), {}, "every energy is 5"),
        ((ENERGIES.reshape(-1, 2),), {}, r"shape \(4000, 2\)"),
        (("energies.csv",), {}, "energypeak peak FILE"),
        ((3.5,), {}, "array of numbers"),
        ((["a"] * 50,), {}, "array of numbers"),
        ((ENERGIES, [1, 2]), {}, "do not match"),
        ((ENERGIES, -ENERGIES), {}, "weights do not add up"),
        ((ENERGIES,), {"visible_mass": 100}, "below the visible mass"),
        ((ENERGIES,), {"unseen_mass": -1}, "unseen_mass is -1"),
        ((ENERGIES,), {"visible_mass": "W"}, "visible_mass"),
    ],
)
def test_bad_input(arguments, keywords, message):
    with pytest.raises(InputError, match=message):
        peak(*arguments, **keywords)


def test_the_command_and_fit_take_a_file(plain, run, tmp_path):
    np.savetxt(tmp_path / "a.csv", np.column_stack([SINES, ENERGIES]), delimiter=",", header="sine,E")
    status, out, _ = run("peak", tmp_path / "a.csv", "--column", "E", "--unseen-mass", UNSEEN, "--out", tmp_path)
    assert (status, plain.masses["parent"]._text() in out, (tmp_path / "fit_main.png").exists()) == (0, True, True)
    assert Result.load(tmp_path / "result.json").masses == plain.masses
    top = Analysis.load("top", overrides={"fitter": "batched", "fits.main.window": [80, 400]})
    of_histogram = fit(hist.Hist.new.Reg(4000, 0, 4000).Double().fill(ENERGIES), top)
    assert fit(f"{tmp_path}/a.csv:E", top).peaks == of_histogram.peaks


def test_the_shared_lists_all_give_one_answer():
    top = Analysis.load("top", overrides={"fitter": "batched"})
    found = [fit(path, top).peaks["top"] for path in SharedFolder("cases").glob("list_of_energies/energies.*")]
    assert [item.value for item in found] == pytest.approx([found[0].value] * 4, abs=0.1 * found[0].error)


@pytest.mark.parametrize(
    ("chain", "message"),
    [({"particles": ["a"]}, "chain.particles"), ({"particles": ["a", "b"], "knwon": {}}, "Did you mean 'known'")],
)
def test_settings_in_python_are_refused_as_those_of_a_file_are(chain, message):
    with pytest.raises(InputError, match=f"^Analysis: .*{message}"):
        Analysis(chain=chain, fits={})

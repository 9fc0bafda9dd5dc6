"""One event gives several entries, so the errors are checked against whole events."""

import itertools

import hist
import numpy as np
import pytest
from toy_events import decay_events, write_tree
from toy_spectra import CENTRES, entry, exact, falling, peak, pulls, significance_of, table_of, top

from energypeak import Analysis, fill, toys
from energypeak._config.selection import Binning
from energypeak._results.binned import is_companion
from energypeak.processors._event_statistics import pair_histograms, subsample_histograms

WEIGHTS = {
    "even": lambda random, count: np.ones(count),
    "uneven": lambda random, count: random.lognormal(0, 0.7, count),
    "negative": lambda random, count: np.where(random.random(count) < 0.15, -1.0, 1.0),
}


def of_events(values, weights, name="energy", binning=Binning(max=300)):  # noqa: B008
    """`values` is (entry, event)."""
    every, edges = np.broadcast_to(weights, values.shape), np.arange(binning.bins + 1.0)
    histogram = hist.Hist.new.Var(edges).Weight().fill(values.ravel(), weight=every.ravel())
    return {name: histogram} | pair_histograms([(name, values, np.arange(len(weights)))], weights, binning)


@pytest.mark.parametrize("weighting", WEIGHTS)
def test_pairs_and_subsamples_against_an_event_loop(weighting):
    random = np.random.default_rng(1)
    events = [random.exponential(100, size) for size in random.integers(1, 5, 200)]
    weights, sizes, entries = WEIGHTS[weighting](random, 200), np.array(list(map(len, events))), 7 + 3 * np.arange(200)
    groups = [np.flatnonzero(sizes == size) for size in range(1, 5)]
    found = [("energy", np.transpose([events[at] for at in group]), group) for group in groups]
    pairs = pair_histograms(found, weights, Binning(max=300))["energy_pairs"]
    split = subsample_histograms(found, weights, entries, Binning(max=300))["energy_subsamples"]
    expected_pairs, expected_split = pairs.copy().reset(), split.copy().reset()
    for energies, weight, number in zip(events, weights, entries, strict=True):
        for one, other in itertools.permutations(energies, 2):
            expected_pairs.fill(one, other, weight=weight)
        expected_split.fill(number % 16, energies, weight=weight)
    for filled, expected in ((pairs, expected_pairs), (split, expected_split)):
        assert filled.values() == pytest.approx(expected.values())
        assert filled.variances() == pytest.approx(expected.variances())


def test_they_do_not_depend_on_the_chunks(tmp_path):
    path = write_tree(tmp_path / "top.root", decay_events((172.5, 80.37), 2000, seed=1))
    whole, pieces = (
        fill(path, top(systematics__jet_scale=0.02), chunk_size=size, executor="iterative").histograms["events"]
        for size in (2000, 333)
    )
    keys = list(filter(is_companion, whole))
    assert len(keys) == 10
    for key in keys:
        assert np.array_equal(whole[key].values(), pieces[key].values())


def twins(random, count, weighting):
    """Each event has one energy twice, so it is worth one entry and not two."""
    energies = random.choice(CENTRES, random.poisson(count), p=peak())
    return of_events(np.tile(energies, (2, 1)), WEIGHTS[weighting](random, len(energies)))


@pytest.mark.parametrize("weighting", WEIGHTS)
def test_fully_correlated_entries_on_independent_samples(weighting):
    random = np.random.default_rng(2)
    found = pulls([{"signal": entry(twins(random, 4000, weighting))} for _ in range(100)], top())
    assert (np.mean(found), np.std(found)) == (pytest.approx(0, abs=0.25), pytest.approx(1, abs=0.15))


def test_toys_have_the_correlation_too():
    histograms = twins(np.random.default_rng(3), 20_000, "even")
    with_pairs, without = (table_of({"signal": entry(h)}, top()) for h in (histograms, histograms["energy"]))
    assert with_pairs.error[0, 0] == pytest.approx(np.sqrt(2) * without.error[0, 0], rel=0.02)
    item = toys({"signal": entry(histograms)}, top(), n=500, workers=1).quantities["peak_top"]
    assert (item.spread, item.pull_width) == (pytest.approx(with_pairs.error[0, 0], rel=0.1), pytest.approx(1, abs=0.1))


def test_the_masses_profile_has_the_correlation():
    """Every event twice over, as one event of eight energies, holds no more than it did once."""
    jets = decay_events((1000, 500, 350), 8000, seed=1)["Jet"]
    energies, ones = np.array(jets.pt * np.cosh(jets.eta)).T, np.ones(8000)
    analysis = Analysis.load(
        "gluino", overrides={"fits.main": {"acceptance": False, "window": [60, 1500]}, "edge.use": "off"}
    )
    once, twice = (
        table_of({"signal": entry(of_events(np.tile(energies, (copies, 1)), ones, binning=Binning()))}, analysis)
        for copies in (1, 2)
    )
    assert twice.high - twice.low == pytest.approx(once.high - once.low, rel=0.03)


def test_the_significance_has_the_correlation():
    """Counting each energy twice would make it √2 larger. The signal's own pairs are taken out only roughly."""
    expected = 20_000 * falling() + 600 * peak()
    energies = np.repeat(CENTRES, np.round(expected).astype(int))

    def significance(copies):
        data = entry(of_events(np.tile(energies, (copies, 1)), np.ones(len(energies))))
        given = {"data": data, "background": exact(copies * 20_000 * falling(), 1e-4)}
        return significance_of(given, top()).local[0]

    assert 3 < significance(2) == pytest.approx(significance(1), rel=0.05)

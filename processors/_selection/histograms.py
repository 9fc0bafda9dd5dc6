"""The histograms of one region, for one set of selected events."""

from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.chain import Visible, spectrum_name
from energypeak._results.binned import ETA, PAIRS, PARTS, SUBSAMPLES
from energypeak.processors._selection.bins import stored_bins
from energypeak.processors._selection.companions import by_eta, pair_sums, part_sums, subsample_sums
from energypeak.processors._selection.controls import control_tallies
from energypeak.processors._selection.hook_outputs import Column
from energypeak.processors._selection.observables import DecayProducts, JetOrigins
from energypeak.processors._selection.particles import SelectedParticles
from energypeak.processors._selection.seen import Seen
from energypeak.processors._selection.tallies import Entries, Sums, Tally, Weighting


class RegionHistograms:
    """The selected events, sorted into the bins of each histogram, and ready to be summed under any weights.

    It starts with what every region has: the spectra, their slices in |η|, and the pair masses.
    """

    def __init__(self, seen: Seen, events: Array, analysis: Analysis) -> None:
        self._seen = seen
        self._events = events
        self._analysis = analysis
        self._particles = cache(lambda kind: SelectedParticles(seen, kind, events))
        self._tallies: dict[str, Tally] = {}
        self._spectra: dict[str, Tally] = {}
        self._etas: dict[str, Array] = {}  # of each spectrum's entries

        for kind in _kinds_with_spectra(analysis):
            self._add_spectrum(kind)
        self._products = DecayProducts(self._particles, analysis.chain) if analysis.chain.has_edge else None
        if self._products:
            self._add(self._products.pair_masses())

    def add_checks_of_the_decay(self) -> None:
        if self._products:
            self._add(self._products.sums_of_four_bjets(self._seen, self._events))

    def add_truth(self, origin: Array) -> None:
        """`origin` is each jet's place in its decay chain."""
        truth = JetOrigins.of(self._particles("bjet"), origin)
        if "energy" in self._spectra:
            for step in (1, 2):
                name = f"energy_step{step}"
                bins = stored_bins(name, self._analysis.binning)
                self._tallies[name] = self._spectra["energy"].part(truth.step == step, bins)
        if self._products:
            self._add(self._products.correct_pair_masses(truth))

    def add_met(self) -> None:
        met = Entries(self._seen.missing_pt(self._events), np.arange(len(self._events)))
        self._add([("met", met)])

    def add_controls(self, columns: Mapping[str, Column]) -> None:
        self._tallies.update(control_tallies(self._seen, self._events, self._particles, columns, self._analysis))

    def summed(self, weighting: Weighting) -> dict[str, Sums]:
        return {key: tally.summed(weighting) for key, tally in self._tallies.items()}

    def pairs(self, weighting: Weighting) -> dict[str, Sums]:
        """The `_pairs` companion of each spectrum that has entries."""
        binning = self._analysis.binning
        return {name + PAIRS: pair_sums(spectrum, weighting, binning) for name, spectrum in self._spectra.items()}

    def subsamples(self, weights: Array, entry_numbers: Array) -> dict[str, Sums]:
        """The `_subsamples` and `_parts` companions of each spectrum that has entries."""
        binning = self._analysis.binning
        sums = {}
        for name, spectrum in self._spectra.items():
            sums[name + SUBSAMPLES] = subsample_sums(spectrum, weights, entry_numbers, binning)
            sums[name + PARTS] = part_sums(spectrum, self._etas[name], weights, entry_numbers, binning)
        return sums

    def _add_spectrum(self, kind: Visible) -> None:
        name = spectrum_name(kind)
        particles = self._particles(kind)
        self._add([(name, particles.entries(particles.energy))])
        spectrum = self._tallies[name]
        self._tallies[name + ETA] = by_eta(spectrum, particles.eta)
        if len(spectrum.cells):
            self._spectra[name] = spectrum
            self._etas[name] = particles.eta

    def _add(self, named_entries: Iterable[tuple[str, Entries]]) -> None:
        for name, entries in named_entries:
            self._tallies[name] = Tally.of(stored_bins(name, self._analysis.binning), entries)


def _kinds_with_spectra(analysis: Analysis) -> list[Visible]:
    """The chain's kinds; and the b jets of any analysis that reads jets."""
    bjets = ["bjet"] if analysis._needs().jets else []
    return list(dict.fromkeys([*bjets, *analysis.chain.emitted]))

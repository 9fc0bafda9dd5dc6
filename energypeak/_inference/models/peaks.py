"""The model of independent peaks: each has its own position, width and yield."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.models.background_shape import entries_parameter
from energypeak._inference.models.mass_space import Order
from energypeak._inference.models.peak_scan import HeaviestMinimum, PeakScan, held_inside, smooth_restarts
from energypeak._inference.models.spectrum import Measured, SpectrumModel
from energypeak._inference.numerics.minimiser import minimise, multistart, pruned_multistart
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Restarts
from energypeak._physics.solving import solve
from energypeak._results.binned import Binned
from energypeak.zfit_models._lab_frame import two_body
from energypeak.zfit_models._likelihood import Likelihood, Parameter, Term
from energypeak.zfit_models._registry import formula_named
from energypeak.zfit_models._shape import Formula
from energypeak.zfit_models._shapes.boosts import boost_profile

# Widths are given as w, which is about 1/σ² in log E.
_WIDEST = 0.3
_WIDEST_FREE = 0.1  # bends can make F narrower than its w says
_NARROWEST_ALONE = 2000.0
_NARROWEST_AMONG_OTHERS = 40.0  # beside other terms, a narrower peak would only chase the fluctuation of a few bins
_STEEPEST_TAIL = 50.0  # e-folds
_TAIL_ENTRIES = "entries_of_tail"


class _Arrangement(NamedTuple):
    """A start, told by what the spectrum's peaks might look like. Pairs are for the lowest and the highest peak."""

    quantiles: tuple[float, float]
    share: float  # the lowest peak's, of the entries; with a tail, that of all the peaks
    widths: tuple[float, float]
    tail_folds: float = 0.0


_ONE_PEAK = (_Arrangement((0.3, 0.3), 0.5, (4, 4)),)
# These lie along the valley: from a narrow low peak on a broad one, to a broad peak with a bump on its side.
_SEVERAL_PEAKS = (
    _Arrangement((0.1, 0.65), 0.8, (2.5, 5)),
    _Arrangement((0.08, 0.45), 0.8, (1.5, 8)),
    _Arrangement((0.03, 0.33), 0.1, (7, 1.8)),
    _Arrangement((0.2, 0.75), 0.96, (1, 20)),
)


def _beside_a_tail(tail: str) -> tuple[_Arrangement, ...]:
    quantiles = (0.5, 0.8) if tail == "falling" else (0.02, 0.4)
    return (
        _Arrangement(quantiles, 0.8, (5, 5), 5),
        _Arrangement(quantiles, 0.35, (15, 15), 1),
        _Arrangement(quantiles, 0.98, (3.5, 3.5), 30),
    )


def _grid_of_arrangements() -> Iterator[_Arrangement]:
    places = ((0.03, 0.35), (0.15, 0.6), (0.3, 0.9), (0.7, 0.95))
    shares = (0.05, 0.5, 0.95)
    widths = ((4, 4), (1.2, 25), (25, 1.2))
    for quantiles, share, width in itertools.product(places, shares, widths):
        yield _Arrangement(quantiles, share, width, 3)


def _fits_the_same(one: Likelihood, other: Likelihood) -> bool:
    """Whether they have the same parameters and the same data."""
    return one.model.index == other.model.index and np.array_equal(one.counts, other.counts)


@dataclass(frozen=True, eq=False)
class PeakModel(SpectrumModel):
    """One or more peaks, and perhaps the tail of another.

    Its coordinates are a block for each peak, from the lowest up, of its entries, its position and the rest of its
    shape. The tail's entries and slope follow.
    """

    holds_masses = False

    @property
    def yields(self) -> tuple[str, ...]:
        return tuple(f"entries_{particle}" for particle in self.settings.peaks)

    @property
    def signal_entries(self) -> tuple[str, ...]:
        return (*self.yields, _TAIL_ENTRIES) if self.settings.tail else self.yields

    @property
    def vital(self) -> tuple[str, ...]:
        return tuple(f"peak_{particle}" for particle in self.settings.peaks)

    def minimise(self, measured: Measured, order: Order = None, *, thorough: bool = False) -> Minimum:
        likelihood = self.likelihood(measured)
        if self._is_one_free_peak and self.nominal and _fits_the_same(likelihood, self.nominal.likelihood):
            # A variation so stays with the same solution and the same knots, and its shift is its own.
            found = minimise(likelihood, self.nominal.coordinates, likelihood.model.limits, np.zeros(1, dtype=int))
            return Minimum.at(likelihood, found)
        if self._is_one_free_peak:
            signal = self._in_true_energy(self.without_background(measured.channels[0]))
            mass = self._visible_mass(self.settings.peaks[0])
            scan = PeakScan(likelihood, signal, mass, self.freedom.bends, self._stacked_starts)
            minimum = scan.minimum(thorough=thorough)
            # A detector moves the peak, and a massive particle's spectrum can begin above it.
            return minimum if self.kernels or isinstance(minimum, HeaviestMinimum) else held_inside(minimum, self.edges)
        limits = likelihood.model.limits
        starts = self.starts(measured.channels[0], thorough=thorough)
        if thorough:
            best = multistart(likelihood, starts, limits, scouting=5, keep=len(starts))
        else:
            best = pruned_multistart(likelihood, starts, limits)
        if len(self.settings.peaks) > 1:
            best = minimise(likelihood, self._lowest_first(best.coordinates), limits, np.arange(likelihood.rows))
        return Minimum.at(likelihood, best)

    def _in_true_energy(self, signal: Binned) -> Binned:
        """Roughly, for the starts: a detector sees a share of each energy, which for a tau is about a half."""
        kernel = self.kernels.get(None)
        if kernel is None:
            return signal
        energies, (weights,) = kernel.folding(self.edges)
        nearest = np.abs(energies - np.clip(kernel.expansion_point[0], *self.edges[[0, -1]])).argmin()
        if weights[nearest].sum() <= 0:
            return signal
        share = np.average(signal.centres, weights=weights[nearest]) / energies[nearest]
        return replace(signal, edges=signal.edges / share)

    def restarts(self, minimum: Minimum) -> Restarts | None:
        """Several terms can trade places, and free boosts have several forms. Only a single fit is worth a search."""
        if len(minimum.ok) > 1 or isinstance(minimum, HeaviestMinimum):  # whose lighter solutions are known already
            return None
        if self._is_one_free_peak:
            return smooth_restarts(minimum, self.freedom.bends)
        if not self._has_several_terms:
            return None
        columns = [minimum.model.index[name] for name in self.vital]

        def in_order(points: Array) -> Array:
            return np.asarray((np.diff(points[:, columns]) > 0).all(axis=1))

        return Restarts(self.starts(minimum.likelihood.data[0], thorough=True)[:, 0], in_order)

    def masses_at(self, rest_frame: Array) -> tuple[float, ...] | None:
        no_edge = np.nan
        solved = solve("known", np.array([[*rest_frame, no_edge]]), np.zeros((1, 2, 2)), self.chain)
        masses = dict(zip(solved.particles, solved.values[0], strict=True)) | self.chain.known
        return tuple(float(masses[name]) for name in self.chain.particles) if solved.physical[0] else None

    def likelihood(self, measured: Measured) -> Likelihood:
        parameters: list[Parameter] = []
        terms = []
        constraints = list(measured.constraints)
        for particle, entries in zip(self.settings.peaks, self.yields, strict=True):
            step = self.chain.decaying.index(particle)
            mass = self._visible_mass(particle)
            constraints += self.freedom.constraints(self._formula, suffix=f"_{particle}")
            of_shape = self._shape_parameters(particle, mass)
            parameters += [entries_parameter(entries, self.total), *of_shape]
            shape = two_body(self._formula, mass, self.polarisation if step == 0 else 0.0)
            arguments = tuple(parameter.name for parameter in of_shape)
            terms.append(Term(f"{particle} decay", shape, entries, arguments, self.kernels.get(None)))
        if self.settings.tail:
            slope = Parameter("t", 0.0, self._tail_slope(_STEEPEST_TAIL))
            parameters += [entries_parameter(_TAIL_ENTRIES, self.total), slope]
            tail = formula_named(f"{self.settings.tail}_tail")
            terms.append(Term("tail of the other peak", tail, _TAIL_ENTRIES, (slope.name,)))
        return self._with_background(parameters, terms, measured.channels, constraints)

    def starts(self, spectrum: Binned, *, thorough: bool = False) -> Array:
        """(start, row, coordinate)."""
        signal = self.without_background(spectrum)
        if self.settings.tail:
            arrangements = _beside_a_tail(self.settings.tail)
        else:
            arrangements = _SEVERAL_PEAKS if len(self.settings.peaks) > 1 else _ONE_PEAK
        if thorough:
            arrangements += tuple(_grid_of_arrangements())
        return self._stacked_starts([self._start(signal, arrangement) for arrangement in arrangements])

    @property
    def _has_several_terms(self) -> bool:
        return len(self.signal_entries) > 1

    @property
    def _is_one_free_peak(self) -> bool:
        return self.freedom.bends > 0 and not self._has_several_terms

    def _visible_mass(self, particle: str) -> float:
        return self.chain.emitted_masses[self.chain.decaying.index(particle)] if self.massive else 0.0

    @property
    def _formula(self) -> Formula:
        # A detector brings energies from far outside the window into it, so under one the paper's peak needs F's tail.
        needs_tail = self.kernels and self.settings.shape == "peak"
        if self.freedom.bends or needs_tail:
            return boost_profile(self.freedom.bends)
        return formula_named(str(self.settings.shape))

    def _shape_parameters(self, particle: str, visible_mass: float) -> list[Parameter]:
        formula = self._formula
        narrowest = _NARROWEST_AMONG_OTHERS if self._has_several_terms else _NARROWEST_ALONE
        widest = _WIDEST_FREE if self.freedom.bends else _WIDEST
        widths = [self._shape_coordinates(w)[0] for w in (widest, narrowest)]
        lowest = max(self.edges[0] / 8, 1.001 * visible_mass)
        limits = {
            "peak": (np.log(lowest), np.log(2 * self.edges[-1])),
            formula.parameters[1]: (min(widths), max(widths)),
            **formula.limits,
        }
        return [
            Parameter(f"{name}_{particle}", *limits[name], name in formula.logarithmic) for name in formula.parameters
        ]

    def _shape_coordinates(self, w: float) -> list[float]:
        """The coordinates that follow the position of a peak whose variance in log E is 1/w."""
        formula = self._formula
        values = zip(formula.parameters[1:], formula.start(w), strict=True)
        return [float(np.log(value)) if name in formula.logarithmic else value for name, value in values]

    def _tail_slope(self, folds: float) -> float:
        """The t for which the tail changes by that many e-folds over the window's scale."""
        return float(folds / self.edges[-1] if self.settings.tail == "falling" else folds * self.edges[0])

    def _start(self, signal: Binned, arrangement: _Arrangement) -> list[Array | float]:
        count = len(self.settings.peaks)
        total = signal.values.sum(axis=1)
        positions = np.log(signal.quantiles(np.linspace(*arrangement.quantiles, count))).T
        widths = np.linspace(*arrangement.widths, count)
        if self.settings.tail:
            shares = np.full(count, arrangement.share / count)
        else:
            shares = np.linspace(arrangement.share, 1 - arrangement.share, count)
            shares /= shares.sum()
        start: list[Array | float] = []
        for position, share, w in zip(positions, shares, widths, strict=True):
            start += [total * share, position, *self._shape_coordinates(w)]
        if self.settings.tail:
            start += [total * (1 - arrangement.share), self._tail_slope(arrangement.tail_folds)]
        return start

    def _lowest_first(self, coordinates: Array) -> Array:
        """The same point with its peaks in rising order, which is how the settings name them."""
        count = len(self.settings.peaks)
        block = 1 + len(self._formula.parameters)
        blocks = coordinates[:, : count * block].reshape(-1, count, block)
        rising = np.argsort(blocks[:, :, 1], axis=1)
        ordered = np.take_along_axis(blocks, rising[:, :, None], axis=1)
        return np.hstack([ordered.reshape(-1, count * block), coordinates[:, count * block :]])

"""The edge is the end of the spectrum of `edge_mass`: a step for a cascade, and a fading end for a three-body decay.

The bins are laid so that the step falls in the middle of one. How full that bin is then measures the
edge with an ordinary Poisson error, which a likelihood with a kink at a bin's border would not have.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from energypeak._arrays import Array
from energypeak._inference.models.background_shape import entries_parameter
from energypeak._inference.numerics.minimiser import minimise, multistart
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import Binned
from energypeak._thresholds import (
    BLURRED_EDGE,
    COARSEST_EDGE_BIN,
    FADING_END_FOUND_CHI2,
    STEEPEST_FADE,
    STEP_FOUND_CHI2,
)
from energypeak.zfit_models._likelihood import Channel, Constraint, Likelihood, Model, Parameter, Term
from energypeak.zfit_models._shape import Formula
from energypeak.zfit_models._shapes.curve import SHAPE as CURVE
from energypeak.zfit_models._shapes.fade import SHAPE as FADE
from energypeak.zfit_models._shapes.step import SHAPE as STEP

_COARSE_BIN = 0.01  # of a mass near the edge: wider bins are split
_FINE_BIN = 0.002  # into bins of this width
_MOST_BINS = 5000
_AXIS = np.arange(-14.5, 10.0)  # in bins, from the one that holds the step
_SIDEBAND = 0.06  # of the mass, on each side of a candidate
_SMOOTH_RATIOS = (1.2, 2.0, 4.0)  # falls between sidebands that a spectrum without a step might have
_OFF_CENTRE = 2.5  # errors: a step farther than this from the middle of its bin has the bins laid again
_SHARP = np.log(0.08)  # in bins: a resolution too fine to matter


@dataclass(frozen=True)
class Ending:
    """An ending is one way in which the spectrum can stop, with what its fit needs to know."""

    shape: Formula
    softness: Parameter  # the shape's parameter after its position
    starts: tuple[float, float]  # of the softness
    expected: Constraint  # a weak one, on the softness
    bin_fraction: float  # of the edge
    found_chi2: float  # by which it must beat a smooth curve
    least_error: float  # relative


STEP_ENDING = Ending(
    STEP,
    Parameter("sigma", _SHARP - 2, np.log(6.0), logarithmic=True),
    (_SHARP, 0.0),
    Constraint({"sigma": 1.0}, _SHARP, 1.5),
    bin_fraction=0.015,
    found_chi2=STEP_FOUND_CHI2,
    least_error=0.0,
)
FADING_ENDING = Ending(
    FADE,
    Parameter("power", np.log(0.1), np.log(4.0), logarithmic=True),
    (np.log(0.5), np.log(1.5)),
    Constraint({"power": 1.0}, 0.0, 1.0),
    bin_fraction=0.022,
    found_chi2=FADING_END_FOUND_CHI2,
    least_error=0.006,  # where the end meets a bin's border, the curvature promises too much
)


@dataclass(frozen=True)
class EdgeFit:
    """The measured edge of each row. Every array is (row)."""

    value: Array  # GeV
    error: Array  # GeV
    resolution: Array  # GeV
    step_chi2: Array  # by which the ending beats a smooth curve
    found: Array
    fitted: Minimum  # on an axis that counts bins from `centre`
    centre: Array  # GeV
    bin_width: Array  # GeV
    coarse: Array | bool = False  # the stored bin at the step is too wide to place it

    @property
    def sharp(self) -> Array:
        sharp: Array = self.found & (self.resolution < BLURRED_EDGE * self.value)
        return sharp


def fit_edge(data: Binned, ending: Ending = STEP_ENDING) -> EdgeFit:
    """Fit each row's edge. Coarse or uneven bins are split first, so the step's place in its bin is partly assumed."""
    widths = np.diff(data.edges)
    near_the_edge = float(np.median(data.quantiles(np.array([0.9]))))
    fine_width = _FINE_BIN * near_the_edge
    if np.allclose(widths, widths[0]) and widths[0] < _COARSE_BIN * near_the_edge:
        return _fit_even(data, ending)

    start = data.edges[0]
    stop = min(data.edges[-1], start + _MOST_BINS * fine_width)
    bins = max(round((stop - start) / fine_width), 1)
    fit = _fit_even(data.spread(np.linspace(start, stop, bins + 1)), ending)
    stored_bin = np.clip(np.searchsorted(data.edges, fit.value) - 1, 0, len(widths) - 1)
    width = widths[stored_bin]
    coarse = width > COARSEST_EDGE_BIN * fit.value
    error = np.hypot(fit.error, width / np.sqrt(12))  # the step may lie anywhere in that bin
    return replace(fit, error=error, found=fit.found & ~coarse, coarse=coarse)


class _RunningSums:
    """An evenly binned histogram, as its sums (row, border) below each border, so that any bins can be laid on it."""

    def __init__(self, data: Binned) -> None:
        self.edges = data.edges
        self.width = data.edges[1] - data.edges[0]
        self.values = np.cumsum(np.pad(data.values, ((0, 0), (1, 0))), axis=1)
        self.variances = np.cumsum(np.pad(data.variances, ((0, 0), (1, 0))), axis=1)

    def between(self, rows: Array, borders: Array) -> Binned:
        """These rows' contents between their own `borders` (row, border), on the fit's axis."""
        values = np.diff(self.values[rows[:, None], borders], axis=1)
        variances = np.diff(self.variances[rows[:, None], borders], axis=1)
        return Binned(_AXIS, values, variances)


def _fit_even(data: Binned, ending: Ending) -> EdgeFit:
    """Fit near each candidate for the step, and then once more near the best of them."""
    sums = _RunningSums(data)
    rows = np.arange(len(data.values))
    candidates = _candidates(data, sums)

    # The candidates mostly coincide, and each is fitted once.
    pairs = [np.tile(rows, len(candidates)), candidates.ravel()]
    (trial_rows, trial_borders), trial_of = np.unique(pairs, axis=1, return_inverse=True)
    trial_of = trial_of.reshape(candidates.shape)
    trials = _fit_near(sums, ending, trial_rows, trial_borders, None)
    merit = np.where(trials.fitted.ok, trials.step_chi2, -1)
    best = trial_of[merit[trial_of].argmax(axis=0), rows]

    # Bins that followed every fitted value would feed its fluctuation back into it.
    tolerance = np.minimum(_OFF_CENTRE * trials.error + sums.width / 2, trials.bin_width / 3)
    is_centred = np.abs(trials.value - trials.centre) < tolerance
    fitted_position = (trials.value - data.edges[0]) / sums.width
    position = np.where(is_centred, trial_borders, fitted_position)[best]
    return _fit_near(sums, ending, rows, position, trials.fitted.coordinates[best])


def _candidates(data: Binned, sums: _RunningSums) -> Array:
    """The stored border (smooth fall, row) at which the spectrum drops most significantly faster than each fall."""
    last_filled = int(np.flatnonzero(data.values.any(axis=0)).max(initial=0))
    borders = np.arange(1, last_filled + 2)
    sideband = np.maximum(np.round(_SIDEBAND * data.edges[borders] / sums.width).astype(int), 3)  # in stored bins
    first = np.maximum(borders - sideband, 0)
    last = np.minimum(borders + sideband, len(data.edges) - 1)
    below = np.maximum(sums.values[:, borders] - sums.values[:, first], 0)
    above = np.maximum(sums.values[:, last] - sums.values[:, borders], 0)

    # Each score is a binomial log-likelihood ratio: the sidebands' own shares against those of the smooth fall.
    either = below + above
    saturated = xlogy(below, below) + xlogy(above, above) - xlogy(either, either)
    scores = []
    for ratio in _SMOOTH_RATIOS:
        score = saturated - below * np.log(ratio) + either * np.log(1 + ratio)
        scores.append(np.where(below > ratio * above, score, 0))
    found: Array = borders[np.argmax(scores, axis=2)]
    return found


def _fit_near(sums: _RunningSums, ending: Ending, rows: Array, position: Array, earlier: Array | None) -> EdgeFit:
    """Lay bins around each `position`, which counts stored bins, and fit the ending in them."""
    merged = np.maximum(np.round(ending.bin_fraction * (position + sums.edges[0] / sums.width)), 3)
    middle = np.round(position - merged / 2) + merged / 2
    borders = np.round(middle[:, None] + merged[:, None] * _AXIS).astype(int)
    borders = np.clip(borders, 0, len(sums.edges) - 1)
    fitted, step_chi2 = _fit_window(sums.between(rows, borders), ending, earlier)

    centre = sums.edges[0] + middle * sums.width
    width = merged * sums.width
    axis_goes_on = borders[:, -1] > borders[:, -4]  # or else the histogram's own end would pass for a step
    found = fitted.ok & (step_chi2 > ending.found_chi2) & ~fitted.is_at_limit("position") & axis_goes_on
    return EdgeFit(
        value=centre + fitted.value("position") * width,
        error=np.hypot(fitted.error("position") * width, ending.least_error * centre),
        resolution=fitted.value("sigma") * width if ending is STEP_ENDING else _blur(fitted) * centre,
        step_chi2=step_chi2,
        found=found,
        fitted=fitted,
        centre=centre,
        bin_width=width,
    )


def _fit_window(window: Binned, ending: Ending, earlier: Array | None) -> tuple[Minimum, Array]:
    """The fit with the ending, and the Δχ² by which it beats a smooth curve. `earlier` coordinates give a start."""
    total = np.maximum(window.values.sum(axis=1), 1e-12)
    level_beyond = window.values[:, _AXIS[:-1] > 3].mean(axis=1)
    background = np.clip(level_beyond * (len(_AXIS) - 1), 0, 0.9 * total)
    step, smooth = _likelihoods(window, ending, float(total.max()))

    zero = np.zeros(len(total))
    smooth_start = np.column_stack([total - background, zero, zero, background, zero])
    starts = np.array([np.column_stack([smooth_start, zero, zero + softness]) for softness in ending.starts])
    if earlier is not None:
        starts[1, :, -1] = earlier[:, -1]
    best = multistart(step, starts, step.model.limits, scouting=3, keep=1)
    # The observed curvature is often not definite in the parameters that a step leaves nearly undetermined.
    fitted = Minimum.at(step, best, fisher=True)
    rows = np.arange(len(total))
    without = minimise(smooth, smooth_start, smooth.model.limits, rows, iterations=30, tolerance=0.05)
    return fitted, 2 * (without.loss - fitted.loss)


def _blur(fading: Minimum) -> Array:
    """A fading end has no resolution of its own, but smearing passes for a power that no matrix element gives."""
    return np.where(fading.value("power") > STEEPEST_FADE, 2 * BLURRED_EDGE, 0.0)


def _likelihoods(window: Binned, ending: Ending, total: float) -> tuple[Likelihood, Likelihood]:
    """The likelihoods with the ending, and with a smooth curve in its place."""
    shared = (
        entries_parameter("entries", total),
        Parameter("slope", -1.0, 1.0),
        Parameter("curvature", -0.1, 0.1),
        entries_parameter("entries_background", total),
        Parameter("slope_background", -1.0, 1.0),
    )
    own = (Parameter("position", -4.0, 4.0), ending.softness)
    background = Term("background", CURVE, "entries_background", ("slope_background", 0.0))
    stepped = Term("signal", ending.shape, "entries", ending.shape.parameters)
    curve = Term("signal", CURVE, "entries", ("slope", "curvature"))
    # Weak constraints hold what a sharp step with no background leaves undetermined.
    gentle_slope = Constraint({"slope_background": 1.0}, 0.0, 0.1)
    with_ending = Model(shared + own, (Channel(_AXIS, (stepped, background)),))
    without = Model(shared, (Channel(_AXIS, (curve, background)),))
    return (
        Likelihood(with_ending, [window], [gentle_slope, ending.expected]),
        Likelihood(without, [window], [gentle_slope]),
    )

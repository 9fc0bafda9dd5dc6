"""The edge, from the step that ends the spectrum of `edge_mass`; a three-body decay's spectrum fades out instead.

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
from energypeak._thresholds import BLURRED_EDGE, COARSEST_EDGE_BIN, FADING_END_FOUND_CHI2, STEP_FOUND_CHI2
from energypeak.zfit_models._likelihood import Channel, Constraint, Likelihood, Model, Parameter, Term
from energypeak.zfit_models._shape import Formula
from energypeak.zfit_models._shapes.curve import SHAPE as CURVE
from energypeak.zfit_models._shapes.fade import SHAPE as FADE
from energypeak.zfit_models._shapes.step import SHAPE as STEP

_FINE_BIN, _COARSE_BIN = 0.002, 0.01  # of a mass near the edge: what bins are split into, and from what width
_MOST_BINS = 5000
_AXIS = np.arange(-14.5, 10.0)  # in bins, from the one that holds the step
_SIDEBAND = 0.06  # of the mass, on each side of a candidate
_SMOOTH_RATIOS = (1.2, 2.0, 4.0)  # falls between sidebands that a spectrum without a step might have
_OFF_CENTRE = 2.5  # errors: a step farther than this from the middle of its bin has the bins laid again
_SHARP = np.log(0.08)  # in bins: a resolution too fine to matter
_STEEPEST_POWER = 3.5


@dataclass(frozen=True)
class Ending:
    """How the spectrum ends: a shape, and the parameter after its position, with two starts and a weak constraint."""

    shape: Formula
    softness: Parameter
    starts: tuple[float, float]
    expected: Constraint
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
    value: Array
    error: Array
    resolution: Array
    step_chi2: Array
    found: Array
    fitted: Minimum
    centre: Array
    bin_width: Array
    coarse: Array | bool = False  # the stored bin at the step is too wide to place it

    @property
    def sharp(self) -> Array:
        sharp: Array = self.found & (self.resolution < BLURRED_EDGE * self.value)
        return sharp


def fit_edge(data: Binned, ending: Ending = STEP_ENDING) -> EdgeFit:
    """Coarse or uneven bins are split into fine ones. Where in its bin the step lies is then partly assumed."""
    widths = np.diff(data.edges)
    fine = _FINE_BIN * float(np.median(data.quantiles(np.array([0.9]))))
    if np.allclose(widths, widths[0]) and widths[0] < _COARSE_BIN / _FINE_BIN * fine:
        return _fit_even(data, ending)
    start, stop = data.edges[0], min(data.edges[-1], data.edges[0] + _MOST_BINS * fine)
    found = _fit_even(data.spread(np.linspace(start, stop, max(round((stop - start) / fine), 1) + 1)), ending)
    width = widths[np.clip(np.searchsorted(data.edges, found.value) - 1, 0, len(widths) - 1)]
    coarse = width > COARSEST_EDGE_BIN * found.value
    return replace(found, error=np.hypot(found.error, width / np.sqrt(12)), found=found.found & ~coarse, coarse=coarse)


def _fit_even(data: Binned, ending: Ending) -> EdgeFit:
    running = [np.cumsum(np.pad(content, ((0, 0), (1, 0))), axis=1) for content in (data.values, data.variances)]
    rows = np.arange(len(data.values))
    candidates = _candidates(data, running[0])
    # The candidates mostly coincide, and each is fitted once.
    (row, border), trial_of = np.unique(
        [np.tile(rows, len(candidates)), candidates.ravel()], axis=1, return_inverse=True
    )
    trials, trial_of = _fit_near(data, ending, running, row, border, None), trial_of.reshape(candidates.shape)
    best = trial_of[np.where(trials.fitted.ok, trials.step_chi2, -1)[trial_of].argmax(axis=0), rows]
    # Bins that followed every fitted value would feed its fluctuation back into it.
    stored = data.edges[1] - data.edges[0]
    centred = (
        np.abs(trials.value - trials.centre) < np.minimum(_OFF_CENTRE * trials.error + stored / 2, trials.bin_width / 3)
    )[best]
    position = np.where(centred, border[best], (trials.value[best] - data.edges[0]) / stored)
    return _fit_near(data, ending, running, rows, position, trials.fitted.coordinates[best])


def _candidates(data: Binned, running: Array) -> Array:
    """For each assumed smooth fall, the stored edge at which the spectrum drops most significantly faster."""
    last = int(np.flatnonzero(data.values.any(axis=0)).max(initial=0))
    borders = np.arange(1, last + 2)
    reach = np.maximum(np.round(_SIDEBAND * data.edges[borders] / (data.edges[1] - data.edges[0])).astype(int), 3)
    below = np.maximum(running[:, borders] - running[:, np.maximum(borders - reach, 0)], 0)
    above = np.maximum(running[:, np.minimum(borders + reach, len(data.edges) - 1)] - running[:, borders], 0)
    either = below + above
    saturated = xlogy(below, below) + xlogy(above, above) - xlogy(either, either)
    scores = [
        np.where(below > ratio * above, saturated - below * np.log(ratio) + either * np.log(1 + ratio), 0)
        for ratio in _SMOOTH_RATIOS
    ]
    found: Array = borders[np.argmax(scores, axis=2)]
    return found


def _fit_near(
    data: Binned, ending: Ending, running: list[Array], rows: Array, position: Array, earlier: Array | None
) -> EdgeFit:
    """`position` is in stored bins."""
    stored = data.edges[1] - data.edges[0]
    merged = np.maximum(np.round(ending.bin_fraction * (position + data.edges[0] / stored)), 3)
    centre = np.round(position - merged / 2) + merged / 2
    index = np.clip(np.round(centre[:, None] + merged[:, None] * _AXIS).astype(int), 0, len(data.edges) - 1)
    window = Binned(_AXIS, *(np.diff(content[rows[:, None], index], axis=1) for content in running))
    total = np.maximum(window.values.sum(axis=1), 1e-12)
    beyond = np.clip(window.values[:, _AXIS[:-1] > 3].mean(axis=1) * (len(_AXIS) - 1), 0, 0.9 * total)

    step, smooth = _likelihoods(window, ending, float(total.max()))
    zero, everyone = np.zeros(len(rows)), np.arange(len(rows))
    starts = [np.column_stack([total - beyond, zero, zero, beyond, zero, zero, zero + s]) for s in ending.starts]
    if earlier is not None:
        starts[1][:, 6] = earlier[:, 6]
    # The observed curvature is often not definite in the parameters that a step leaves nearly undetermined.
    fitted = Minimum.at(step, multistart(step, np.array(starts), step.model.limits, scouting=3, keep=1), fisher=True)
    without = minimise(smooth, starts[0][:, :5], smooth.model.limits, everyone, iterations=30, tolerance=0.05)
    step_chi2 = 2 * (without.loss - fitted.loss)
    centre, width = data.edges[0] + centre * stored, merged * stored
    return EdgeFit(
        value=centre + fitted.value("position") * width,
        error=np.hypot(fitted.error("position") * width, ending.least_error * centre),
        resolution=fitted.value("sigma") * width if ending is STEP_ENDING else _blur(fitted) * centre,
        step_chi2=step_chi2,
        found=fitted.ok
        & (step_chi2 > ending.found_chi2)
        & ~fitted.is_at_limit("position")
        & (index[:, -1] > index[:, -4]),
        fitted=fitted,
        centre=centre,
        bin_width=width,
    )


def _blur(fading: Minimum) -> Array:
    """A fading end has no resolution of its own, but smearing passes for a power that no matrix element gives."""
    return np.where(fading.value("power") > _STEEPEST_POWER, 2 * BLURRED_EDGE, 0.0)


def _likelihoods(window: Binned, ending: Ending, total: float) -> tuple[Likelihood, Likelihood]:
    """With the step, and without."""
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
    # Weak constraints on what a sharp step with no background leaves undetermined.
    gentle_slope, sharp = Constraint({"slope_background": 1.0}, 0.0, 0.1), ending.expected
    return (
        Likelihood(Model(shared + own, (Channel(_AXIS, (stepped, background)),)), [window], [gentle_slope, sharp]),
        Likelihood(Model(shared, (Channel(_AXIS, (curve, background)),)), [window], [gentle_slope]),
    )

"""One histogram that a user made → its entries against an energy in GeV."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._config.reading import Input
from energypeak._errors import InputError

_LARGEST_LOG = 12.0  # no axis in GeV ends below this, and none in log E above it
_EVEN = 1.02  # the widest bin over the narrowest, below which a density is only a rescaling


@dataclass(frozen=True)
class Counts:
    edges: Array
    values: Array
    variances: Array
    notes: tuple[str, ...] = ()

    def plus(self, other: "Counts", where: str) -> "Counts":
        if not np.array_equal(self.edges, other.edges):
            raise InputError(f"{where}: its histograms have different bins. Rebin them alike.")
        return Counts(
            self.edges, self.values + other.values, self.variances + other.variances, self.notes + other.notes
        )


def is_histogram(thing: object) -> bool:
    return hasattr(thing, "axes") and hasattr(thing, "variances")


def counts_of(histogram: Any, name: str, settings: Input, where: str) -> Counts:
    """`histogram` is hist's, boost-histogram's or uproot's, and `name` says which spectrum it is."""
    edges, values, variances = _arrays(histogram, where)
    logarithmic = settings.axis == "log_energy" and name.endswith("energy")
    if name.endswith("energy") and logarithmic != (edges[-1] < _LARGEST_LOG):
        right = "energy" if logarithmic else "log_energy"
        raise InputError(
            f'{where}: its axis ends at {edges[-1]:g}, which does not suit input.axis. Set it to "{right}", '
            "or convert the axis to GeV."
        )
    if logarithmic and values.any() and np.array_equal(values, variances):
        raise InputError(f"{where}: its entries have unit weights. On an axis in log E, fill it with weight 1/E.")
    widths, notes = np.diff(edges), tuple[str, ...]()
    density = settings.contents == "density"
    if settings.contents == "auto" and widths.max() > _EVEN * widths.min():
        energy = np.exp((edges[1:] + edges[:-1]) / 2) if logarithmic else 1.0
        density, notes = _judged(widths, values * energy, variances * energy**2, where)
    if density:
        # Where the variances only repeat the contents, those of plain counts are all that can be meant.
        values, variances = values * widths, variances * widths ** (1 if np.array_equal(values, variances) else 2)
    if not logarithmic:
        return Counts(edges, values, variances, notes)
    factor = _entries_per_content(edges, values)
    return Counts(np.exp(edges), values * factor, variances * factor**2, notes)


def _arrays(histogram: Any, where: str) -> tuple[Array, Array, Array]:
    if len(histogram.axes) != 1:
        raise InputError(f"{where}: has {len(histogram.axes)} axes. Project it onto the energy.")
    if histogram.kind != "COUNT" or histogram.axes[0].traits.discrete:
        raise InputError(f"{where}: is a profile, or has categories for bins. Give a histogram of energies.")
    edges = histogram.axes[0].edges
    edges = np.asarray(edges() if callable(edges) else edges, dtype=float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of missing variances, which get a message of their own
        values, variances = np.asarray(histogram.values(), dtype=float), histogram.variances()
    # ROOT reports the contents as the variances when it has kept none.
    unrecorded = (
        hasattr(histogram, "member") and not len(histogram.member("fSumw2")) and (values != values.round()).any()
    )
    if not all(np.isfinite(column).all() for column in (edges, values, 0 if variances is None else variances)):
        raise InputError(f"{where}: has NaN or infinite contents or edges. Fill it again without them.")
    if variances is None or unrecorded or (values.any() and not np.any(variances)):
        raise InputError(
            f"{where}: is weighted but keeps no variances, so its errors are unknown. "
            "Fill it with Weight storage (hist) or Sumw2 (ROOT)."
        )
    return edges, values, np.asarray(variances, dtype=float)


def _judged(widths: Array, values: Array, variances: Array, where: str) -> tuple[bool, tuple[str, ...]]:
    """Whether uneven bins hold a density, whose variance over its content goes as 1/width."""
    filled = (values > 0) & (variances > 0)
    widths, values, variances = widths[filled], values[filled], variances[filled]
    if len(widths) < 3 or widths.max() <= _EVEN * widths.min():
        return False, ()
    remedy = 'Set input.contents to "density" or "counts".'
    converted = True, (f"{where}: its contents are per unit of the axis, so they were multiplied by the bins' widths.",)
    if np.array_equal(values, variances):
        if _whole(values):
            return False, ()
        if _whole(values * widths):
            return converted
        return False, (f"{where}: its uneven bins are taken for counts, which its variances cannot confirm. {remedy}",)
    x, y, entries = np.log(widths), np.log(variances / values), values**2 / variances
    if np.ptp(x + y) < 1e-4:
        return converted
    (slope, _), covariance = np.polyfit(x, y, 1, w=np.sqrt(entries), cov=True)
    if slope < min(-0.5, -3 * np.sqrt(covariance[0, 0])):
        raise InputError(
            f"{where}: looks like a density, since its variance over its content falls with the bin's width. {remedy}"
        )
    return False, ()


def _whole(values: Array) -> bool:
    return bool(np.allclose(values, values.round(), rtol=1e-6, atol=0))


def _entries_per_content(log_edges: Array, values: Array) -> Array:
    """The mean E in each bin of a histogram in log E weighted by 1/E, to second order in the bin's width."""
    centres, widths = (log_edges[1:] + log_edges[:-1]) / 2, np.diff(log_edges)
    with np.errstate(all="ignore"):
        slope = _local_slope(centres, np.log(values / widths))
    slope = np.clip(np.where(np.isfinite(slope), slope, 0.0), -2 / widths, 2 / widths)
    mean: Array = np.exp(centres + widths**2 * (1 + 2 * slope) / 24)
    return mean


def _local_slope(x: Array, y: Array) -> Array:
    """From the least curved of the parabolas through each point, so that a cut's threshold does not reach across."""
    x, y = (np.pad(column, 2, constant_values=np.nan) for column in (x, y))
    (x0, x1, x2), (y0, y1, y2) = ((column[:-2], column[1:-1], column[2:]) for column in (x, y))
    rise = (y1 - y0) / (x1 - x0)
    curvature = ((y2 - y1) / (x2 - x1) - rise) / (x2 - x0)
    choices = np.arange(len(x) - 4) + np.arange(3)[:, None]
    best = choices[0] + np.nan_to_num(np.abs(curvature), nan=np.inf)[choices].argmin(axis=0)
    slope: Array = rise[best] + curvature[best] * (2 * x[2:-2] - x0[best] - x1[best])
    return slope

"""Histograms and fitted curves, as they are drawn."""

import numpy as np

from energypeak._results.binned import Binned
from energypeak._results.documents import Record

STRAY_JETS = "stray jets"  # the component of a fit through a response that belongs to no single decay
STRAYS = "strays"  # the same, for particles that are not jets


class Smooth(Record):
    """A fit as a smooth curve, finer than its bins.

    Attributes:
        energies: The points of the curve, in GeV.
        components: The entries per GeV at those points, for each decay, the stray jets and the background.
        error: The statistical error of the components' sum. It is empty if it is not known.
    """

    energies: list[float]
    components: dict[str, list[float]]
    error: list[float] = []


class Curve(Record):
    """A histogram as it is drawn, with the model that was fitted to it.

    Attributes:
        label: The title of its axis, with the unit.
        edges: The borders of the bins, in that unit.
        values: The sum of weights in each bin. It is empty in a blinded result.
        errors: The root of each bin's sum of squared weights.
        first_fitted: The index of the first bin of the fit's window. `components` and `pulls` begin there.
        components: The fitted entries in each bin, for each decay, the stray jets and the background.
        pulls: Each bin's content less the fit's, in standard deviations.
        smooth: The same fit between the bins, if it was stored.
    """

    label: str
    edges: list[float]
    values: list[float]
    errors: list[float]
    first_fitted: int = 0
    components: dict[str, list[float]] = {}
    pulls: list[float] = []
    smooth: Smooth | None = None

    @classmethod
    def _of(cls, histogram: Binned, label: str) -> "Curve":
        """The first row of a histogram, with no model."""
        errors = np.sqrt(np.maximum(histogram.variances[0], 0))
        values = histogram.values[0]
        return cls(label=label, edges=histogram.edges.tolist(), values=values.tolist(), errors=errors.tolist())

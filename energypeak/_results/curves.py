"""Histograms and fitted curves, as they are drawn."""

import numpy as np

from energypeak._results.binned import Binned
from energypeak._results.documents import Record


class Smooth(Record):
    """A fit between its bins: each component in entries per GeV, and the error of their sum."""

    energies: list[float]
    components: dict[str, list[float]]
    error: list[float] = []


class Curve(Record):
    """A histogram as drawn. The components and pulls cover the bins from `first_fitted` on."""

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

"""Histograms and fitted curves, as they are drawn."""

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

"""Histograms and fitted curves, as they are drawn."""

from energypeak._results.documents import Record


class Curve(Record):
    """A histogram as drawn. The components and pulls cover the bins from `first_fitted` on."""

    label: str
    edges: list[float]
    values: list[float]
    errors: list[float]
    first_fitted: int = 0
    components: dict[str, list[float]] = {}
    pulls: list[float] = []

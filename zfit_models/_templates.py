"""Templates are a reference's own jets in energy and |η|, as a shape whose peak and whose production are free.

The production moves them by weights for the parents' boosts, which are exact for any detector. The peak moves them
by the ratio of two calculated spectra, which has no noise that could pass for information.
docs/method/directions.md has the method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._results.directions import NODE_PLACES
from energypeak.zfit_models._shape import Derivatives, Formula, Shape

REACH = 0.3
"""How far the peak may lie from the reference's, in its logarithm."""

_CENTRES = (0.35, 0.4)  # the typical places of top quarks, across and along the beam
_SPREAD = 0.25  # and about how widely they lie
_ACROSS, _ALONG = (NODE_PLACES - np.array(_CENTRES)[:, None]) / _SPREAD

PRODUCTION: dict[str, Array] = {
    "across_1": _ACROSS,
    "across_2": 0.5 * _ACROSS**2,
    "along_1": _ALONG,
    "along_2": 0.5 * _ALONG**2,
    "both": 0.1 * _ACROSS * _ALONG,
}
"""By parameter, what a unit of it adds to the logarithm of each node's weight. A fit constrains each to 0 ± 1."""


@dataclass(frozen=True, eq=False)
class Templates:
    """Each table is (node, ...), and ends in the axes of the bins. Those are (slice of |η|, energy) until rebinned."""

    peak: float  # GeV; the shift of a peak is the logarithm of its ratio to this one
    own: Array  # the decay's jets, in effective entries
    strays: Array  # all other jets
    calculated: Array  # what `own` would be by calculation
    shifted: Array  # (power, node, ...): the same at another peak, as a polynomial in its shift

    def rebinned(self, rebin: Callable[[Array], Array]) -> "Templates":
        return Templates(self.peak, *map(rebin, (self.own, self.strays, self.calculated, self.shifted)))

    @property
    def entries(self) -> Array:
        """The reference's effective entries in each bin."""
        entries: Array = (self.own + self.strays).sum(axis=0)
        return entries


class TemplateShape(Shape):
    """Templates with one axis of bins, between these edges. Its two densities are the own jets and the strays."""

    parameters = ("peak", *PRODUCTION)
    logarithmic = ("peak",)

    def __init__(self, templates: Templates, edges: Array) -> None:
        self._templates = templates
        self._edges = edges
        self._parts = [Formula(part, self.parameters, self.logarithmic) for part in (self._own, self._strays)]

    def spectra(self, xp: Any, energy: Numeric, *values: Numeric) -> list[Numeric]:
        return [part.density(xp, energy, *values) for part in self._parts]

    def derivatives(self, energy: Array, *values: Array) -> list[Derivatives]:
        return [part.derivatives(energy, *values)[0] for part in self._parts]

    def summits(self, xp: Any, *values: Numeric) -> list[Numeric]:
        return []

    def _own(self, xp: Any, energy: Array, peak: Numeric, *production: Numeric) -> Numeric:
        templates = self._templates
        weights = _node_weights(xp, production)
        shift = xp.log(peak / templates.peak)
        shifted = 0.0
        for coefficients in templates.shifted[::-1]:  # Horner's rule
            shifted = shifted * shift + xp.tensordot(weights, coefficients, 1)
        ratio = shifted / (xp.tensordot(weights, templates.calculated, 1) + 1e-300)
        return self._density(xp, energy, xp.tensordot(weights, templates.own, 1) * ratio)

    def _strays(self, xp: Any, energy: Array, peak: Numeric, *production: Numeric) -> Numeric:
        """They keep their spectrum at any peak."""
        contents = xp.tensordot(_node_weights(xp, production), self._templates.strays, 1)
        return self._density(xp, energy, contents)

    def _density(self, xp: Any, energy: Array, contents: Numeric) -> Numeric:
        """Within a bin, the entries lie evenly."""
        bins = np.searchsorted(self._edges[1:-1], energy)
        return xp.take(contents / np.diff(self._edges), bins, axis=-1)


def _node_weights(xp: Any, production: tuple[Numeric, ...]) -> Numeric:
    """(..., node)."""
    terms = [value * function for value, function in zip(production, PRODUCTION.values(), strict=True)]
    return xp.exp(sum(terms[1:], terms[0]))

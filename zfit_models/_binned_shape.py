"""A shape ⊗ a kernel, in the bins of one histogram."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._kernels import Identity, Kernel, MovingKernel
from energypeak.zfit_models._shape import Derivatives, Shape

_REACH = 3.0  # in a moving kernel's steps; farther from its expansion point, it levels off
_TINY = 1e-300


class BinnedShape:
    def __init__(self, shape: Shape, kernel: Kernel | None, edges: Array) -> None:
        self.shape, self._kernel, self._edges = shape, kernel, edges
        self._energies, self._weights = (kernel or Identity()).folding(edges)

    def contents(self, xp: Any, values: Sequence[Numeric]) -> list[Numeric]:
        """Of each decay, not normalised."""
        parts = _folded(xp, self.shape.spectra(xp, self._energies, *values), self._weights)
        if (drift := self._drift) is None:
            return parts
        levelled = _REACH * xp.tanh(self._steps(xp, values) / _REACH)
        return [part * xp.exp(xp.tensordot(levelled, slopes, 1)) for part, slopes in zip(parts, drift[2], strict=True)]

    def shares(self, xp: Any, values: Sequence[Numeric]) -> Numeric:
        first, *others = self.contents(xp, values)
        total = sum(others, first)
        return total / xp.sum(total, axis=-1, keepdims=True)

    def derivatives(self, values: Sequence[Array]) -> list[Derivatives]:
        """Each decay's contents (row, bin), not normalised, with their derivatives."""
        found = []
        for decay, (density, slopes) in enumerate(self.shape.derivatives(self._energies, *values)):
            contents, *slopes = (self._fold(curve, decay) for curve in (np.atleast_2d(density), *slopes))
            if drift := self._drift:
                levelled = np.tanh(self._steps(np, values) / _REACH)
                factor = np.exp(_REACH * levelled @ drift[2][decay])
                contents = contents * factor
                pulls = (drift[1][:, None, :] * (1 - levelled**2)) @ drift[2][decay]
                slopes = [slope * factor + contents * pull for slope, pull in zip(slopes, pulls, strict=True)]
            found.append((contents, slopes))
        return found

    def _fold(self, curve: Array, decay: int) -> Array:
        decay %= len(self._weights)
        if (own := self._own_weights) is None:
            contents: Array = curve @ self._weights[decay]
        else:
            first, *others = (curve * own[decay].ravel()).reshape(-1, own.shape[2]).T
            contents = sum(others, first)
        return contents.reshape(*curve.shape[:-1], len(self._edges) - 1)

    @cached_property
    def _own_weights(self) -> Array | None:
        """(decay, bin, node), if each bin draws on its own few nodes alone, as it does without a detector."""
        decays, energies, bins = self._weights.shape
        if energies % bins:
            return None
        own: Array = np.einsum("dbnb->dbn", self._weights.reshape(decays, bins, -1, bins)).copy()
        return own if np.count_nonzero(own) == np.count_nonzero(self._weights) else None

    def _coordinates(self, xp: Any, values: Sequence[Numeric]) -> list[Numeric]:
        named = zip(self.shape.parameters, values, strict=True)
        return [xp.log(value) if name in self.shape.logarithmic else value for name, value in named]

    def _steps(self, xp: Any, values: Sequence[Numeric]) -> Numeric:
        """How far these values lie from the expansion point, toward each neighbour."""
        assert self._drift
        origin, rates, _ = self._drift
        terms = (coordinate * rate for coordinate, rate in zip(self._coordinates(xp, values), rates, strict=True))
        return sum(terms, -origin @ rates)

    @cached_property
    def _drift(self) -> tuple[Array, Array, Array] | None:
        """The point; steps (parameter, neighbour) a unit; and d log(contents) a step, (decay, neighbour, bin)."""
        if not isinstance(moving := self._kernel, MovingKernel) or not moving.neighbours:
            return None
        point = [np.array(value) for value in moving.expansion_point]

        def log_contents(kernel: Kernel) -> Array:
            energies, weights = kernel.folding(self._edges)
            parts = np.array(_folded(np, self.shape.spectra(np, energies, *point), weights))
            logarithm: Array = np.log(np.maximum(parts, 0) + 1e-7 * parts.max() + _TINY)
            return logarithm

        baseline = log_contents(moving.baseline)
        slopes = np.stack([log_contents(kernel) - baseline for kernel, _ in moving.neighbours], axis=1)
        rates = np.array([[by.get(name, 0.0) for _, by in moving.neighbours] for name in self.shape.parameters])
        return np.array(self._coordinates(np, point)), rates, slopes


def _folded(xp: Any, spectra: Sequence[Numeric], weights: Array) -> list[Numeric]:
    return [xp.tensordot(density, weights[decay % len(weights)], 1) for decay, density in enumerate(spectra)]

"""A binned shape is a shape ⊗ a kernel, in the bins of one histogram."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._kernels import Identity, Kernel, MovingKernel
from energypeak.zfit_models._shape import Derivatives, Shape

_REACH = 3.0  # in a moving kernel's steps; farther from its expansion point, it levels off
_NEGLIGIBLE = 1e-7  # of the fullest bin; it keeps the noise of empty ones out of a moving kernel's slopes
_TINY = 1e-300


@dataclass(frozen=True)
class _Drift:
    """A drift is how a moving kernel changes the logarithm of each bin's contents, away from its expansion point."""

    origin: Array  # (parameter,): the point's coordinates
    rates: Array  # (parameter, neighbour): the steps toward each neighbour that a unit of each coordinate makes
    slopes: Array  # (decay, neighbour, bin): the change for one step

    def levelled(self, xp: Any, coordinates: Sequence[Numeric]) -> Numeric:
        """(..., neighbour): how far these coordinates lie toward each neighbour, between −1 and 1 of the reach."""
        steps = -self.origin @ self.rates
        for coordinate, rate in zip(coordinates, self.rates, strict=True):
            steps = steps + coordinate * rate
        return xp.tanh(steps / _REACH)


class BinnedShape:
    def __init__(self, shape: Shape, kernel: Kernel | None, edges: Array) -> None:
        self.shape = shape
        self._kernel = kernel
        self._edges = edges
        self._energies, self._weights = (kernel or Identity()).folding(edges)

    def contents(self, xp: Any, values: Sequence[Numeric]) -> list[Numeric]:
        """Of each decay, not normalised."""
        parts = _folded(xp, self.shape.spectra(xp, self._energies, *values), self._weights)
        if self._drift is None:
            return parts
        steps = _REACH * self._drift.levelled(xp, self._coordinates(xp, values))
        factors = [xp.exp(xp.tensordot(steps, slopes, 1)) for slopes in self._drift.slopes]
        return [part * factor for part, factor in zip(parts, factors, strict=True)]

    def shares(self, xp: Any, values: Sequence[Numeric]) -> Numeric:
        """Of all decays together, normalised to one."""
        first, *others = self.contents(xp, values)
        total = sum(others, first)
        return total / xp.sum(total, axis=-1, keepdims=True)

    def derivatives(self, values: Sequence[Array]) -> list[Derivatives]:
        """Each decay's contents (row, bin), not normalised, with their derivatives."""
        found = []
        for decay, (density, slopes) in enumerate(self.shape.derivatives(self._energies, *values)):
            contents = self._fold(np.atleast_2d(density), decay)
            found.append((contents, [self._fold(slope, decay) for slope in slopes]))
        return found if self._drift is None else self._drifted(found, self._drift, values)

    def _drifted(self, decays: list[Derivatives], drift: _Drift, values: Sequence[Array]) -> list[Derivatives]:
        levelled = drift.levelled(np, self._coordinates(np, values))
        step_slopes = drift.rates[:, None, :] * (1 - levelled**2)  # (parameter, row, neighbour)
        found = []
        for (contents, slopes), by_step in zip(decays, drift.slopes, strict=True):
            factor = np.exp(_REACH * levelled @ by_step)
            drifted = contents * factor
            by_kernel = step_slopes @ by_step
            by_kernel *= drifted
            found.append((drifted, [slope * factor + more for slope, more in zip(slopes, by_kernel, strict=True)]))
        return found

    def _fold(self, curve: Array, decay: int) -> Array:
        """(..., true energy) → (..., bin)."""
        decay %= len(self._weights)
        if self._own_weights is None:
            contents: Array = curve @ self._weights[decay]
        else:
            own = self._own_weights[decay]
            first, *others = (curve * own.ravel()).reshape(-1, own.shape[1]).T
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

    @cached_property
    def _drift(self) -> _Drift | None:
        moving = self._kernel
        if not isinstance(moving, MovingKernel) or not moving.neighbours:
            return None
        point = [np.array(value) for value in moving.expansion_point]

        def log_contents(kernel: Kernel) -> Array:
            energies, weights = kernel.folding(self._edges)
            parts = np.array(_folded(np, self.shape.spectra(np, energies, *point), weights))
            logarithm: Array = np.log(np.maximum(parts, 0) + _NEGLIGIBLE * parts.max() + _TINY)
            return logarithm

        baseline = log_contents(moving.baseline)
        slopes = np.stack([log_contents(kernel) - baseline for kernel, _ in moving.neighbours], axis=1)
        rates = np.array([[by.get(name, 0.0) for _, by in moving.neighbours] for name in self.shape.parameters])
        return _Drift(np.array(self._coordinates(np, point)), rates, slopes)


def _folded(xp: Any, spectra: Sequence[Numeric], weights: Array) -> list[Numeric]:
    return [xp.tensordot(density, weights[decay % len(weights)], 1) for decay, density in enumerate(spectra)]

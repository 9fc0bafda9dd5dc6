"""A shape is the density of a spectrum, as a function of the energy and of its parameters.

`xp` is NumPy, or zfit's NumPy, so each formula serves both. Energies are one flat array, in GeV. Parameters are
numbers, or columns (row, 1) for a batch of fits. Densities are not normalised. Derivatives are by the logarithm of
those parameters that a shape lists as logarithmic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from energypeak._arrays import Array, Numeric

Derivatives = tuple[Array, list[Array]]  # a density, and its derivative by each parameter
STEP = 1e-30  # of a complex-step derivative, which is exact to rounding


class LineSlopes(NamedTuple):
    """A profile around each of several lines, with the derivatives that their weighted sum needs."""

    profiles: Array  # (row, line, energy)
    by_centre: Array  # (row, line, energy), by the logarithm of the line's own position
    by_boosts: Array  # (parameter, row, energy), of the weighted sum


class Shape(ABC):
    """A shape holds one density for each of its decays. They share its `parameters`."""

    parameters: tuple[str, ...]
    logarithmic: tuple[str, ...]

    @abstractmethod
    def spectra(self, xp: Any, energy: Numeric, *values: Numeric) -> list[Numeric]:
        """The density of each decay."""

    @abstractmethod
    def derivatives(self, energy: Array, *values: Array) -> list[Derivatives]:
        """The density of each decay, with its derivatives."""

    @abstractmethod
    def summits(self, xp: Any, *values: Numeric) -> list[Numeric]:
        """The energies at which the density can have a narrow maximum."""


@dataclass(frozen=True, eq=False)
class Formula(Shape):
    """A formula is one density in closed form: `density(xp, energy, *values)`.

    If its first parameter is `peak`, it is a function of energy / peak that does not change when that is inverted.
    It is then a profile of boosts, which can be the spectrum of one two-body decay. `start` gives the other parameters
    of a peak whose variance in log E is 1/w. The first of them is its width, and `limits` bounds any further ones.
    A fit must constrain those in `standard_normal` to 0 ± 1.

    `slopes` and `line_slopes` stand in for `derivatives` and `around_lines`. They only make batched fits faster.
    """

    density: Callable[..., Numeric]
    parameters: tuple[str, ...]
    logarithmic: tuple[str, ...] = ()
    slopes: Callable[..., Derivatives] | None = None
    start: Callable[[float], tuple[float, ...]] = lambda w: (w,)
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    standard_normal: tuple[str, ...] = ()
    line_slopes: Callable[..., LineSlopes] | None = None

    def spectra(self, xp: Any, energy: Numeric, *values: Numeric) -> list[Numeric]:
        return [self.density(xp, energy, *values)]

    def derivatives(self, energy: Array, *values: Array) -> list[Derivatives]:
        if self.slopes:
            return [self.slopes(energy, *values)]
        slopes = []
        for at, name in enumerate(self.parameters):
            unit = values[at] if name in self.logarithmic else 1.0
            stepped = list(values)
            stepped[at] = values[at] + 1j * STEP * unit
            slopes.append(self.density(np, energy, *stepped).imag / STEP)
        return [(self.density(np, energy, *values), slopes)]

    def around_lines(self, energy: Array, heights: Array, centres: Array, *boosts: Array) -> LineSlopes:
        """For a profile of boosts. `heights` is (row, line), `centres` (row, line, 1) and each boost (row, 1, 1)."""
        if self.line_slopes:
            return self.line_slopes(energy, heights, centres, *boosts)
        ((profiles, (by_centre, *by_boosts)),) = self.derivatives(energy, centres, *boosts)
        summed = [(heights[:, None, :] @ slope)[:, 0] for slope in by_boosts]
        return LineSlopes(profiles, by_centre, np.array(summed))

    def summits(self, xp: Any, *values: Numeric) -> list[Numeric]:
        return [value for name, value in zip(self.parameters, values, strict=True) if name == "peak"]


@dataclass(frozen=True)
class PDF:
    """This is how a shape appears as a zfit PDF. The keywords of `shape`, with their defaults, are the PDF's too.

    A shape that `has_bends` takes their number as its first argument, and its PDF takes them as one list.
    """

    name: str
    shape: Callable[..., Shape]
    description: str
    has_bends: bool = False

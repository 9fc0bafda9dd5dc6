"""What every shape of a spectrum offers. `xp` is NumPy, or zfit's NumPy, so each formula serves both.

Energies are one flat array. Parameters are numbers, or columns (row, 1) for a batch of fits. Densities are not
normalised. Derivatives are by the logarithm of those parameters that a shape lists as logarithmic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric

Derivatives = tuple[Array, list[Array]]  # a density, and its derivative by each parameter
STEP = 1e-30  # of a complex-step derivative, which is exact to rounding


class Shape(ABC):
    parameters: tuple[str, ...]
    logarithmic: tuple[str, ...]

    @abstractmethod
    def spectra(self, xp: Any, energy: Numeric, *values: Numeric) -> list[Numeric]:
        """The density of each decay that the shape holds."""

    @abstractmethod
    def derivatives(self, energy: Array, *values: Array) -> list[Derivatives]:
        """For each decay."""

    @abstractmethod
    def summits(self, xp: Any, *values: Numeric) -> list[Numeric]:
        """The energies at which the density can have a narrow maximum."""


@dataclass(frozen=True, eq=False)
class Formula(Shape):
    """One density in closed form. Its `slopes` only make batched fits faster.

    If its first parameter is `peak`, it is a function of energy / peak that does not change when that is inverted,
    and so can be the spectrum of one two-body decay. `start` then gives the other parameters of a peak whose
    variance in log E is 1/w. The first of them is its width, and `limits` bounds any further ones.
    """

    density: Callable[..., Numeric]
    parameters: tuple[str, ...]
    logarithmic: tuple[str, ...] = ()
    slopes: Callable[..., Derivatives] | None = None
    start: Callable[[float], tuple[float, ...]] = lambda w: (w,)
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def spectra(self, xp: Any, energy: Numeric, *values: Numeric) -> list[Numeric]:
        return [self.density(xp, energy, *values)]

    def derivatives(self, energy: Array, *values: Array) -> list[Derivatives]:
        if self.slopes:
            return [self.slopes(energy, *values)]
        steps = [
            value + 1j * STEP * (value if name in self.logarithmic else 1.0) for name, value in self._named(values)
        ]
        slopes = [self.density(np, energy, *values[:at], step, *values[at + 1 :]) for at, step in enumerate(steps)]
        return [(self.density(np, energy, *values), [slope.imag / STEP for slope in slopes])]

    def summits(self, xp: Any, *values: Numeric) -> list[Numeric]:
        return [value for name, value in self._named(values) if name == "peak"]

    def _named(self, values: Sequence[Numeric]) -> list[tuple[str, Numeric]]:
        return list(zip(self.parameters, values, strict=True))


@dataclass(frozen=True)
class PDF:
    """How a shape appears as a zfit PDF. The keywords of `shape`, with their defaults, are the PDF's too."""

    name: str
    shape: Callable[..., Shape]
    description: str

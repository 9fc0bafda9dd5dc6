"""The kernel from true to seen energy: the identity, the acceptance of cuts, or a detector's response."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from energypeak._arrays import Array


class Kernel(Protocol):
    def folding(self, edges: Array) -> tuple[Array, Array]:
        """True energies, and the weights (decay, true energy, bin) that take densities there to bin contents.

        One set of weights may serve every decay.
        """


@cache
def _gauss_legendre(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _quadrature(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes, and the weights (node, bin) that integrate over each bin."""
    (shares, weights), widths = _gauss_legendre(order), np.diff(edges)
    return (edges[:-1, None] + widths[:, None] * shares).ravel(), np.kron(np.diag(widths), weights[:, None])


class Identity:
    def folding(self, edges: Array) -> tuple[Array, Array]:
        # Shapes on an axis that counts bins from the edge are already bin means.
        order = 1 if edges[0] < 0 else 2 if (np.diff(edges) / edges[1:]).max() < 0.15 else 5
        energies, weights = _quadrature(edges, order)
        return energies, weights[None]


@dataclass(frozen=True, eq=False)
class Acceptance:
    """The chance (decay, energy) that an event is selected, against the energy of the particle from each decay."""

    log_energy: Array
    chances: Array

    def folding(self, edges: Array) -> tuple[Array, Array]:
        energies, weights = Identity().folding(edges)
        chances = np.array([np.interp(np.log(energies), self.log_energy, chance) for chance in self.chances])
        return energies, chances[:, :, None] * weights


@dataclass(frozen=True, eq=False)
class Response:
    """The entries (decay, true bin, seen bin) expected from one particle, with its tag, its event's selection and
    its share of the stray jets. Within a seen bin they are spread evenly."""

    true_edges: Array
    seen_edges: Array
    entries: Array

    def folding(self, edges: Array) -> tuple[Array, Array]:
        low, widths = self.seen_edges[:-1, None], np.diff(self.seen_edges)[:, None]
        shares = np.diff(np.clip((edges - low) / widths, 0, 1), axis=1)
        centres = (self.true_edges[1:] + self.true_edges[:-1]) / 2
        return centres, np.diff(self.true_edges)[:, None] * (self.entries @ shares)


@dataclass(frozen=True, eq=False)
class MovingKernel:
    """A kernel that depends on its shape's parameters, to first order about the `expansion_point`.

    Each of `neighbours` is the kernel one step away, with how many such steps a unit of each fitted coordinate makes.
    They are compared with `baseline`, which shares their random numbers.
    """

    kernel: Kernel
    expansion_point: tuple[float, ...]
    baseline: Kernel
    neighbours: tuple[tuple[Kernel, Mapping[str, float]], ...]

    def folding(self, edges: Array) -> tuple[Array, Array]:
        return self.kernel.folding(edges)


@dataclass(frozen=True)
class Trial:
    """What a kernel depends on. A `rough` one is only compared with other rough ones, and may use fewer events."""

    masses: tuple[float, ...]
    log_spread: float  # the parent's boosts, as the mean of log²(E/E*) of a massless daughter
    rough: bool = False
    entries: float = 0.0  # effective ones in the fit, which the kernel's own noise should stay below


KernelSource = Callable[[Trial], Kernel]

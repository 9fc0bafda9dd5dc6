"""A kernel takes true energies to seen ones. It is the identity, the acceptance of cuts, or a detector's response."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from energypeak._arrays import Array
from energypeak._results.binned import overlaps

_NARROW_BIN = 0.15  # relative to its energy; two nodes then integrate it


class Kernel(Protocol):
    def folding(self, edges: Array) -> tuple[Array, Array]:
        """True energies in GeV, and the weights (decay, true energy, bin) that take densities there to bin contents.

        One set of weights may serve every decay.
        """


@cache
def _gauss_legendre(order: int) -> tuple[Array, Array]:
    """Nodes and weights on the range from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _quadrature(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes, and the weights (node, bin) that integrate over each bin."""
    shares, weights = _gauss_legendre(order)
    widths = np.diff(edges)
    nodes = edges[:-1, None] + widths[:, None] * shares
    return nodes.ravel(), np.kron(np.diag(widths), weights[:, None])


def _nodes_a_bin(edges: Array) -> int:
    if edges[0] < 0:  # shapes on an axis that counts bins from the edge are already bin means
        return 1
    relative_widths = np.diff(edges) / edges[1:]
    return 2 if relative_widths.max() < _NARROW_BIN else 5


class Identity:
    """Every particle is seen, at its true energy."""

    def folding(self, edges: Array) -> tuple[Array, Array]:
        energies, weights = _quadrature(edges, _nodes_a_bin(edges))
        return energies, weights[None]


@dataclass(frozen=True, eq=False)
class Acceptance:
    """An acceptance is the chance that an event is selected, against the energy of the particle from each decay."""

    log_energy: Array  # (energy,), of GeV
    chances: Array  # (decay, energy)

    def folding(self, edges: Array) -> tuple[Array, Array]:
        energies, weights = Identity().folding(edges)
        chances = np.array([np.interp(np.log(energies), self.log_energy, chance) for chance in self.chances])
        return energies, chances[:, :, None] * weights


@dataclass(frozen=True, eq=False)
class Response:
    """A response is the entries that one particle is expected to leave in each bin of seen energy.

    They include its tag, its event's selection and its share of the stray jets. Within a seen bin they lie evenly.
    """

    true_edges: Array  # GeV
    seen_edges: Array  # GeV
    entries: Array  # (decay, true bin, seen bin)
    stray_shares: Array | None = None  # (seen bin,): the stray jets there, as a share of all of a particle's entries

    def folding(self, edges: Array) -> tuple[Array, Array]:
        entries = self.entries @ overlaps(self.seen_edges, edges)
        centres = (self.true_edges[1:] + self.true_edges[:-1]) / 2
        return centres, np.diff(self.true_edges)[:, None] * entries


@dataclass(frozen=True, eq=False)
class OneDecay:
    """What a chain's kernel does to one of its decays."""

    kernel: Kernel
    step: int

    def folding(self, edges: Array) -> tuple[Array, Array]:
        energies, weights = self.kernel.folding(edges)
        return energies, weights[[self.step % len(weights)]]


@dataclass(frozen=True, eq=False)
class MovingKernel:
    """This kernel depends on its shape's parameters, to first order about the `expansion_point`.

    Each of `neighbours` is the kernel one step away, with how many such steps a unit of each fitted coordinate makes.
    They are compared with `baseline`, which shares their random numbers.
    """

    kernel: Kernel
    expansion_point: tuple[float, ...]
    baseline: Kernel
    neighbours: tuple[tuple[Kernel, Mapping[str, float]], ...]

    def folding(self, edges: Array) -> tuple[Array, Array]:
        return self.kernel.folding(edges)

    def of_decay(self, step: int) -> "MovingKernel":
        neighbours = tuple((OneDecay(kernel, step), rates) for kernel, rates in self.neighbours)
        return MovingKernel(
            OneDecay(self.kernel, step), self.expansion_point, OneDecay(self.baseline, step), neighbours
        )


@dataclass(frozen=True)
class Trial:
    """A trial is what a kernel depends on. A `rough` one is only compared with rough ones, and may use fewer events."""

    masses: tuple[float, ...]
    log_spread: float  # the parent's boosts, as the mean of log²(E/E*) of a massless daughter
    rough: bool = False
    entries: float = 0.0  # effective ones in the fit, which the kernel's own noise should stay below


KernelSource = Callable[[Trial], Kernel]

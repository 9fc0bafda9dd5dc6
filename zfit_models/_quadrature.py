"""Integrals of a shape over any range, however narrow its peaks or steep its tails.

The range is cut at the shape's summits, and each piece gets a tanh–sinh rule in log E. Its nodes crowd toward both
ends, which is where all that changes quickly then lies.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._import_zfit import tf, znp
from energypeak.zfit_models._shape import Shape

SMALLEST = 1e-12  # GeV; it stands for 0
LARGEST = 1e15  # and this for ∞
_SAMPLING_NODES = 4097


@cache
def _tanh_sinh(nodes: int) -> tuple[Array, Array]:
    """Nodes and weights on the range from 0 to 1 (Takahasi and Mori's rule)."""
    t = np.linspace(-2.8, 2.8, nodes)
    angle = np.pi / 2 * np.sinh(t)
    weights = np.cosh(t) / np.cosh(angle) ** 2
    return (1 + np.tanh(angle)) / 2, weights / weights.sum()


def density(shape: Shape, values: Sequence[Numeric], energy: Numeric) -> Numeric:
    """Of all the shape's decays together. It is 0 at negative energies."""
    flat = znp.reshape(energy, (-1,))
    first, *others = shape.spectra(znp, znp.maximum(flat, SMALLEST), *values)
    total = znp.where(flat < 0, 0.0, sum(others, first))
    return znp.reshape(total, tf.shape(energy))


def _pieces(shape: Shape, values: Sequence[Numeric], log_edges: Numeric, nodes: int) -> tuple[Numeric, Numeric]:
    """log E at the nodes (piece, node), and the area that each stands for."""
    summits = [znp.reshape(znp.log(znp.asarray(summit, dtype=float)), (-1,)) for summit in shape.summits(znp, *values)]
    cuts = [tf.stop_gradient(znp.clip(summit, log_edges[0], log_edges[-1])) for summit in summits]
    borders = tf.sort(znp.concatenate([log_edges, *cuts])) if cuts else log_edges
    shares, weights = _tanh_sinh(nodes)
    widths = (borders[1:] - borders[:-1])[:, None]
    log_energy = borders[:-1, None] + widths * shares
    energy = znp.exp(log_energy)
    return log_energy, density(shape, values, energy) * energy * widths * weights


def _logarithms(edges: Numeric) -> Numeric:
    return znp.log(znp.clip(znp.asarray(edges, dtype=float), SMALLEST, LARGEST))


def areas(shape: Shape, values: Sequence[Numeric], edges: Numeric, nodes: int = 257) -> Numeric:
    """Between each two edges."""
    log_edges = _logarithms(edges)
    log_energy, parts = _pieces(shape, values, log_edges, nodes)
    middles = log_energy[:, nodes // 2]
    within = (middles > log_edges[:-1, None]) & (middles <= log_edges[1:, None])
    return znp.sum(znp.where(within, znp.sum(parts, axis=1), 0.0), axis=1)


def quantiles(shape: Shape, values: Sequence[Numeric], limits: Numeric, fractions: Numeric) -> Numeric:
    """The energies below which these fractions of the area between the limits lie."""
    log_energy, parts = _pieces(shape, values, _logarithms(limits), _SAMPLING_NODES)
    log_energy = znp.reshape(log_energy, (-1,))
    parts = znp.reshape(parts, (-1,))
    below = znp.cumsum(parts) - parts / 2
    wanted = below[0] + fractions * (below[-1] - below[0])
    after = znp.clip(tf.searchsorted(below, wanted), 1, tf.size(below) - 1)
    area_before = tf.gather(below, after - 1)
    share = tf.math.divide_no_nan(wanted - area_before, tf.gather(below, after) - area_before)
    start = tf.gather(log_energy, after - 1)
    return znp.exp(start + (tf.gather(log_energy, after) - start) * share)

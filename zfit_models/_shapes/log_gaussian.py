"""CMS's peak: a Gaussian in log E."""

from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._shape import PDF, Derivatives, Formula


def density(xp: Any, energy: Numeric, peak: Numeric, sigma: Numeric) -> Numeric:
    return xp.exp(-0.5 * (xp.log(energy / peak) / sigma) ** 2)


def _slopes(energy: Array, peak: Array, sigma: Array) -> Derivatives:
    f = density(np, energy, peak, sigma)
    pull = np.log(energy / peak) / sigma
    return f, [f * pull / sigma, f * pull**2]


SHAPE = Formula(density, ("peak", "sigma"), ("peak", "sigma"), _slopes, start=lambda w: (w**-0.5,))
PUBLIC = PDF(
    "LogGaussian",
    lambda: SHAPE,
    "exp[−log²(E/peak) / 2σ²], as a density in E: CMS's Gaussian in log E with entries weighted by 1/E.",
)

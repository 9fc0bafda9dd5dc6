"""The three-body decay C → A a b, with massless a and b. Lines stand for their continuous energies in C's frame."""

from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Numeric
from energypeak._physics.dalitz import MatrixElement, energy_density
from energypeak.zfit_models._lab_frame import LabSpectrum, Lines, RestFrame
from energypeak.zfit_models._shape import PDF
from energypeak.zfit_models._shapes.boosts import boost_profile

PARAMETERS = ("end_point", "edge")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_SHARES = (_NODES + 1) / 2  # of the end point


def _lines(matrix_element: MatrixElement, xp: Any, end_point: Numeric, edge: Numeric) -> list[Lines]:
    weights = _WEIGHTS * energy_density(matrix_element, 2 * end_point / edge - 1, _SHARES)
    energy = end_point * _SHARES
    height = weights / (energy * xp.sum(weights, axis=-1, keepdims=True))
    return [Lines(0.0, energy, height, alignment=1 / energy)]


def three_body_shape(
    polarisation: float = 0.0, *, bends: int = 0, matrix_element: MatrixElement = "flat"
) -> LabSpectrum:
    return LabSpectrum(RestFrame(PARAMETERS, partial(_lines, matrix_element)), boost_profile(bends), polarisation)


PUBLIC = PDF(
    "ThreeBody",
    lambda: three_body_shape(),
    """The energy of either massless visible particle of C → A a b, with a flat Dalitz plot.

    In C's rest frame it ends at `end_point`, (m_C² − m_A²) / 2m_C. `edge` is m_C − m_A, where the pair's mass ends;
    it lies between `end_point` and twice that. `w` and `n` describe the boosts of C, as in `Cascade`.
    """,
)

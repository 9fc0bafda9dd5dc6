"""The cascade C → B b → A a b. In C's rest frame, b is a line and a is a box."""

from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Numeric
from energypeak._physics.kinematics import energy_and_momentum, scale_of
from energypeak.zfit_models._lab_frame import LabSpectrum, Lines, RestFrame, single_line
from energypeak.zfit_models._shape import PDF
from energypeak.zfit_models._shapes.boosts import boost_profile

PARAMETERS = ("first_peak", "second_peak", "ratio")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def _lines(visible_masses: tuple[float, ...], xp: Any, first: Numeric, second: Numeric, ratio: Numeric) -> list[Lines]:
    """B has the rapidity log(ratio) in C's frame, which spreads a's energy evenly."""
    first_mass, mass = visible_masses
    rapidity = xp.log(ratio)
    rapidity = xp.where(xp.abs(rapidity) > 1e-9, rapidity, 1e-9)  # at 0 the height is 0/0
    sinh = xp.sinh(rapidity)
    own_scale = scale_of(second, mass, xp)  # in B's frame
    _, own_momentum = energy_and_momentum(own_scale, mass)
    scale = own_scale * xp.exp(rapidity * _NODES)
    height = _WEIGHTS * rapidity / (2 * sinh * own_momentum)
    # C's polarisation aims b, and a inherits it through the cosine of the angle between them.
    energy, momentum = energy_and_momentum(scale, mass)
    alignment = (second - energy * xp.cosh(rapidity)) / (sinh * momentum**2)
    return [single_line(xp, first, first_mass), Lines(mass, scale, height, alignment)]


def cascade_shape(
    visible_masses: tuple[float, ...] = (0.0, 0.0), polarisation: float = 0.0, *, bends: int = 0
) -> LabSpectrum:
    rest_frame = RestFrame(PARAMETERS, partial(_lines, tuple(visible_masses)))
    return LabSpectrum(rest_frame, boost_profile(bends), polarisation)


PUBLIC = PDF(
    "Cascade",
    lambda visible_masses=(0.0, 0.0), polarisation=0.0: cascade_shape(visible_masses, polarisation),
    """The energies of both visible particles of C → B b → A a b, in equal numbers.

    `first_peak` and `second_peak` are the rest-frame energies of b and a. `ratio` is e to the rapidity of B in C's
    frame, which for a massless b is m_C / m_B. `w` and `n` (above 0) describe the boosts of C: the width of the
    peaks and the weight of their tails. `visible_masses` are those of b and a, and `polarisation` is C's.
    """,
)

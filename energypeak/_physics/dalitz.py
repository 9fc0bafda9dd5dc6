"""The Dalitz plot of C → A a b with massless a and b, in units of m_C.

`light` is m_A. `share` is a's energy over the largest that it can have. `along` is the pair's squared mass over the
largest at that energy; phase space is flat in it.
"""

from typing import Literal, TypeAlias

import numpy as np

from energypeak._arrays import Numeric

MatrixElement: TypeAlias = Literal["flat", "contact_plus", "contact_minus"]
_ALONG = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2  # Gauss–Legendre nodes, exact for these matrix elements


def squared_masses(light: Numeric, share: Numeric, along: Numeric) -> tuple[Numeric, Numeric]:
    """Of the pair, and of what recoils against a."""
    recoil = 1 - (1 - light**2) * share
    return along * (1 - recoil) * (recoil - light**2) / recoil, recoil


def weight(matrix_element: MatrixElement, light: Numeric, share: Numeric, along: Numeric) -> Numeric:
    """|M|². The contact forms are those of a very heavy scalar between Majorana fermions of like or unlike CP."""
    if matrix_element == "flat":
        return 1.0
    pair, recoil = squared_masses(light, share, along)
    other, sign = 1 + light**2 - pair - recoil, 1 if matrix_element == "contact_plus" else -1
    return (1 - recoil) * (recoil - light**2) + (1 - other) * (other - light**2) + 2 * sign * light * pair


def energy_density(matrix_element: MatrixElement, light: Numeric, share: Numeric) -> Numeric:
    """Not normalised."""
    return squared_masses(light, share, 1.0)[0] * sum(weight(matrix_element, light, share, node) for node in _ALONG)

"""A cascade whose second visible particle is massive has two solutions, with the same energies and the same edge.

In C's frame, a's rapidity runs from |η − ρ| to η + ρ, where η is its own in B's frame and ρ is B's in C's. So the two
can change places. The solution with ρ below η has the heavier B.
"""

from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._config.fits import Solution
from energypeak._inference.models.mass_space import MassSpace
from energypeak._physics.kinematics import energy_and_momentum, scale_of
from energypeak.zfit_models._likelihood import Constraint
from energypeak.zfit_models._shapes.cascade import PARAMETERS

_SOFTNESS = 0.005  # in rapidity


def _trespass(mass: float, solution: Solution, xp: Any, _: Numeric, second: Numeric, ratio: Numeric) -> Numeric:
    """How far η − ρ lies on the other solution's side, as a negative number; zero on this one's."""
    apart = xp.log(2 * scale_of(second, mass, xp) / (mass * ratio))
    return xp.minimum(apart if solution == "heavier" else -apart, 0.0)


def wall(mass: float, solution: Solution) -> Constraint:
    """A constraint that keeps a fit, and its intervals, to one solution. `mass` is a's, in GeV."""
    trespass = partial(_trespass, mass, solution)
    return Constraint(dict.fromkeys(PARAMETERS, 0.0), value=0.0, error=_SOFTNESS, function=trespass, bound=True)


def on_side(starts: Array, space: MassSpace, mass: float, solution: Solution) -> Array:
    """Starts (start, row, coordinate) of the other solution are mirrored, where that gives masses."""
    of_masses = np.moveaxis(starts[..., : space.size], -1, 0)
    of_the_rest = starts[..., space.size :]
    with np.errstate(all="ignore"):
        first, second, ratio = space.reparametrisation().values(*of_masses)
        mirrored_second = energy_and_momentum(mass * ratio / 2, mass)[0]
        mirrored_ratio = 2 * scale_of(second, mass) / mass
        mirrored_masses = np.stack(space.coordinates(first, mirrored_second, mirrored_ratio), axis=-1)
        is_beyond = _trespass(mass, solution, np, first, second, ratio) < 0
    mirrored = np.concatenate([mirrored_masses, of_the_rest], axis=-1)
    is_replaced = is_beyond & np.isfinite(mirrored).all(axis=-1)
    return np.where(is_replaced[..., None], mirrored, starts)

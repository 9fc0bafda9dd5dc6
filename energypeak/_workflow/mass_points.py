"""The masses, rates and luminosities of a forecast, from the arguments as they were given."""

from collections.abc import Mapping
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from energypeak._config.chain import Chain
from energypeak._errors import InputError, suggestion

MOST_POINTS = 10_000


class MassPoint(NamedTuple):
    masses: tuple[float, ...]  # GeV, the heaviest first
    xsec_fb: float


def numbers_of(given: Any, name: str, *, allow_zero: bool = False) -> list[float]:
    """One number or several, each finite and above zero."""
    array = np.atleast_1d(np.array(given, dtype=object))
    are_numbers = all(isinstance(item, int | float | np.number) and not isinstance(item, bool) for item in array)
    if array.ndim != 1 or not len(array) or not are_numbers:
        raise InputError(f"{name}: give a number, or a list of numbers.")
    values = array.astype(float)
    is_allowed = np.isfinite(values) & ((values >= 0) if allow_zero else (values > 0))
    if not is_allowed.all():
        least = "of zero or more" if allow_zero else "above zero"
        raise InputError(f"{name}: {values[~is_allowed][0]:g} is not possible. Give finite numbers {least}.")
    return [float(value) for value in values]


def mass_points(masses: Any, xsec_fb: Any, chain: Chain) -> tuple[list[MassPoint], int]:
    """Every combination of the masses that the decay allows, with its rate; and how many it does not allow."""
    choices = _choices(masses, chain)
    rates = numbers_of(xsec_fb, "xsec_fb")
    if len(rates) not in (1, len(choices[0])):
        raise InputError(
            f"xsec_fb: there are {len(rates)} rates for {len(choices[0])} masses of {chain.particles[0]}. Give one "
            "rate, or one for each of those masses."
        )
    if np.prod([len(values) for values in choices]) > MOST_POINTS:
        raise InputError(f"masses: the grid has over {MOST_POINTS} points. Make it coarser.")
    heaviest = zip(choices[0], np.resize(rates, len(choices[0])), strict=True)
    grid = [MassPoint((mass, *rest), float(rate)) for mass, rate in heaviest for rest in product(*choices[1:])]
    allowed = [point for point in grid if _is_possible(point.masses, chain)]
    if not allowed:
        raise InputError(
            "masses: none of these can be produced and decay as the analysis says. Give the heaviest first, each above "
            "the next by more than the visible mass, and the first below half of any chain.collision_energy."
        )
    return allowed, len(grid) - len(allowed)


def _choices(masses: Any, chain: Chain) -> list[list[float]]:
    """For each particle of the chain, its masses. A known one need not be given."""
    if isinstance(masses, Mapping):
        by_particle = dict(masses)
    else:
        listed = chain.completed(list(masses) if isinstance(masses, list | tuple | np.ndarray) else [masses])
        if len(listed) != len(chain.particles):
            raise InputError(f"masses: give one mass, or a list of them, for each of {', '.join(chain.particles)}.")
        by_particle = dict(zip(chain.particles, listed, strict=True))

    for name in by_particle:
        if name not in chain.particles:
            raise InputError(f"masses: there is no particle '{name}'. {suggestion(str(name), chain.particles)}")
    by_particle = chain.known | by_particle
    for name in chain.particles:
        if name not in by_particle:
            raise InputError(f"masses: that of {name} is missing. Add it.")
    return [numbers_of(by_particle[name], f"masses of {name}", allow_zero=True) for name in chain.particles]


def _is_possible(masses: tuple[float, ...], chain: Chain) -> bool:
    gaps = np.array([parent - daughter for parent, daughter in pairwise(masses)])
    can_be_made = 2 * masses[0] < (chain.collision_energy or np.inf)
    return bool(can_be_made and (gaps > chain.emitted_masses).all())

"""A chain's likelihood has a long valley, along which the splitting changes. Free boosts can give it several dips."""

import numpy as np

from energypeak._inference.models.mass_space import SPLITTING
from energypeak._inference.numerics.minimiser import Descent, minimise
from energypeak._inference.numerics.minimum import Minimum

_SPLITTINGS = np.linspace(0.1, 1, 10)
_SAME_SPLITTING = 0.02  # two minima that are nearer are one
_SCAN_STEPS = 25
_HOPELESS_CHI2 = 25.0  # a dip that the scan leaves higher than this is not followed


def other_minima(best: Minimum) -> Descent:
    """Of a single fit. All else is fitted at each splitting, from smooth boosts, and then each dip is followed."""
    objective = best.reparametrisation.objective(best.likelihood)
    starts = np.tile(best.coordinates, (len(_SPLITTINGS), 1))
    starts[:, SPLITTING] = _SPLITTINGS
    starts[:, [name.startswith("bend") for name in best.model.index]] = 0.0
    rows = np.zeros(len(starts), dtype=int)
    scan = minimise(objective, starts, best.limits, rows, fixed=(SPLITTING,), iterations=_SCAN_STEPS, tolerance=0.05)

    padded = np.pad(scan.loss, 1, constant_values=np.inf)
    is_dip = (scan.loss <= padded[:-2]) & (scan.loss <= padded[2:]) & (2 * (scan.loss - best.loss) < _HOPELESS_CHI2)
    found = minimise(objective, scan.coordinates[is_dip], best.limits, rows[is_dip], tolerance=1e-3)
    is_new = np.abs(found.coordinates[:, SPLITTING] - best.coordinates[0, SPLITTING]) > _SAME_SPLITTING
    return found.take(is_new & found.converged)

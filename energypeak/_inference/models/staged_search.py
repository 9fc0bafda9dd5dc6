"""A search from several starts that can be paused, so that rows which cannot win need not be finished."""

from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.numerics.minimiser import minimise
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.reparametrisation import Reparametrisation
from energypeak.zfit_models._likelihood import Likelihood

_KEPT_STARTS = 2
_FIRST_STAGE = 12  # steps, in which a fit of the right model has nearly always arrived
_ROUGH_TOLERANCE = 2.0  # on the loss


class StagedSearch:
    """Every start (start, row, coordinate) takes one step, and each row's best two then go through the first stage."""

    def __init__(self, likelihood: Likelihood, reparametrisation: Reparametrisation, starts: Array) -> None:
        self.likelihood = likelihood
        self._reparametrisation = reparametrisation
        self._objective = reparametrisation.objective(likelihood)
        self._limits = reparametrisation.limits(likelihood.model.limits)

        count, size, _ = starts.shape
        rows = np.arange(size)
        flat = starts.reshape(count * size, -1)
        scouts = minimise(self._objective, flat, self._limits, np.tile(rows, count), iterations=1)
        ranking = np.argsort(scouts.loss.reshape(count, size), axis=0, kind="stable")
        kept = (ranking[:_KEPT_STARTS] * size + rows).ravel()
        self._rows = kept % size
        self._found = minimise(
            self._objective, scouts.coordinates[kept], self._limits, self._rows, iterations=_FIRST_STAGE
        )

    @property
    def losses(self) -> Array:
        """(start, row), so far."""
        return self._found.loss.reshape(-1, self.likelihood.rows)

    def minimum(self, hopeless_above: Array | float = np.inf) -> Minimum:
        """Each row's best. A start whose loss is still above that row's limit is finished only roughly."""
        found = self._found
        hopeless = (self.losses > hopeless_above).ravel()
        self._finish(~hopeless)
        self._finish(hopeless, tolerance=_ROUGH_TOLERANCE)

        # Of two equal minima, the one that converged is taken.
        scores = self.losses - 0.01 * found.converged.reshape(self.losses.shape)
        size = self.likelihood.rows
        best = found.take(scores.argmin(axis=0) * size + np.arange(size))
        return Minimum.at(self.likelihood, best, self._reparametrisation)

    def _finish(self, chosen: Array, **options: Any) -> None:
        found = self._found
        going = np.flatnonzero(chosen & ~found.converged)
        finished = minimise(self._objective, found.coordinates[going], self._limits, self._rows[going], **options)
        for array, final in zip(vars(found).values(), vars(finished).values(), strict=True):
            array[going] = final

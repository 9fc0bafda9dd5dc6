"""A calibration's lines inside the zfit model: its free peaks are then the true ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._config.chain import Chain
from energypeak._inference.fits.zfit_step import splitting_at
from energypeak._inference.models.chain import mass_space
from energypeak._inference.steps import Measurement
from energypeak._results.calibration import Calibration
from energypeak.zfit_models._parts import Derived, Free, Part

_NUISANCE = Free(0.0, -10.0, 10.0, 1.0)


@dataclass(frozen=True)
class _Lines:
    """fitted = offset + slopes @ (true + spread @ nuisances), for as many observables as the fits hold."""

    chain: Chain
    whole_chain: bool
    offset: Array
    slopes: Array
    spread: Array

    def fitted_value(self, at: int, xp: Any, *free: Numeric) -> Numeric:
        size, space = len(self.offset), mass_space(self.chain)
        true, nuisances = free[:size], xp.stack(free[size:])
        if self.whole_chain:
            true = tuple(space.observables(*true[:-1], space.last_value(xp, *true), xp=xp))
        fitted = self.offset + xp.tensordot(self.slopes, xp.stack(true) + xp.tensordot(self.spread, nuisances, 1), 1)
        return space.values(*(fitted[index] for index in range(size)), xp=xp)[at] if self.whole_chain else fitted[at]


def calibrated_parts(
    parts: Mapping[str, Part], measurement: Measurement, calibration: Calibration, chain: Chain
) -> dict[str, Part]:
    """The calibration's own error becomes one Gaussian nuisance parameter for each line."""
    whole, true, raw = measurement.cascade is not None, measurement.observables.values[0], measurement.raw
    names = [f"peak_{particle}" for particle in chain.decaying] + ["splitting"] * whole
    size = len(names)
    slopes, own = calibration._slopes()[:size, :size], calibration._apply(raw.values, 0 * raw.covariance)[1][0]
    lines = _Lines(
        chain, whole, raw.values[0, :size] - slopes @ true[:size], slopes, np.linalg.cholesky(own[:size, :size])
    )
    starts = dict(zip(names, true, strict=False))
    if whole:
        starts["splitting"] = splitting_at(mass_space(chain), np.array(mass_space(chain).values(*true)))
    nuisances = [f"calibration_{at + 1}" for at in range(size)]
    derived = [Derived(partial(lines.fitted_value, at), (*names, *nuisances)) for at in range(size)]
    changed: dict[str, Part] = {}
    for fit, part in parts.items():
        free = {name: replace(item, value=starts.get(name, item.value)) for name, item in part.free.items()}
        linked = list(part.links) if whole else names
        links = {name: link for name, link in zip(linked, derived, strict=True) if name in part.likelihood.model.index}
        added = () if changed else tuple(nuisances)
        changed[fit] = replace(part, free=free | dict.fromkeys(added, _NUISANCE), links=links, standard_normal=added)
    return changed

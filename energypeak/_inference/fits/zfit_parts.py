"""A single fit as the parts of a zfit model. A calibration's lines go inside it, so its peaks are the true ones."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.parts import ObservableMap
from energypeak._results.calibration import Calibration
from energypeak.zfit_models._parts import Derived, Free, Part

_NUISANCE = Free(0.0, -10.0, 10.0, 1.0)


def zfit_parts(fit: Fit) -> dict[str, Part]:
    parts = {name: model.zfit_part(fit.whole_minima[name]) for name, model in fit.method.whole_models.items()}
    return _with_lines(parts, fit, fit.lines) if fit.lines else parts


@dataclass(frozen=True)
class _Lines:
    """fitted = offset + slopes @ (true + spread @ nuisances), for as many observables as the models hold."""

    mapping: ObservableMap
    offset: Array
    slopes: Array
    spread: Array

    def model_value(self, at: int, xp: Any, *free: Numeric) -> Numeric:
        size = len(self.offset)
        true = xp.stack(tuple(self.mapping.observables(xp, *free[:size])))
        drawn = true + xp.tensordot(self.spread, xp.stack(free[size:]), 1)
        fitted = self.offset + xp.tensordot(self.slopes, drawn, 1)
        return self.mapping.model_values(xp, *(fitted[index] for index in range(size)))[at]


def _with_lines(parts: dict[str, Part], fit: Fit, calibration: Calibration) -> dict[str, Part]:
    """The calibration's own error becomes one Gaussian nuisance parameter for each line."""
    mapping = fit.observable_map
    size = len(mapping.free)
    true = fit.corrected.values[0]
    slopes = calibration._slopes()[:size, :size]
    offset = fit.raw.values[0, :size] - slopes @ true[:size]
    own_covariance = calibration._apply(fit.raw.values, 0 * fit.raw.covariance)[1][0, :size, :size]
    lines = _Lines(mapping, offset, slopes, np.linalg.cholesky(own_covariance))

    nuisances = tuple(f"calibration_{at + 1}" for at in range(size))
    starts = dict(zip(mapping.free, mapping.free_values(true), strict=True))
    links = {
        name: Derived(partial(lines.model_value, at), (*mapping.free, *nuisances))
        for at, name in enumerate(mapping.of_models)
    }
    changed: dict[str, Part] = {}
    for fit_name, part in parts.items():
        free = {name: replace(item, value=starts.get(name, item.value)) for name, item in part.free.items()}
        own_links = {name: link for name, link in links.items() if name in part.likelihood.model.index}
        added = () if changed else nuisances  # the first part holds them for all
        free |= dict.fromkeys(added, _NUISANCE)
        changed[fit_name] = replace(part, free=free, links=own_links, standard_normal=added)
    return changed

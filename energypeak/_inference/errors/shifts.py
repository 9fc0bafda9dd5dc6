"""A shift is how far a variation moves a fit. It is found for the raw observables, and carried on to the masses.

Raw shifts are fractions, because a fraction carries over from a simulation at another mass, where GeV would not.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array, errors_of
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.method import Method
from energypeak._inference.fits.registry import fit_one_solution
from energypeak._inference.numerics.matrices import sandwich

_STEP = 1e-3  # relative, for the derivatives that carry the noise


@dataclass(frozen=True)
class RelativeShift:
    fractions: Array  # of a fit's readings: the raw observables, then the measured edge
    noise: Array  # the covariance of the raw observables' fractions; NaN if it is unknown

    @classmethod
    def of_unknown_noise(cls, fractions: Array) -> "RelativeShift":
        size = len(fractions) - 1
        return cls(fractions, np.full((size, size), np.nan))

    def __add__(self, other: "RelativeShift") -> "RelativeShift":
        return RelativeShift(self.fractions + other.fractions, self.noise + other.noise)


@dataclass(frozen=True)
class QuantityShift:
    """In GeV, for each of a fit's quantities."""

    shift: Array
    noise: Array


def method_shifts(fit: Fit, methods: Iterable[tuple[str, Method]]) -> dict[str, RelativeShift]:
    """The same histograms, fitted by each of these named methods."""
    found = {name: fit_one_solution(method, fit.observed).readings()[0] for name, method in methods}
    if not found:
        return {}
    # The nominal fit is repeated, so that zfit's last small step is in neither term.
    baseline = fit_one_solution(fit.method, fit.observed).readings()[0]
    return {name: RelativeShift.of_unknown_noise(readings / baseline - 1) for name, readings in found.items()}


def in_quantities(fit: Fit, relative: Mapping[str, RelativeShift]) -> dict[str, QuantityShift]:
    """Each variation's shift of this fit's own peaks, edge and masses."""
    size = fit.raw.values.shape[1]
    probes = _STEP * np.eye(size + 1, k=-1)  # no change, and then each observable in turn
    fractions = np.vstack([probes, *(shift.fractions for shift in relative.values())])
    values = _quantities_at(fit, fit.readings() * (1 + fractions), [*[""] * len(probes), *relative])
    moved = values[1:] - values[0]
    slopes = np.nan_to_num(moved[:size].T) / _STEP

    has_noise = np.isfinite(fit.quantities().value[0])
    if fit.method.measures_edge:  # the pair masses are not split into subsamples
        has_noise[size - 1] = False
    shifts = {}
    for (name, shift), in_gev in zip(relative.items(), moved[size:], strict=True):
        noise = errors_of(sandwich(slopes, np.nan_to_num(shift.noise)[None]))[0]
        shifts[name] = QuantityShift(in_gev, np.where(has_noise & np.isfinite(shift.noise[0, 0]), noise, np.nan))
    return shifts


def _quantities_at(fit: Fit, readings: Array, variations: list[str]) -> Array:
    """The fit's quantities (variation, quantity), had its readings been these."""
    observables = readings[:, :-1]
    if fit.lines:
        moved_by = fit.method.analysis.systematics.window
        calibrations = [fit.lines._for_variation(name, moved_by) for name in variations]
        pairs = zip(calibrations, observables, strict=True)
        observables = np.vstack([lines._apply(row[None], fit.raw.covariance)[0] for lines, row in pairs])
    edge = readings[:, -1] if fit.implies_edge else observables[:, -1]
    edges = [edge] if fit.method.measures_edge else []
    return np.column_stack([observables[:, :-1], *edges, fit.masses_at(observables)])

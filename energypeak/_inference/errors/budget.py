"""The error budget of a single fit: all that is said of its errors beyond their size."""

from dataclasses import dataclass, field

from energypeak._inference.errors.histogram_shifts import Variations
from energypeak._inference.errors.method_variations import (
    counts_fixed_background,
    moved_backgrounds,
    other_matrix_elements,
)
from energypeak._inference.errors.parts import error_shares
from energypeak._inference.errors.shifts import in_quantities, method_shifts
from energypeak._inference.errors.systematics import systematic_errors
from energypeak._inference.fits.fit import Fit
from energypeak._inference.models.fit_input import FitInput
from energypeak._results.combining import total_error
from energypeak._results.result import SystematicErrors
from energypeak._results.solutions import finite

_POLARISATION_STEP = 0.1

ByQuantity = dict[str, float | None]  # in GeV


@dataclass(frozen=True)
class Budget:
    shares: dict[str, dict[str, float]]  # of each quantity's error, by part
    systematics: SystematicErrors | None = None
    # These two are in no error.
    assumption_shifts: dict[str, ByQuantity] = field(default_factory=dict)
    of_fixed_background: ByQuantity = field(default_factory=dict)


def error_budget(fit: Fit, fit_input: FitInput, variations: Variations) -> Budget:
    """A fit that failed is not varied."""
    if not fit.ok[0]:
        return Budget(error_shares(fit))
    return Budget(
        shares=error_shares(fit),
        systematics=systematic_errors(fit, fit_input, variations),
        assumption_shifts=_assumption_shifts(fit),
        of_fixed_background=_left_out_background(fit),
    )


def _assumption_shifts(fit: Fit) -> dict[str, ByQuantity]:
    """How far the answer would move for a polarisation greater by 0.1, and for each other three-body matrix element."""
    if not all(model.assumes_polarisation for model in fit.method.models.values()):
        return {}
    assumed = fit.chain.assumed_polarisation
    sign = -1 if assumed + _POLARISATION_STEP > 1 else 1
    # The kernels are held, since so small a step hardly moves them.
    polarised = fit.method.with_models(polarisation=assumed + sign * _POLARISATION_STEP)
    methods = [("polarisation", polarised), *other_matrix_elements(fit.method, fit.observed)]
    shifts = {name: item.shift for name, item in in_quantities(fit, method_shifts(fit, methods)).items()}
    shifts["polarisation"] *= sign
    names = fit.quantities().names
    return {assumption: dict(zip(names, map(finite, shift), strict=True)) for assumption, shift in shifts.items()}


def _left_out_background(fit: Fit) -> ByQuantity:
    """The error that a fixed background leaves out, unless that is among the systematic errors."""
    relative = {} if counts_fixed_background(fit.method) else method_shifts(fit, moved_backgrounds(fit.method))
    if not relative:
        return {}
    shifts = {name: item.shift for name, item in in_quantities(fit, relative).items()}
    total = total_error(shifts, fit.method.analysis.systematics)
    return dict(zip(fit.quantities().names, map(finite, total), strict=True))

"""The systematic errors of a single fit: the shifts under all its variations, by source, by group and in total."""

from collections.abc import Mapping

import numpy as np

from energypeak._arrays import Array
from energypeak._errors import InputError, suggestion
from energypeak._inference.errors.histogram_shifts import Variations, histogram_shifts
from energypeak._inference.errors.kernel_shifts import kernel_shifts, template_shifts
from energypeak._inference.errors.method_variations import systematic_methods
from energypeak._inference.errors.shifts import QuantityShift, RelativeShift, in_quantities, method_shifts
from energypeak._inference.fits.fit import Fit
from energypeak._inference.models.fit_input import FitInput
from energypeak._results.combining import by_source, group_errors, largest, total_error
from energypeak._results.result import Shift, SourceGroup, SystematicErrors, Total
from energypeak._results.solutions import finite


def systematic_errors(fit: Fit, fit_input: FitInput, variations: Variations) -> SystematicErrors | None:
    """None if the analysis has no source of them."""
    of_histograms = histogram_shifts(fit, variations)
    of_method = method_shifts(fit, systematic_methods(fit.method, fit_input))
    taken = of_histograms.keys() & of_method.keys()
    if taken:
        raise InputError(f"The variation '{min(taken)}' has the name of one of the fit's own. Rename it.")
    relative = of_histograms | of_method
    shifts = in_quantities(fit, relative) if relative else {}
    for source, parts in (kernel_shifts(fit) | template_shifts(fit)).items():
        shifts[source] = _in_quadrature(fit, parts)

    errors = _tabulated(fit, shifts) if shifts else None
    for name in fit.method.analysis.systematics.groups.keys() - (errors.groups if errors else ()):
        hint = suggestion(name, errors.sources if errors else ())
        raise InputError(f"systematics.groups.{name}: it holds no source. Set its `sources`, or remove it. {hint}")
    return errors


def _in_quadrature(fit: Fit, parts: list[RelativeShift]) -> QuantityShift:
    moved = in_quantities(fit, {str(at): part for at, part in enumerate(parts)})
    total = np.linalg.norm([part.shift for part in moved.values()], axis=0)
    return QuantityShift(total, np.full_like(total, np.nan))


def _tabulated(fit: Fit, by_variation: Mapping[str, QuantityShift]) -> SystematicErrors:
    settings = fit.method.analysis.systematics
    reported = fit.quantities()
    shifts = {name: item.shift for name, item in by_variation.items()}
    sources = by_source(shifts, settings)
    noises = by_source({name: item.noise for name, item in by_variation.items()}, settings)
    total = total_error(shifts, settings)
    columns = dict(enumerate(reported.names))

    # The sources are ranked by the heaviest mass, or by the first peak where the masses have no values.
    leading = len(columns) - len(fit.masses().names) if np.isfinite(reported.value[0, -1]) else 0
    ranked = sorted(sources, key=lambda source: -np.nan_to_num(largest(sources[source])[leading], nan=np.inf))
    groups = {}
    for group, (members, error) in group_errors(sources, settings).items():
        errors = {name: finite(error[at]) for at, name in columns.items()}
        groups[group] = SourceGroup(members=members, how=settings.groups[group].combine, errors=errors)
    return SystematicErrors(
        sources={
            source: {name: _shift_record(sources[source], noises[source], at) for at, name in columns.items()}
            for source in ranked
        },
        totals={
            name: Total(statistical=finite(reported.error[0, at]), systematic=finite(total[at]))
            for at, name in columns.items()
        },
        groups=groups,
    )


def _shift_record(shifts: Mapping[str, Array], noises: Mapping[str, Array], column: int) -> Shift:
    """One source's effect on one quantity. Both mappings are by the source's variations."""
    widest = max(shifts, key=lambda label: np.nan_to_num(abs(shifts[label][column])))
    return Shift(
        variations={label: finite(shift[column]) for label, shift in shifts.items()},
        error=finite(largest(shifts)[column]),
        noise=finite(noises[widest][column]),
    )

"""Systematic errors: each variation's shift of the raw observables, carried to this result's own masses."""

from collections.abc import Callable, Mapping

import numpy as np

from energypeak._arrays import Array, errors_of
from energypeak._errors import InputError, suggestion
from energypeak._inference.errors.histogram_shifts import RelativeShift, Varied, histogram_shifts, readings
from energypeak._inference.errors.kernel_shifts import shifts_of_response
from energypeak._inference.errors.method_variations import Procedures, changed_procedures
from energypeak._inference.fits.estimates import CHI2_95
from energypeak._inference.fits.fit import observe
from energypeak._inference.fits.mass_profile import MassLikelihood
from energypeak._inference.fits.method import Procedure
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.steps import Measurement, quantities
from energypeak._physics.solving import solve
from energypeak._results.binned import is_companion
from energypeak._results.combining import by_source, group_errors, largest, total_error
from energypeak._results.result import Shift, SourceGroup, SystematicErrors, Total
from energypeak._results.solutions import finite
from energypeak.zfit_models._kernels import KernelSource

_STEP = 1e-3  # relative, for the derivatives that carry the noise


def systematic_errors(
    procedure: Procedure,
    fit_input: FitInput,
    nominal: Measurement,
    varied: Varied | None,
    acceptance: Callable[[float], KernelSource | None],
) -> SystematicErrors | None:
    relative = histogram_shifts(procedure, fit_input.observed, nominal.observation, varied) if varied else {}
    of_method = method_shifts(procedure, fit_input, changed_procedures(procedure, fit_input, acceptance))
    if taken := relative.keys() & of_method.keys():
        raise InputError(f"The variation '{min(taken)}' has the name of one of the fit's own. Rename it.")
    spectra = {key: histogram for key, histogram in fit_input.observed.items() if not is_companion(key)}
    return errors_from(procedure, nominal, relative | of_method, shifts_of_response(procedure, nominal, spectra))


def method_shifts(procedure: Procedure, fit_input: FitInput, changed: Procedures) -> dict[str, RelativeShift]:
    found = {name: readings(observe(other, fit_input.observed))[0] for name, other in changed}
    baseline = readings(observe(procedure, fit_input.observed))[0] if found else np.empty(1)
    unknown = np.full((len(baseline) - 1,) * 2, np.nan)
    return {name: RelativeShift(values / baseline - 1, unknown) for name, values in found.items()}


def errors_from(
    procedure: Procedure,
    nominal: Measurement,
    relative: Mapping[str, RelativeShift],
    in_quadrature: Mapping[str, list[RelativeShift]] | None = None,
) -> SystematicErrors | None:
    if not (relative or in_quadrature):
        return None
    settings, reported = procedure.analysis.systematics, quantities(procedure, nominal)
    shifts, noises = _in_quantities(procedure, nominal, relative)
    for name, parts in (in_quadrature or {}).items():
        moved, _ = _in_quantities(procedure, nominal, {f"{name}{at}": part for at, part in enumerate(parts)})
        shifts[name] = np.linalg.norm(list(moved.values()), axis=0)
        noises[name] = np.nan * shifts[name]
    sources, noise_of = by_source(shifts, settings), by_source(noises, settings)
    groups, total = group_errors(sources, settings), total_error(shifts, settings)
    columns = list(enumerate(reported.particles))
    leading = len(columns) - len(nominal.masses.particles) if np.isfinite(reported.value[0, -1]) else 0

    def shift_of(source: str, at: int) -> Shift:
        variations = {label: shift[at] for label, shift in sources[source].items()}
        widest = max(variations, key=lambda label: np.nan_to_num(abs(variations[label])))
        signed = {label: finite(shift) for label, shift in variations.items()}
        return Shift(
            variations=signed, error=finite(largest(sources[source])[at]), noise=finite(noise_of[source][widest][at])
        )

    ranked = sorted(sources, key=lambda source: -np.nan_to_num(largest(sources[source])[leading], nan=np.inf))
    return SystematicErrors(
        sources={source: {name: shift_of(source, at) for at, name in columns} for source in ranked},
        totals={
            name: Total(statistical=finite(reported.error[0, at]), systematic=finite(total[at])) for at, name in columns
        },
        groups={
            group: SourceGroup(
                members=members,
                how=settings.groups[group].combine,
                errors={name: finite(error[at]) for at, name in columns},
            )
            for group, (members, error) in groups.items()
        },
    )


def shifts_of_quantities(
    procedure: Procedure, nominal: Measurement, relative: Mapping[str, RelativeShift]
) -> dict[str, dict[str, float | None]]:
    names, shifts = quantities(procedure, nominal).particles, _in_quantities(procedure, nominal, relative)[0]
    return {source: dict(zip(names, map(finite, shift), strict=True)) for source, shift in shifts.items()}


def check_groups(procedure: Procedure, errors: SystematicErrors | None) -> None:
    for name in procedure.analysis.systematics.groups.keys() - (errors.groups if errors else ()):
        hint = suggestion(name, errors.sources if errors else ())
        raise InputError(f"systematics.groups.{name}: it holds no source. Set its `sources`, or remove it. {hint}")


def _in_quantities(
    procedure: Procedure, nominal: Measurement, relative: Mapping[str, RelativeShift]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The shift of each quantity under each variation, and its noise."""
    size = nominal.raw.values.shape[1]
    steps = _STEP * np.eye(size + 1, k=-1)  # nothing, then each observable in turn
    fractions = np.vstack([steps, *(shift.fractions for shift in relative.values())])
    values = _quantities_at(
        procedure, nominal, readings(nominal.observation) * (1 + fractions), [*[""] * len(steps), *relative]
    )
    moved = values[1:] - values[0]
    slopes, determined = np.nan_to_num(moved[:size].T) / _STEP, np.isfinite(quantities(procedure, nominal).value[0])
    if procedure.measures_edge:  # the pair masses are not split into subsamples
        determined[size - 1] = False
    noises = {}
    for name, shift in relative.items():
        noise = errors_of((slopes @ np.nan_to_num(shift.noise) @ slopes.T)[None])[0]
        noises[name] = np.where(determined & np.isfinite(shift.noise[0, 0]), noise, np.nan)
    return dict(zip(relative, moved[size:], strict=True)), noises


def _quantities_at(procedure: Procedure, nominal: Measurement, raw: Array, variations: list[str]) -> Array:
    """In the order of `quantities`. A mass that has only a limit is represented by that limit."""
    values, edge = raw[:, :-1], raw[:, -1]
    covariance = np.repeat(nominal.observables.covariance, len(raw), axis=0)
    if calibration := procedure.calibration:
        fraction = procedure.analysis.systematics.window
        values = np.vstack(
            [
                calibration._for_variation(name, fraction)._apply(row[None], nominal.raw.covariance)[0]
                for name, row in zip(variations, values, strict=True)
            ]
        )
    edge = edge if nominal.cascade else values[:, -1]
    masses = _masses_at(procedure, nominal, values, covariance)
    return np.column_stack([values[:, :-1], *([edge] if procedure.measures_edge else []), masses])


def _masses_at(procedure: Procedure, nominal: Measurement, values: Array, covariance: Array) -> Array:
    chain, reported = procedure.analysis.chain, nominal.masses
    bounded = np.isfinite([reported.value[0], reported.low[0], reported.high[0]])
    if not nominal.cascade:
        return np.where(bounded[0], solve(chain.solve, values, covariance, chain).values, np.nan)
    masses, rows = np.full(values.shape, np.nan), (values > 0).all(axis=1)
    if bounded.any():
        likelihood = MassLikelihood.of_observables(values[rows], covariance[rows], chain)
        ends = (np.nan, np.nan) if bounded[0].all() else likelihood.intervals(CHI2_95)
        masses[rows] = np.select(list(bounded), [likelihood.masses(), *ends], np.nan)
    return masses

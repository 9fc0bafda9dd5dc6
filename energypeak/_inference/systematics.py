"""Systematic errors: the measurement repeated under each variation."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._errors import InputError
from energypeak._inference.fit_input import FitInput
from energypeak._inference.measurement import Measurement, infer, quantities
from energypeak._inference.procedure import Procedure, make_procedure, set_up_fit
from energypeak._results.binned import Binned
from energypeak._results.result import Shift, SystematicErrors, Total
from energypeak._results.solutions import finite
from energypeak.zfit_models._kernels import KernelSource

_RAPIDITY_FACTORS = {"up": 1.3, "down": 0.7}

Shifts = Iterator[tuple[str, str, Array]]  # source, variation, the shift of each quantity


def systematic_errors(
    procedure: Procedure,
    fit_input: FitInput,
    nominal: Measurement,
    varied: Mapping[str, Mapping[str, Binned]],
    acceptance: Callable[[float], KernelSource | None],
) -> SystematicErrors | None:
    """`varied` holds histograms by variation, with their own baseline under "nominal"."""
    reported = quantities(procedure, nominal)
    sources: dict[str, dict[str, Array]] = {}
    for source, variation, shift in (*_of_histograms(procedure, varied), *_of_method(procedure, fit_input, acceptance)):
        sources.setdefault(source, {})[variation] = shift
    if not sources:
        return None
    table: dict[str, dict[str, Shift]] = {source: {} for source in sources}
    totals = {}
    for column, name in enumerate(reported.particles):
        for source, variations in sources.items():
            shifts = {variation: finite(shift[column]) for variation, shift in variations.items()}
            sizes = [abs(shift) for shift in shifts.values() if shift is not None]
            table[source][name] = Shift(variations=shifts, error=max(sizes) if len(sizes) == len(shifts) else None)
        errors = [np.nan if (error := table[source][name].error) is None else error for source in sources]
        totals[name] = Total(
            statistical=finite(reported.error[0, column]), systematic=finite(float(np.linalg.norm(errors)))
        )
    return SystematicErrors(sources=table, totals=totals)


def _values(procedure: Procedure, observed: Mapping[str, Binned]) -> Array:
    return quantities(procedure, infer(procedure, observed)).value


def _of_histograms(procedure: Procedure, varied: Mapping[str, Mapping[str, Binned]]) -> Shifts:
    names = [name for name in varied if name != "nominal"]
    if not names:
        return
    stacked = {key: Binned.stack([varied[name][key] for name in ("nominal", *names)]) for key in varied["nominal"]}
    values = _values(procedure, stacked)
    for name, row in zip(names, values[1:], strict=True):
        paired = re.fullmatch(r"(.+?)_?(up|down)", name, re.IGNORECASE)
        yield (paired[1], paired[2].lower(), row - values[0]) if paired else (name, "up", row - values[0])


def _of_method(procedure: Procedure, fit_input: FitInput, acceptance: Callable[[float], KernelSource | None]) -> Shifts:
    changed = list(_changed_procedures(procedure, fit_input, acceptance))
    baseline = _values(procedure, fit_input.observed)[0] if changed else None
    for source, variation, other in changed:
        yield source, variation, _values(other, fit_input.observed)[0] - baseline


def _changed_procedures(
    procedure: Procedure, fit_input: FitInput, acceptance: Callable[[float], KernelSource | None]
) -> Iterator[tuple[str, str, Procedure]]:
    analysis = procedure.analysis
    for direction, sign in (("up", 1), ("down", -1)):
        for end, source in enumerate(("window_low", "window_high") if analysis.systematics.window else ()):
            fits = {}
            for name, fit in procedure.fits.items():
                window = fit.edges[[0, -1]].astype(float)
                window[end] *= 1 + sign * (analysis.systematics.window or 0)
                stored = fit_input.observed[fit.spectrum].edges
                settings = fit.settings.model_copy(update={"window": tuple(window.clip(stored[0], stored[-1]))})
                try:
                    fits[name] = replace(set_up_fit(fit_input, analysis, name, settings), signal_model=fit.signal_model)
                except InputError as error:
                    raise InputError(f"systematics.window: lower it, since with a moved window, {error}") from error
            yield source, direction, replace(procedure, fits=fits)
        for quantity, source in (("entries", "background_yield"), ("slope", "background_shape")):
            # What floats in the fit is in the statistical error already.
            fixed = {
                name: replace(fit, background=fit.background.shifted(quantity, sign))
                for name, fit in procedure.fits.items()
                if fit.background
                and getattr(fit.background, quantity)
                and not fit.background.floating[quantity == "slope"]
            }
            if fixed and analysis.systematics.background:
                yield source, direction, replace(procedure, fits={**procedure.fits, **fixed})
        if analysis.systematics.acceptance and (model := acceptance(_RAPIDITY_FACTORS[direction])):
            yield "acceptance", direction, replace(procedure, fits=make_procedure(fit_input, analysis, model).fits)

"""What is wrong with a result, in plain words. A failure makes it invalid; a warning does not."""

import itertools
from collections.abc import Iterator

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._inference.errors.kernel_shifts import response_warnings
from energypeak._inference.fits.fit import TOO_FEW
from energypeak._inference.fits.method import Procedure
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.report.notices.backgrounds import (
    POOR_FIT,
    background_warnings,
    fixed_background,
    missing_background,
    unsimulated_leaks,
)
from energypeak._inference.report.notices.masses import cascade_warnings
from energypeak._inference.steps import Measurement
from energypeak._results.names import fit_name, label, quantity_name
from energypeak._results.result import FitRecord, Result
from energypeak._results.values import Mass

_FEW = 300  # effective entries
_BEYOND_CLOSURE = 400_000
_LOPSIDED = 0.15
_FLAT = 3.0  # errors, beyond which a 95% interval shows a flat valley
_LOOK = "Look at its figure, and check its window."


def _title(name: str, result: Result) -> str:
    title = fit_name(name, result.settings)
    return title[0].upper() + title[1:]


def failures(result: Result, analysis: Analysis) -> Iterator[str]:
    for name, fit in result.fits.items():
        title = _title(name, result)
        if fit.effective_entries < TOO_FEW:
            yield (
                f"{title} has too few entries: {fit.effective_entries:.0f} effective, and it needs {TOO_FEW}. Add "
                "events, or loosen the cuts."
            )
        if (signal := fit.signal) and not signal.found:
            limit = "" if signal.entries_limit is None else f" Any peak has under {signal.entries_limit:.4g} entries"
            yield (
                f"{title} finds no significant signal over the background: {signal.significance:.1f}σ for a peak "
                f"anywhere, and a mass needs {signal.threshold:g}σ.{limit and f'{limit} in the window, at 95% CL.'} "
                "Add events, or cut harder against the background."
            )
            continue
        if not fit.converged:
            yield f"{title} did not converge to a minimum with errors. {_LOOK}"
        if fit.background_fit and not fit.background_fit.converged:
            yield f"The background under {fit_name(name, result.settings)} did not converge. Add events to its sample."
        settings = analysis.fits[name]
        for parameter in fit.at_limit:
            if parameter == "entries" or any(parameter == f"peak_{particle}" for particle in settings.peaks):
                yield f"{title} found no peak: the {quantity_name(parameter, result.settings)} is at its limit. {_LOOK}"
            elif settings.whole_chain and parameter == next(iter(fit.parameters)):
                yield f"{title} found no peak: the energies have run to the end of their range. {_LOOK}"


def warnings(result: Result, procedure: Procedure, fit_input: FitInput, measurement: Measurement) -> Iterator[str]:
    """The weightiest first: what may bias the values, then what their errors leave out, then remarks."""
    yield from missing_background(procedure, fit_input)
    if not measurement.has_signal[0]:
        yield from background_warnings(procedure)
        return
    for name, fit in result.fits.items():
        yield from _bias_warnings(name, fit, result, procedure)
    if not (procedure.calibration or procedure.response or _closes_on_partons(procedure, measurement)):
        yield (
            "These values are uncalibrated. Real jets put a peak as much as a third low, and on partons too the cuts "
            "and the fitted shape can shift it by more than its error. Run `energypeak calibrate`, for jets with "
            "--response, and give its result as --calibration."
        )
    if result.valid:
        yield from _mass_warnings(result, procedure, measurement)
    yield from _edge_warnings(result, procedure, measurement)
    yield from background_warnings(procedure)
    if result.valid:
        yield from unsimulated_leaks(procedure, measurement, result.settings)
        yield from fixed_background(procedure, fit_input, measurement)
    yield from _calibration_warnings(result, procedure, measurement)
    for name, fit in result.fits.items():
        yield from _error_warnings(name, fit, result, procedure)
    for (one, first), (other, second) in itertools.combinations(procedure.fits.items(), 2):
        shared = max(first.edges[0], second.edges[0]) < min(first.edges[-1], second.edges[-1])
        if shared and first.spectrum == second.spectrum:
            yield (
                f"The windows of {fit_name(one, result.settings)} and {fit_name(other, result.settings)} overlap, and "
                "the errors ignore the entries that they share. Part the windows."
            )


def _closes_on_partons(procedure: Procedure, measurement: Measurement) -> bool:
    """A sharp edge shows that the energies are partons', and the acceptance has dealt with the cuts."""
    folded = procedure.cascade and procedure.fits[procedure.cascade].signal_model.kernels
    return bool(folded and measurement.edge_fit and measurement.edge.sharp[0])


def _bias_warnings(name: str, fit: FitRecord, result: Result, procedure: Procedure) -> Iterator[str]:
    settings, title = procedure.fits[name].settings, _title(name, result)
    if fit.p_value is not None and fit.p_value < POOR_FIT:
        yield (
            f"{title} is a poor fit (χ²/ndf = {fit.chi2:.0f}/{fit.ndf}): values may be biased beyond their errors. "
            "Look at its figure, and check the background and the window."
        )
    if procedure.fits[name].signal_model.structured:
        yield (
            "The spectrum needs boosts with more structure than pair production gives, and the fit has allowed for "
            "that. The parents may come from a resonance, which the acceptance does not describe; or the decay, the "
            "jets or the background may not be as assumed. Check the result on simulation."
        )
    if not result.valid:
        return
    yields = () if settings.whole_chain else settings.peaks
    entries = [fit.parameters[f"entries_{particle}"].value or 0.0 for particle in yields]
    if entries and min(entries) < _LOPSIDED * max(entries):
        yield (
            f"In {fit_name(name, result.settings)} one peak has only {min(entries) / sum(entries):.0%} of the entries, "
            "although every decay gives as many. The peaks may be far off, whatever their errors. Fit a cascade."
        )
    for particle in () if settings.tail else settings.peaks:
        if not fit.window[0] < (_raw_peak(result, particle).value or 0) < fit.window[1]:
            yield (
                f"The {label(particle, result.settings)} peak lies outside its window, so it rests on the shape of a "
                "tail, and may not be there at all. Move the window, or lower the cuts."
            )


def _raw_peak(result: Result, particle: str) -> Mass:
    return (result.raw.peaks if result.raw else result.peaks)[particle]


def _error_warnings(name: str, fit: FitRecord, result: Result, procedure: Procedure) -> Iterator[str]:
    settings, title = procedure.fits[name].settings, _title(name, result)
    if TOO_FEW <= fit.effective_entries < _FEW:
        yield (
            f"{title} has few entries ({fit.effective_entries:.0f} effective), so its errors are approximate. Check "
            "them with `energypeak toys`."
        )
    unvaried = settings.acceptance and not (procedure.analysis.systematics.acceptance or procedure.response)
    if unvaried and fit.effective_entries > _BEYOND_CLOSURE:
        yield (
            "With this many entries, what the acceptance assumes about the parents' production can move the masses by "
            "more than their errors. Set systematics.acceptance = true."
        )
    if held := [quantity_name(parameter, result.settings) for parameter in fit.at_limit]:
        yield (
            f"{title} has a parameter at its limit ({', '.join(held)}), and the errors hold it there. "
            "The shape may not suit the spectrum: look at the figure, and try another window."
        )
    for particle in settings.peaks if result.valid else ():
        peak, shown = _raw_peak(result, particle), label(particle, result.settings)
        value, error = peak.value or 0.0, peak.error or 0.0
        farthest = max((end or value for end in peak.interval_95), key=lambda end: abs(end - value))
        if error > 0.3 * value:
            yield f"The {shown} peak is barely located, and its error is only a rough guide. Go by its intervals."
        elif abs(farthest - value) > _FLAT * error:
            yield (
                f"On one side of the {shown} peak the likelihood is so flat that values over three errors away still "
                "fit. Go by the 95% intervals."
            )


def _mass_warnings(result: Result, procedure: Procedure, measurement: Measurement) -> Iterator[str]:
    if result.cascade:
        yield from cascade_warnings(result, result.cascade, procedure.analysis)
    else:
        yield from _solution_warnings(result, procedure.analysis)


def _solution_warnings(result: Result, analysis: Analysis) -> Iterator[str]:
    main = next((s for s in result.solutions if s.way == analysis.chain.solve and not s.swapped), None)
    if main is None:
        yield "The masses are undetermined, because solving for them needs the edge. If you know it, set edge.value."
    elif not main.physical:
        yield f"The solution for the masses is unphysical: {main.note}. Check the assumed masses and the decay."
    elif main.note:
        yield f"The masses are {main.note}: go by their intervals, not their propagated errors."


def _edge_warnings(result: Result, procedure: Procedure, measurement: Measurement) -> Iterator[str]:
    if procedure.analysis.edge.measured and result.edge is None:
        if not (fit := measurement.edge_fit):
            reason = "The input has no edge_mass histogram"
        else:
            reason = "The pair mass's bins are too wide" if np.any(fit.coarse) else "No step was found in the pair mass"
        yield f"{reason}, so no edge is used. If you know it, set edge.value."
    elif result.edge and not measurement.edge.sharp[0]:
        yield (
            "The edge is blurred, as it is for real jets: it may be biased, and it does not constrain the fit. "
            "Calibrate it, or leave it out."
        )
    if result.cascade and (check := result.cascade.edge_check) and not check.agree:
        yield (
            f"The edge and the energy spectrum disagree (Δχ² = {check.delta_chi2:.0f}). With real jets, use the "
            "gluino-jets preset and a calibration; otherwise the decay may not be the one assumed."
        )


def _calibration_warnings(result: Result, procedure: Procedure, measurement: Measurement) -> Iterator[str]:
    if procedure.response:
        yield from response_warnings(procedure, measurement)
        return
    if procedure.calibration is None:
        return
    for name, line in procedure.calibration.lines.items():
        value = measurement.observables.values[0, line.column]
        margin = 0.01 * (line.range[1] - line.range[0])
        if not line.range[0] - margin <= value <= line.range[1] + margin:
            yield (
                f"The {quantity_name(name, result.settings)}, {value:.1f} GeV, lies outside the calibration's range, "
                f"{line.range[0]:.1f} to {line.range[1]:.1f} GeV, so it is extrapolated. Calibrate with masses "
                "nearer to this result."
            )
    fraction = procedure.analysis.systematics.window
    if fraction and procedure.calibration.lines and fraction != procedure.calibration.window:
        yield (
            "The calibration has no lines for these moved windows, so their systematic errors count a shift that it "
            "would remove. Calibrate again with this systematics.window."
        )
    yield from (f"Calibration: {warning}" for warning in procedure.calibration.warnings)

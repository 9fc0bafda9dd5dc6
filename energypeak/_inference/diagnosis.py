"""What is wrong with a result, in plain words. A failure makes it invalid; a warning does not."""

import itertools
from collections.abc import Iterator

from energypeak._config.analysis import Analysis
from energypeak._inference.best_fit import BestFit
from energypeak._inference.cascade_warnings import cascade_warnings
from energypeak._inference.fit_records import quality
from energypeak._inference.fit_setup import FitSetup
from energypeak._inference.measurement import TOO_FEW, Measurement
from energypeak._inference.peak_fit import rival_value
from energypeak._inference.procedure import Procedure
from energypeak._results.result import FitRecord, Quality, Result

_FEW = 300  # effective entries
_BEYOND_CLOSURE = 400_000
_POOR_FIT = 0.01  # p-value
_SLIGHT_BACKGROUND = 0.02  # a share of the entries, below which its shape does not matter
_LOPSIDED = 0.15
_FLAT_CHI2 = 4.0


def failures(result: Result, analysis: Analysis) -> Iterator[str]:
    for name, fit in result.fits.items():
        if fit.effective_entries < TOO_FEW:
            yield f"Fit '{name}' has too few entries: {fit.effective_entries:.0f} effective, and it needs {TOO_FEW}."
        if not fit.converged:
            yield f"Fit '{name}' did not converge to a minimum with errors. Look at its figure, and check its window."
        if fit.background_fit and not fit.background_fit.converged:
            yield f"The background under fit '{name}' did not converge. It may have too few entries."
        for parameter in fit.at_limit:
            if parameter == "entries" or any(parameter == f"peak_{particle}" for particle in analysis.fits[name].peaks):
                yield (
                    f"Fit '{name}' found no peak: {parameter} is at its limit. Look at its "
                    "figure, and check its window."
                )


def warnings(result: Result, procedure: Procedure, measurement: Measurement) -> Iterator[str]:
    if result.valid:
        yield from _mass_warnings(result, procedure, measurement)
    yield from _edge_warnings(result, procedure, measurement)
    for name, fit in result.fits.items():
        yield from _fit_warnings(name, fit, result, procedure)
        if result.valid and not procedure.fits[name].settings.whole_chain:
            yield from _valley_warnings(name, procedure.fits[name], measurement.fits[name])
    for (one, first), (other, second) in itertools.combinations(procedure.fits.items(), 2):
        if first.spectrum == second.spectrum and max(first.edges[0], second.edges[0]) < min(
            first.edges[-1], second.edges[-1]
        ):
            yield f"The windows of '{one}' and '{other}' overlap, and the errors ignore the entries that they share."
    yield from background_warnings(procedure)
    yield from _calibration_warnings(procedure, measurement)


def _is_poor(fit: Quality) -> bool:
    return fit.p_value is not None and fit.p_value < _POOR_FIT


def _chi2_text(fit: Quality) -> str:
    return f"χ²/ndf = {fit.chi2:.0f}/{fit.ndf}"


def background_warnings(procedure: Procedure) -> Iterator[str]:
    for name, fit in procedure.fits.items():
        if not (fit.background and fit.background.own_fit and _is_poor(shape := quality(fit.background.own_fit))):
            continue
        entries = fit.background.entries
        if entries is None or entries.value > _SLIGHT_BACKGROUND * fit.total:
            yield (
                f"The background's shape under fit '{name}' is a poor fit ({_chi2_text(shape)}), which may bias the "
                'peaks. Narrow the window, or set background.shape = "template".'
            )


def _fit_warnings(name: str, fit: FitRecord, result: Result, procedure: Procedure) -> Iterator[str]:
    settings = procedure.fits[name].settings
    if TOO_FEW <= fit.effective_entries < _FEW:
        yield f"Fit '{name}' has few entries ({fit.effective_entries:.0f} effective), so its errors are approximate."
    if settings.whole_chain and fit.effective_entries > _BEYOND_CLOSURE:
        yield (
            "With this many entries, the model's own bias (up to about 2% in a peak) can exceed the statistical error."
        )
    if _is_poor(fit):
        yield f"Fit '{name}' is a poor fit ({_chi2_text(fit)}): values may be biased beyond their errors."
    if fit.at_limit:
        yield (
            f"Fit '{name}' has a parameter at its limit ({', '.join(fit.at_limit)}), and the errors hold it there. "
            "The shape may not suit the spectrum: look at the figure, and try another window."
        )
    for particle in settings.peaks:
        peak = (result.raw.peaks if result.raw else result.peaks)[particle]
        if peak.value and peak.error and peak.error > 0.3 * peak.value:
            yield f"The {particle} peak is barely located, and its error is only a rough guide."
        elif (
            peak.value
            and not settings.whole_chain
            and not settings.tail
            and not fit.window[0] < peak.value < fit.window[1]
        ):
            yield f"The {particle} peak lies outside its window, so it rests on the shape of a tail."


def _valley_warnings(name: str, setup: FitSetup, fit: BestFit) -> Iterator[str]:
    entries = [fit.value(f"entries_{particle}")[0] for particle in setup.settings.peaks]
    if min(entries) < _LOPSIDED * max(entries):
        yield (
            f"In fit '{name}' one peak has only {min(entries) / sum(entries):.0%} of the entries, although every decay "
            "gives as many. The peaks may be far off, whatever their errors; the cascade shape avoids this."
        )
    for particle in setup.settings.peaks:
        position, chi2 = rival_value(setup, fit, particle)
        if chi2 < _FLAT_CHI2:
            yield (
                f"The error on the {particle} peak is too small on one side: {position:.0f} GeV, three errors away, "
                f"fits worse by only Δχ² = {chi2:.1f}. `energypeak toys` gives the real spread."
            )


def _mass_warnings(result: Result, procedure: Procedure, measurement: Measurement) -> Iterator[str]:
    if result.cascade:
        yield from cascade_warnings(result, result.cascade, procedure.analysis)
    else:
        yield from _solution_warnings(result, procedure.analysis)


def _solution_warnings(result: Result, analysis: Analysis) -> Iterator[str]:
    main = next((s for s in result.solutions if s.way == analysis.chain.solve and not s.swapped), None)
    if main is None:
        yield "The masses are undetermined, because solving for them needs the edge."
    elif not main.physical:
        yield f"The solution for the masses is unphysical: {main.note}."
    elif main.note:
        yield f"The masses are {main.note}: go by their intervals, not their propagated errors."


def _edge_warnings(result: Result, procedure: Procedure, measurement: Measurement) -> Iterator[str]:
    if procedure.analysis.edge.measured and result.edge is None:
        reason = (
            "No step was found in the pair mass" if procedure.measures_edge else "The input has no edge_mass histogram"
        )
        yield f"{reason}, so no edge is used. If you know it, set edge.value."
    elif result.edge and not measurement.edge.sharp[0]:
        yield "The edge is blurred, as it is for real jets: it may be biased, and it does not constrain the fit."
    if result.cascade and (check := result.cascade.edge_check) and not check.agree:
        yield (
            f"The edge and the energy spectrum disagree (Δχ² = {check.delta_chi2:.0f}). With real jets, use the "
            "gluino-jets preset and a calibration; otherwise the decay may not be the one assumed."
        )


def _calibration_warnings(procedure: Procedure, measurement: Measurement) -> Iterator[str]:
    if procedure.calibration is None:
        # A sharp edge shows that the energies are partons', and the acceptance has dealt with the cuts.
        closes = (
            procedure.cascade
            and procedure.fits[procedure.cascade].signal_model.kernels
            and measurement.edge_fit
            and measurement.edge.sharp[0]
        )
        if not closes:
            yield (
                "These values are uncalibrated: cuts, the fitted shape and real jets can shift a peak by more than "
                "its error. Correct them with `energypeak calibrate` and --calibration."
            )
        return
    for name, line in procedure.calibration.lines.items():
        value = measurement.observables.values[0, line.column]
        margin = 0.01 * (line.range[1] - line.range[0])
        if not line.range[0] - margin <= value <= line.range[1] + margin:
            yield (
                f"{name} = {value:.1f} GeV lies outside the calibration's range, {line.range[0]:.1f} to "
                f"{line.range[1]:.1f} GeV, so it is extrapolated. Calibrate with masses nearer to this result."
            )
    yield from (f"Calibration: {warning}" for warning in procedure.calibration.warnings)

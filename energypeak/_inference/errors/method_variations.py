"""The same histograms, measured in a slightly different way. Each procedure comes with its variation's name."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from energypeak._errors import InputError
from energypeak._inference.errors.other_decays import polarisation_range, with_other_kernels
from energypeak._inference.fits.method import Procedure, set_up_fit
from energypeak._inference.models.fit_input import FitInput
from energypeak.zfit_models._kernels import KernelSource

Procedures = Iterator[tuple[str, Procedure]]
_SIGNS = {"up": 1, "down": -1}
_RAPIDITY_STEP = 0.3


def changed_procedures(
    procedure: Procedure, fit_input: FitInput, acceptance: Callable[[float], KernelSource | None]
) -> Procedures:
    analysis = procedure.analysis
    if analysis.systematics.window:
        yield from moved_windows(procedure, fit_input, analysis.systematics.window)
    if counts_fixed_background(procedure):
        yield from moved_backgrounds(procedure)
    for direction, sign in _SIGNS.items() if analysis.systematics.acceptance and not procedure.response else ():
        if model := acceptance(1 + sign * _RAPIDITY_STEP):
            yield f"acceptance_{direction}", with_other_kernels(procedure, fit_input, model)
    yield from polarisation_range(procedure, fit_input)


def moved_windows(procedure: Procedure, fit_input: FitInput, fraction: float) -> Procedures:
    for direction, sign in _SIGNS.items():
        for end, source in enumerate(("window_low", "window_high")):
            fits = {}
            for name, fit in procedure.fits.items():
                window, stored = fit.edges[[0, -1]].astype(float), fit_input.observed[fit.spectrum].edges
                window[end] *= 1 + sign * fraction
                settings = fit.settings.model_copy(update={"window": tuple(window.clip(stored[0], stored[-1]))})
                try:
                    moved = set_up_fit(fit_input, procedure.analysis, name, settings)
                except InputError as error:
                    raise InputError(f"systematics.window: lower it, since with a moved window, {error}") from error
                fits[name] = replace(moved, signal_model=fit.signal_model)
            yield f"{source}_{direction}", replace(procedure, fits=fits)


def counts_fixed_background(procedure: Procedure) -> bool:
    """Whether what a fixed background leaves out is among the systematic errors."""
    return procedure.analysis.systematics.background or procedure.analysis.background.uncertainty > 0


def moved_backgrounds(procedure: Procedure) -> Procedures:
    """What floats in the fit is in its error already, so this moves only what is held fixed."""
    for direction, sign in _SIGNS.items():
        moved: dict[str, Procedure] = {}
        for name, fit in procedure.fits.items():
            for source, background in fit.background.left_out(sign) if fit.background else ():
                fits = {**moved.get(source, procedure).fits, name: replace(fit, background=background)}
                moved[source] = replace(procedure, fits=fits)
        yield from ((f"{source}_{direction}", changed) for source, changed in moved.items())

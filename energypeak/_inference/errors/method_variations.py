"""Variations of the method: the same histograms, measured in a slightly different way. Each comes with its name."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args

from energypeak._errors import InputError
from energypeak._inference.fits.method import Method
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.registry import in_window
from energypeak._physics.dalitz import MatrixElement
from energypeak._results.binned import Histograms

Methods = Iterator[tuple[str, Method]]
_SIGNS = {"up": 1, "down": -1}


def systematic_methods(method: Method, fit_input: FitInput) -> Methods:
    """Those that the analysis counts among its systematic errors."""
    analysis = method.analysis
    if analysis.systematics.window:
        yield from moved_windows(method, fit_input, analysis.systematics.window)
    if counts_fixed_background(method):
        yield from moved_backgrounds(method)
    for name, correction in method.correction.alternatives():
        yield name, method.with_correction(correction, fit_input.observed)
    if isinstance(analysis.chain.polarisation, tuple):
        low, high = analysis.chain.polarisation
        yield "polarisation_down", _with_chain(method, fit_input.observed, polarisation=low)
        yield "polarisation_up", _with_chain(method, fit_input.observed, polarisation=high)


def moved_windows(method: Method, fit_input: FitInput, fraction: float) -> Methods:
    for direction, sign in _SIGNS.items():
        for end, source in enumerate(("window_low", "window_high")):
            models = {}
            for name, model in method.models.items():
                stored = fit_input.observed[model.spectrum].edges
                window = model.edges[[0, -1]].astype(float)
                window[end] *= 1 + sign * fraction
                low, high = window.clip(stored[0], stored[-1])
                try:
                    models[name] = in_window(model, (low, high), fit_input, method.analysis, name)
                except InputError as error:
                    raise InputError(f"systematics.window: lower it, since with a moved window, {error}") from error
            yield f"{source}_{direction}", replace(method, models=models)


def counts_fixed_background(method: Method) -> bool:
    """Whether what a fixed background leaves out is among the systematic errors."""
    return method.analysis.systematics.background or method.analysis.background.uncertainty > 0


def moved_backgrounds(method: Method) -> Methods:
    """What floats in the fit is in its error already, so this moves only what is held fixed."""
    for direction, sign in _SIGNS.items():
        by_source = {}
        for name, model in method.models.items():
            for source, background in model.background.left_out(sign) if model.background else ():
                if source not in by_source:
                    by_source[source] = dict(method.models)
                by_source[source][name] = replace(model, background=background)
        for source, models in by_source.items():
            yield f"{source}_{direction}", replace(method, models=models)


def other_matrix_elements(method: Method, observed: Histograms) -> Methods:
    chain = method.analysis.chain
    for name in get_args(MatrixElement) if chain.bodies == 3 else ():
        if name != chain.matrix_element:
            yield name, _with_chain(method, observed, matrix_element=name)


def _with_chain(method: Method, observed: Histograms, **changes: Any) -> Method:
    chain = method.analysis.chain.model_copy(update=changes)
    analysis = method.analysis.model_copy(update={"chain": chain})
    changed = method.with_models(chain=chain, polarisation=chain.assumed_polarisation)
    return changed.with_correction(method.correction.for_analysis(analysis), observed)

"""Which kind of model each shape gets, and the making of a model for one sample."""

from dataclasses import replace

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._inference.models.background import estimate_background
from energypeak._inference.models.boosts import Freedom, rigid_by_default
from energypeak._inference.models.chain import ChainModel
from energypeak._inference.models.collider import ColliderModel
from energypeak._inference.models.directions import DirectionModel
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.peaks import PeakModel
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._inference.models.windows import fit_edges
from energypeak._results.binned import Binned

# Any other shape is that of one peak.
_MODELS: dict[str, type[SpectrumModel]] = {
    "cascade": ChainModel,
    "three_body": ChainModel,
    "collider": ColliderModel,
    "directions": DirectionModel,
}


def model_for(fit_input: FitInput, analysis: Analysis, name: str, window_margin: float) -> SpectrumModel:
    """The model of one of the analysis's fits. An automatic window starts at `window_margin` times the pT cut."""
    settings = analysis.fits[name].with_defaults()
    chain = analysis.chain
    spectrum = chain.spectrum_of(settings.peaks[0])
    if spectrum not in fit_input.observed:
        raise InputError(f"fits.{name}: the input has no '{spectrum}' histogram. Fill it with this analysis.")
    kind = chain.emitted[chain.decaying.index(settings.peaks[0])]
    model_kind = _MODELS.get(str(settings.shape), PeakModel)
    unbinned = model_kind(settings, chain, spectrum, np.empty(0), 0.0, polarisation=chain.assumed_polarisation)
    unbinned = replace(unbinned, object_cuts=analysis._object_cuts(kind))
    window = settings.window or unbinned.automatic_window(_signal_of(fit_input, analysis, spectrum), window_margin)
    model = in_window(unbinned, window, fit_input, analysis, name)
    entries = fit_input.observed[spectrum].rebinned(model.edges).effective_entries()[0]
    settings = analysis.fits[name].with_defaults(rigid=rigid_by_default(settings, analysis.edge, entries))
    freedom = Freedom.for_sample(entries, whole_chain=settings.whole_chain) if settings.has_free_boosts else Freedom()
    return replace(model, settings=settings, freedom=freedom)


def in_window(
    model: SpectrumModel, window: tuple[float, float], fit_input: FitInput, analysis: Analysis, name: str
) -> SpectrumModel:
    """The same signal in the bins of this window, with its background estimated there."""
    stored = fit_input.observed[model.spectrum]
    edges = fit_edges(name, model.settings, model.chain, window, stored, model.automatic_bins)
    total = float(np.abs(stored.rebinned(edges).values).sum())
    background = estimate_background(fit_input, analysis.background, model.spectrum, edges, model.signal_entries)
    as_systematic_error = analysis.background.mode == "auto" and analysis.systematics.background
    if background and background.entries and as_systematic_error:
        background = replace(background, mode="fixed")
    return replace(model, edges=edges, total=total, background=background)


def _signal_of(fit_input: FitInput, analysis: Analysis, spectrum: str) -> Binned:
    """The spectrum less the simulated background, if the fit will use one."""
    stored = fit_input.observed[spectrum]
    if analysis.background.mode == "none" or spectrum not in fit_input.background:
        return stored
    return replace(stored, values=stored.values - fit_input.background[spectrum].values)

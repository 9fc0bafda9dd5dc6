"""How the cuts bend each decay's spectrum, from quick phase-space events put through the real selection."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.cascade_fit import AcceptanceModel
from energypeak._simulation.phase_space import RAPIDITY_SPREAD, cascade_pairs
from energypeak.processors._selection.partons import selected_partons
from energypeak.zfit_models._shapes import Acceptance

_STEP = 0.015  # in log E
_SMOOTHING = 4  # steps


def acceptance_model(analysis: Analysis, rapidity_factor: float = 1.0) -> AcceptanceModel | None:
    if not any(fit.acceptance for fit in analysis.fits.values()):
        return None
    return partial(_acceptance, analysis, rapidity_factor * RAPIDITY_SPREAD)


def _smoothed(counts: Array) -> Array:
    # The faint, wide second kernel carries the ratio on into tails that no event reaches.
    narrow, wide = (
        gaussian_filter1d(counts, width, mode="nearest", truncate=12) for width in (_SMOOTHING, 6 * _SMOOTHING)
    )
    smoothed: Array = narrow + 1e-3 * wide + 1e-40
    return smoothed


def _acceptance(
    analysis: Analysis, rapidity_spread: float, masses: tuple[float, float, float], log_spread: float
) -> Acceptance:
    momenta = cascade_pairs(masses, log_spread, rapidity_spread)
    selected, log_energy = selected_partons(momenta, analysis), np.log(momenta[3])
    edges = np.arange(np.log(max(analysis.objects.jet_pt, 1.0)), np.log(2e4), _STEP)
    curves = []
    for step in (0, 1):
        values, passed = log_energy[:, step::2], selected[:, step::2]
        produced, kept = (
            np.histogram(v, len(edges) - 1, (edges[0], edges[-1]))[0].astype(float) for v in (values, values[passed])
        )
        curves.append(_smoothed(kept) / _smoothed(produced) if selected.any() else np.ones(len(kept)))
    return Acceptance((edges[1:] + edges[:-1]) / 2, *curves)

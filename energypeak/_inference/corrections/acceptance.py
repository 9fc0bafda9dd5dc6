"""How the cuts bend each decay's spectrum, from quick phase-space events put through the real selection."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._simulation.phase_space import RAPIDITY_SPREAD, decays, thermal_pairs
from energypeak.processors._selection.partons import selected_partons
from energypeak.zfit_models._kernels import Acceptance, KernelSource, Trial

_STEP = 0.015  # in log E
_SMOOTHING = 6  # steps
_FEWEST, _MOST, _ROUGHER = 17, 20, 2  # powers of two, of the number of events


def acceptance_model(analysis: Analysis, rapidity_factor: float = 1.0) -> KernelSource | None:
    if not any(fit.acceptance for fit in analysis.fits.values()):
        return None
    return partial(_acceptance, analysis, rapidity_factor * RAPIDITY_SPREAD)


def _smoothed(counts: Array, width: float) -> Array:
    # The faint, wide second kernel carries the ratio on into tails that no event reaches.
    narrow, wide = (gaussian_filter1d(counts, size, mode="nearest", truncate=12) for size in (width, 6 * _SMOOTHING))
    smoothed: Array = narrow + 1e-3 * wide + 1e-40
    return smoothed


def _smooth_ratio(kept: Array, produced: Array, width: float) -> Array:
    """Each pass smooths only what the last one missed, so that the steep rise above the pT cut is not flattened."""
    ratio, target = np.ones(len(kept)), _smoothed(kept, width)
    for _ in range(4):
        ratio = ratio * target / _smoothed(ratio * produced, width)
    return ratio


def _acceptance(analysis: Analysis, rapidity_spread: float, trial: Trial) -> Acceptance:
    power = int(np.clip(np.log2(4 * trial.entries + 1), _FEWEST, _MOST)) - _ROUGHER * trial.rough
    parents = thermal_pairs(trial.log_spread, rapidity_spread, 2**power)
    momenta, decay = decays(parents, trial.masses, analysis.chain), np.tile(analysis.chain.steps, 2)
    selected, log_energy = selected_partons(momenta, analysis), np.log(momenta[3])
    edges = np.arange(np.log(max(analysis.objects.jet_pt, 1.0)), np.log(2e4), _STEP)
    chances, width = [], _SMOOTHING * (2 if trial.rough else 1)
    for step in range(len(analysis.chain.decaying)):
        values, passed = log_energy[:, decay == step], selected[:, decay == step]
        produced, kept = (
            np.histogram(v, len(edges) - 1, (edges[0], edges[-1]))[0].astype(float) for v in (values, values[passed])
        )
        chances.append(_smooth_ratio(kept, produced, width) if selected.any() else np.ones(len(kept)))
    return Acceptance((edges[1:] + edges[:-1]) / 2, np.array(chances))

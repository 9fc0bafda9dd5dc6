"""The shifts that come from variations of the histograms, such as of the jet energy scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.errors.shifts import RelativeShift
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.method import EDGE_KEY, Method
from energypeak._inference.fits.registry import fit_one_solution
from energypeak._inference.numerics.influence import Influence, in_bins, keys_of, sample_covariance
from energypeak._results.binned import SUBSAMPLES, Binned, Histograms


@dataclass(frozen=True)
class Variation:
    """The datasets that change, before and after. An alternative sample is `independent`: it has other events."""

    nominal: Histograms
    varied: Histograms
    independent: bool = False


@dataclass(frozen=True)
class Variations:
    """By name, the variations of what was fitted or of its background, and those of a signal simulated apart."""

    fitted: Mapping[str, Variation] = field(default_factory=dict)
    signal: Mapping[str, Variation] = field(default_factory=dict)
    simulation: Histograms = field(default_factory=dict)  # that signal, with any background that the fit ignores


def histogram_shifts(fit: Fit, variations: Variations) -> dict[str, RelativeShift]:
    shifts = _shifts(fit.method, fit.observed, variations.fitted, 1.0)
    if variations.signal:
        pseudo_data, scale = _like_the_data(fit, variations.simulation)
        for name, shift in _shifts(fit.method, pseudo_data, variations.signal, scale).items():
            shifts[name] = shifts[name] + shift if name in shifts else shift
    return shifts


def _like_the_data(fit: Fit, simulation: Histograms) -> tuple[Histograms, float]:
    """The simulated signal at the fitted yield, over the fitted background; and the factor that scaled it."""
    observed = fit.observed
    backgrounds: dict[str, Array] = {}
    scales = []
    for name, model in fit.method.models.items():
        minimum = fit.minima[name]
        key = model.keys[0]
        channel = minimum.model.channels[0]
        parts = minimum.model.components(channel, minimum.model_coordinates)
        background = parts.pop("background", None)
        if background is not None:
            spread = Binned(channel.edges, background, background).spread(observed[key].edges).values
            backgrounds[key] = np.maximum(spread, backgrounds.get(key, 0.0))
        simulated = model.fitted_histogram(simulation).values.sum()
        scales.append(float(np.sum(list(parts.values())) / simulated) if simulated > 0 else 0.0)

    pseudo_data = {key: histogram.scaled(scales[0]) for key, histogram in simulation.items()}
    for key, background in backgrounds.items():
        values = pseudo_data[key].values + background
        weight = observed[key].variances.sum() / observed[key].values.sum()
        pseudo_data[key] = Binned(observed[key].edges, values, weight * np.abs(values))
    controls = {key: observed[key] for model in fit.method.models.values() for key in model.keys[1:]}
    pair_masses = {EDGE_KEY: observed[EDGE_KEY]} if fit.method.measures_edge else {}
    return pair_masses | pseudo_data | controls, scales[0]


def _shifts(
    method: Method, base: Histograms, variations: Mapping[str, Variation], scale: float
) -> dict[str, RelativeShift]:
    """All the variations are fitted as one batch, whose first row is the base."""
    if not variations:
        return {}
    keys = {key for model in method.models.values() for key in model.keys} | ({EDGE_KEY} & base.keys())
    batch = {}
    for key in keys:
        changed = [_changed(base[key], key, variation, scale) for variation in variations.values()]
        batch[key] = Binned.stack([base[key], *changed])
    fit = fit_one_solution(method, batch)
    readings = fit.readings()
    to_fraction = scale / readings[0, :-1]
    shifts = {}
    for row, (name, variation) in enumerate(variations.items(), start=1):
        noise = _noise(_of_row(fit, 0), _of_row(fit, row), variation) * np.outer(to_fraction, to_fraction)
        shifts[name] = RelativeShift(readings[row] / readings[0] - 1, noise)
    return shifts


def _changed(base: Binned, key: str, variation: Variation, scale: float) -> Binned:
    """Each bin keeps its weight in the fit, so that only the contents differ."""
    if key not in variation.nominal or key not in variation.varied:
        return base
    change = scale * (variation.varied[key].values - variation.nominal[key].values)
    typical = np.full_like(change, base.variances.sum() / max(np.abs(base.values).sum(), 1e-300))
    is_filled = base.values**2 > base.variances / 2
    weight = np.divide(base.variances, np.abs(base.values), out=typical, where=is_filled)
    return Binned(base.edges, base.values + change, np.abs(base.variances + weight * change))


def _of_row(fit: Fit, row: int) -> list[Influence]:
    return [replace(influence, slopes=influence.slopes[[row]]) for influence in fit.influences]


def _noise(before: list[Influence], after: list[Influence], variation: Variation) -> Array:
    """The covariance of a shift: from two samples' own errors, or from its scatter over subsamples of one."""
    if variation.independent:
        both: Array = sample_covariance(before, variation.nominal)[0] + sample_covariance(after, variation.varied)[0]
        return both
    parts = []  # each is (observable, subsample)
    for key in keys_of(before):
        for influences, sample, sign in ((before, variation.nominal, -1), (after, variation.varied, 1)):
            subsamples = sample.get(key + SUBSAMPLES)
            if subsamples:
                parts.append(sign * in_bins(influences, key, subsamples.edges)[0] @ subsamples.values.T)
    if not parts:
        size = before[0].slopes.shape[1]
        return np.full((size, size), np.nan)
    by_subsample = np.sum(parts, axis=0)
    return np.asarray(np.cov(by_subsample) * by_subsample.shape[1])

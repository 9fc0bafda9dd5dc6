"""How variations of the histograms move the raw peaks and edge, as fractions of themselves.

A fraction carries over from a simulation at another mass, where a shift in GeV would not.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.fits.fit import Observation, observe
from energypeak._inference.fits.method import EDGE_KEY, Procedure
from energypeak._inference.numerics.influence import in_bins, sample_covariance
from energypeak._results.binned import SUBSAMPLES, Binned

Histograms = Mapping[str, Binned]


@dataclass(frozen=True)
class Variation:
    """The datasets that change, before and after. An alternative sample is `independent`: it has other events."""

    nominal: Histograms
    varied: Histograms
    independent: bool = False


@dataclass(frozen=True)
class Varied:
    """Variations of what was fitted, or of the background in it; and those of a signal that was simulated apart."""

    fitted: Mapping[str, Variation] = field(default_factory=dict)
    signal: Mapping[str, Variation] = field(default_factory=dict)
    simulation: Histograms = field(default_factory=dict)  # that signal, with any background that the fit ignores


@dataclass(frozen=True)
class RelativeShift:
    """Of the raw observables, then of the measured edge. `noise` is the covariance of the first, or NaN."""

    fractions: Array
    noise: Array

    def __add__(self, other: "RelativeShift") -> "RelativeShift":
        return RelativeShift(self.fractions + other.fractions, self.noise + other.noise)


def readings(observation: Observation) -> Array:
    return np.where(observation.ok[:, None], np.column_stack([observation.raw.values, observation.edge.value]), np.nan)


def histogram_shifts(
    procedure: Procedure, observed: Histograms, nominal: Observation, varied: Varied
) -> dict[str, RelativeShift]:
    shifts = _shifts(procedure, observed, varied.fitted, 1.0)
    if varied.signal:
        pseudo_data, scale = _like_the_data(procedure, observed, nominal, varied.simulation)
        if procedure.measures_edge and EDGE_KEY not in varied.simulation:
            pseudo_data[EDGE_KEY] = observed[EDGE_KEY]
        for name, shift in _shifts(procedure, pseudo_data, varied.signal, scale).items():
            shifts[name] = shifts[name] + shift if name in shifts else shift
    return shifts


def _like_the_data(
    procedure: Procedure, observed: Histograms, nominal: Observation, simulation: Histograms
) -> tuple[dict[str, Binned], float]:
    """The simulated signal at the fitted yield, over the fitted background; and the factor that scaled it."""
    backgrounds: dict[str, Array] = {}
    scales = []
    for name, setup in procedure.fits.items():
        fit, stored = nominal.spectra.fits[name], observed[setup.spectrum]
        parts = fit.likelihood.model.components(fit.likelihood.model.channels[0], fit.model_coordinates)
        if (background := parts.pop("background", None)) is not None:
            spread = Binned(setup.edges, background, background).spread(stored.edges).values
            backgrounds[setup.spectrum] = np.maximum(spread, backgrounds.get(setup.spectrum, 0.0))
        simulated = simulation[setup.spectrum].rebinned(setup.edges).values.sum()
        scales.append(float(np.sum(list(parts.values())) / simulated) if simulated > 0 else 0.0)
    pseudo_data = {key: histogram.scaled(scales[0]) for key, histogram in simulation.items()}
    for key, background in backgrounds.items():
        values = pseudo_data[key].values + background
        weight = observed[key].variances.sum() / observed[key].values.sum()
        pseudo_data[key] = Binned(observed[key].edges, values, weight * np.abs(values))
    controls = {key: observed[key] for setup in procedure.fits.values() for key in setup.keys[1:]}
    return pseudo_data | controls, scales[0]


def _shifts(
    procedure: Procedure, base: Histograms, variations: Mapping[str, Variation], scale: float
) -> dict[str, RelativeShift]:
    if not variations:
        return {}
    keys = {key for setup in procedure.fits.values() for key in setup.keys} | ({EDGE_KEY} & base.keys())
    rows = {key: [base[key], *(_changed(base[key], key, item, scale) for item in variations.values())] for key in keys}
    seen = observe(procedure, {key: Binned.stack(parts) for key, parts in rows.items()})
    values = readings(seen)
    relative = np.outer(*[scale / values[0, :-1]] * 2)
    return {
        name: RelativeShift(values[row] / values[0] - 1, _noise(seen, row, variation) * relative)
        for row, (name, variation) in enumerate(variations.items(), start=1)
    }


def _changed(base: Binned, key: str, variation: Variation, scale: float) -> Binned:
    """Each bin keeps its weight in the fit, so that only the contents differ."""
    if key not in variation.nominal or key not in variation.varied:
        return base
    values = base.values + scale * (variation.varied[key].values - variation.nominal[key].values)
    typical = np.full_like(values, base.variances.sum() / max(np.abs(base.values).sum(), 1e-300))
    weight = np.divide(base.variances, np.abs(base.values), out=typical, where=base.values**2 > base.variances / 2)
    return Binned(base.edges, values, np.abs(base.variances + weight * (values - base.values)))


def _noise(seen: Observation, row: int, variation: Variation) -> Array:
    """From the scatter of the shift over subsamples of the same events; or from two samples' own errors."""
    before, after = ([replace(item, slopes=item.slopes[[at]]) for item in seen.influences] for at in (0, row))
    if variation.independent:
        noise: Array = sample_covariance(before, variation.nominal)[0] + sample_covariance(after, variation.varied)[0]
        return noise
    parts = []
    for key in dict.fromkeys(item.key for item in before):
        for influences, sample, sign in ((before, variation.nominal, -1), (after, variation.varied, 1)):
            if split := sample.get(key + SUBSAMPLES):
                parts.append(sign * in_bins(influences, key, split.edges)[0] @ split.values.T)
    size = seen.raw.values.shape[1]
    return np.cov(sum(parts)) * parts[0].shape[1] if parts else np.full((size, size), np.nan)

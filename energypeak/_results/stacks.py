"""One distribution of a fill, as data and as simulation stacked by process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import is_spectrum
from energypeak._config.uncertainties import Systematics
from energypeak._results.combining import total_error
from energypeak._results.controls import readable_edges
from energypeak._results.cutflow import Cutflow
from energypeak._results.names import label
from energypeak._results.spectra import Histogram, Spectra, histogram_key, is_control, variation_of
from energypeak._results.yields import is_comparable, processes_by_role

_MOST_BACKGROUNDS = 6
_FAR_OFF = 5.0  # as with a few test files: the smaller of data and simulation would not be seen
_PAIR_MASSES = ("dijet_mass", "edge_mass")


@dataclass(frozen=True)
class Stack:
    label: str
    edges: Array
    data: Array | None  # values and variances
    layers: Mapping[str, Array]  # from the bottom up: the backgrounds, then the first signal
    error: Array  # of the layers' sum
    alternatives: Mapping[str, Array]  # that sum with each other signal
    varied: bool  # whether the error includes variations
    scale: float | None  # that brings the simulation to the data, if it has no normalisation or is far off
    left_out: Sequence[str]


def has_data_and_simulation(cutflow: Cutflow) -> bool:
    roles = processes_by_role(cutflow)
    return bool(roles["data"] and (roles["signal"] or roles["background"]))


def compared_keys(spectra: Spectra) -> list[str]:
    """When blind, not the pair masses: their edge is sharp enough to be read by eye."""
    nominal = [name for names in spectra.cutflow.processes().values() for name in names]
    stored = dict.fromkeys(key for name in nominal for key in spectra.histograms[name])
    energies = sorted(key for key in stored if "/" not in key and is_spectrum(key))
    wanted = (*energies, "met", *(() if spectra.cutflow.settings.get("blind") else _PAIR_MASSES))
    controls = [key for key in stored if is_control(key) and variation_of(key) is None and key not in wanted]
    return [*(key for key in wanted if key in stored), *controls]


def stack_of(spectra: Spectra, key: str) -> Stack:
    cutflow, settings = spectra.cutflow, spectra.cutflow.settings
    roles = processes_by_role(cutflow, [name for name, found in spectra.histograms.items() if key in found])
    observed = [name for names in roles["data"].values() for name in names]
    simulated = roles["signal"] | roles["background"]
    # Samples without a cross-section cannot be added to others.
    kept = [process for process, names in simulated.items() if all(cutflow.datasets[n].normalised for n in names)]
    kept = kept or list(simulated)[:1]
    signals, backgrounds = ([one for one in roles[role] if one in kept] for role in ("signal", "background"))
    stacked = [name for process in (*backgrounds, *signals[:1]) for name in simulated[process]]
    histograms = [spectra.histograms[name][key] for name in (*observed, *stacked)]
    sums = _Sums(spectra, key, _filled_part(readable_edges(histograms), histograms))

    (total, variance), shifts, data = sums.of(stacked), sums.shifts(stacked), sums.of(observed) if observed else None
    systematic = total_error(shifts, Systematics(**settings["systematics"])) if shifts else 0
    scale = None
    if data is not None and min(data[0].sum(), total.sum()) > 0:
        ratio = float(data[0].sum() / total.sum())
        scale = None if is_comparable(cutflow, stacked) and 1 / _FAR_OFF < ratio < _FAR_OFF else ratio

    def drawn(processes: Sequence[str]) -> dict[str, Array]:
        return {label(process, settings): (scale or 1) * sums.of(simulated[process])[0] for process in processes}

    below = _merged(drawn(backgrounds))
    return Stack(
        label=label(histograms[0].axes[0].label, settings),
        edges=sums.edges,
        data=data,
        layers=below | drawn(signals[:1]),
        error=(scale or 1) * np.hypot(np.sqrt(variance), systematic),
        alternatives={name: sum(below.values(), signal) for name, signal in drawn(signals[1:]).items()},
        varied=bool(shifts),
        scale=scale,
        left_out=[label(process, settings) for process in simulated if process not in kept],
    )


@dataclass(frozen=True)
class _Sums:
    """One distribution, added over datasets."""

    spectra: Spectra
    key: str
    edges: Array

    def of(self, names: Sequence[str], variation: str | None = None) -> Array:
        """Values and variances. A dataset that lacks the variation gives its nominal histogram."""
        varied, found = histogram_key(self.key, variation=variation), (self.spectra.histograms[name] for name in names)
        parts = (_contents(histograms.get(varied, histograms[self.key]), self.edges) for histograms in found)
        return sum(parts, np.zeros((2, len(self.edges) - 1)))

    def shifts(self, names: Sequence[str]) -> dict[str, Array]:
        """Under each variation and each alternative sample."""
        histograms, cutflow, nominal = self.spectra.histograms, self.spectra.cutflow, self.of(names)[0]
        stored = {key: variation_of(key) for name in names for key in histograms[name]}
        variations = [one for key, one in stored.items() if one and key == histogram_key(self.key, variation=one)]
        shifts = {variation: self.of(names, variation)[0] - nominal for variation in variations}
        for name, record in cutflow.datasets.items():
            if record.variation_of and self.key in histograms[name] and set(cutflow.nominal_of(name)) <= set(names):
                shifts[name] = self.of([name])[0] - self.of(cutflow.nominal_of(name))[0]
        return shifts


def _filled_part(edges: Array, histograms: Sequence[Histogram]) -> Array:
    """With one empty bin on each side."""
    filled = np.flatnonzero(sum(_contents(histogram, edges)[1] for histogram in histograms))
    return edges[max(filled[0] - 1, 0) : filled[-1] + 3] if len(filled) else edges


def _contents(histogram: Histogram, edges: Array) -> Array:
    """Values and variances between `edges`, with whatever lies beyond them in the end bins."""
    starts = [0, *(1 + np.searchsorted(histogram.axes[0].centers, edges[1:-1]))]
    return np.add.reduceat(np.array([histogram.values(flow=True), histogram.variances(flow=True)]), starts, axis=1)


def _merged(backgrounds: Mapping[str, Array]) -> dict[str, Array]:
    """The largest on top, and the smallest as one."""
    names = list(backgrounds)
    shown, rest = (
        (names, []) if len(names) <= _MOST_BACKGROUNDS + 1 else (names[:_MOST_BACKGROUNDS], names[_MOST_BACKGROUNDS:])
    )
    others = {f"{len(rest)} others": np.sum([backgrounds[name] for name in rest], axis=0)} if rest else {}
    return others | {name: backgrounds[name] for name in reversed(shown)}

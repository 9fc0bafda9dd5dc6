"""One distribution of a fill, as data and as simulation stacked by process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import SPECTRUM_OF
from energypeak._config.uncertainties import Systematics
from energypeak._results.combining import total_error
from energypeak._results.controls import readable_edges
from energypeak._results.cutflow import Cutflow
from energypeak._results.names import label
from energypeak._results.spectra import Histogram, Spectra, histogram_key, is_control, variation_of
from energypeak._results.yields import is_comparable, processes_by_role

_MOST_BACKGROUNDS = 6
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
    scaled: bool  # to the data
    left_out: Sequence[str]


def has_data_and_simulation(cutflow: Cutflow) -> bool:
    roles = processes_by_role(cutflow)
    return bool(roles["data"] and (roles["signal"] or roles["background"]))


def compared_keys(spectra: Spectra) -> list[str]:
    """When blind, not the pair masses: their edge is sharp enough to be read by eye."""
    wanted = (*SPECTRUM_OF.values(), "met", *(() if spectra.cutflow.settings.get("blind") else _PAIR_MASSES))
    stored = dict.fromkeys(key for histograms in spectra.histograms.values() for key in histograms)
    controls = [key for key in stored if is_control(key) and variation_of(key) is None and key not in wanted]
    return [*(key for key in wanted if key in stored), *controls]


def stack_of(spectra: Spectra, key: str) -> Stack:
    cutflow, settings = spectra.cutflow, spectra.cutflow.settings
    roles = {
        role: {
            process: having
            for process, names in processes.items()
            if (having := [n for n in names if key in spectra.histograms[n]])
        }
        for role, processes in processes_by_role(cutflow).items()
    }
    observed = [name for names in roles["data"].values() for name in names]
    simulated = roles["signal"] | roles["background"]
    # Samples without a cross-section cannot be added to others.
    kept = [p for p, names in simulated.items() if all(cutflow.datasets[name].normalised for name in names)] or [
        *simulated
    ][:1]
    signals, backgrounds = (
        [process for process in roles[role] if process in kept] for role in ("signal", "background")
    )
    stacked = [name for process in (*backgrounds, *signals[:1]) for name in simulated[process]]
    histograms = [spectra.histograms[name][key] for name in (*observed, *stacked)] or [
        next(found[key] for found in spectra.histograms.values() if key in found)
    ]
    edges = readable_edges(histograms)

    def summed(names: Sequence[str], variation: str | None = None) -> Array:
        found = (spectra.histograms[name] for name in names)
        parts = [_contents(h.get(histogram_key(key, variation=variation), h[key]), edges) for h in found]
        return sum(parts, np.zeros((2, len(edges) - 1)))

    total, variance = summed(stacked)
    variations = dict.fromkeys(
        variation
        for name in stacked
        for stored in spectra.histograms[name]
        if (variation := variation_of(stored)) and stored == histogram_key(key, variation=variation)
    )
    shifts = {variation: summed(stacked, variation)[0] - total for variation in variations}
    for name, record in cutflow.datasets.items():
        if (
            record.variation_of
            and key in spectra.histograms[name]
            and set(nominal := cutflow.nominal_of(name)) <= set(stacked)
        ):
            shifts[name] = summed([name])[0] - summed(nominal)[0]
    data = summed(observed) if observed else None
    scaled = data is not None and total.sum() > 0 and not is_comparable(cutflow, stacked)
    factor = data[0].sum() / total.sum() if data is not None and scaled else 1.0
    by_process = {process: factor * summed(simulated[process])[0] for process in kept}
    layers = _merged({label(process, settings): by_process[process] for process in backgrounds})
    below = sum(layers.values(), np.zeros(len(total)))
    return Stack(
        label=label(histograms[0].axes[0].label, settings),
        edges=edges,
        data=data,
        layers=layers | {label(process, settings): by_process[process] for process in signals[:1]},
        error=factor
        * np.hypot(np.sqrt(variance), total_error(shifts, Systematics(**settings["systematics"])) if shifts else 0),
        alternatives={label(process, settings): below + by_process[process] for process in signals[1:]},
        varied=bool(shifts),
        scaled=bool(scaled),
        left_out=[label(process, settings) for process in simulated if process not in kept],
    )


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

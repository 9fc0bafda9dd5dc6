"""Which datasets are fitted, and their histograms added up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError, suggestion
from energypeak._inference.fit_input import FitInput
from energypeak._physics.solving import true_observables
from energypeak._results.binned import Binned
from energypeak._results.spectra import Spectra, histogram_key, variation_of

_CONTAMINATION = 0.05


@dataclass(frozen=True)
class Choice:
    data: list[str]
    signal: str | None
    backgrounds: list[str]

    @property
    def simulated(self) -> list[str]:
        return [*([self.signal] if self.signal else []), *self.backgrounds]

    @property
    def fitted(self) -> list[str]:
        return self.data or self.simulated


def choose(roles: Mapping[str, str], signal: str | None) -> Choice:
    """The data if there is any, or else one signal plus the backgrounds."""
    data, signals, backgrounds = (
        [name for name in roles if roles[name] == role] for role in ("data", "signal", "background")
    )
    if signal is not None and signal not in signals:
        raise InputError(f"--signal: there is no signal dataset '{signal}'. {suggestion(signal, signals)}")
    if signal is None and len(signals) == 1:
        signal = signals[0]
    if signal is None and not data:
        if signals:
            raise InputError(f"There are several signals. Pick one with --signal: {', '.join(signals)}.")
        raise InputError('There is nothing to fit. Give a dataset the role "signal" or "data" in the fileset.')
    return Choice(data, signal, backgrounds)


def choose_from(spectra: Spectra, signal: str | None) -> Choice:
    return choose({name: record.role for name, record in spectra.cutflow.datasets.items()}, signal)


def summed(spectra: Spectra, names: Sequence[str], variation: str | None = None) -> dict[str, Binned]:
    """By key. A dataset that lacks the variation contributes its nominal histogram."""
    total: dict[str, Binned] = {}
    for name in names:
        histograms = spectra.histograms[name]
        for key in (key for key in histograms if variation_of(key) is None and histograms[key].ndim == 1):
            histogram = histograms.get(histogram_key(key, variation=variation), histograms[key])
            part = Binned(histogram.axes[0].edges, histogram.values()[None], np.asarray(histogram.variances())[None])
            if not np.array_equal(part.edges, total.get(key, part).edges) or histogram.axes != histograms[key].axes:
                raise InputError(f"{name}: its '{key}' histogram has other bins than the rest. Rebin them alike.")
            total[key] = total[key] + part if key in total else part
    return total


def fit_input_of(spectra: Spectra, fitted: Sequence[str], backgrounds: Sequence[str], analysis: Analysis) -> FitInput:
    records = spectra.cutflow.datasets
    used = list(dict.fromkeys([*fitted, *(backgrounds if analysis.background.mode != "none" else ())]))
    for name in used if len(used) > 1 else ():
        if not records[name].normalised and not records[name].why_empty():
            raise InputError(
                f"{name}: it has no cross-section, so it cannot be combined with other datasets. Add xsec "
                "or xsec_fb to its metadata, and fill again."
            )
        if (
            records[name].role == "background"
            and records[fitted[0]].role == "data"
            and spectra.cutflow.filled
            and not analysis.luminosity
        ):
            raise InputError(
                "luminosity: it is needed to scale the simulated background to the data. Set it, and fill again."
            )
    main = [name for name in fitted if records[name].role != "background"]
    if all(reasons := [records[name].why_empty() for name in main]):
        raise InputError(
            f"Nothing to fit: no event of '{main[0]}' is selected, because {reasons[0]}. Loosen "
            "that cut, or check the input."
        )
    summed(spectra, used)  # refuses unlike bins
    observed = summed(spectra, fitted)
    events = sum(records[name].cuts[-1].weighted for name in fitted if records[name].cuts)
    entries = float(observed["energy"].values.sum()) if "energy" in observed else 0.0
    background = summed(spectra, [name for name in backgrounds if name in used])
    return FitInput(observed, background, max(entries / events, 1.0) if events > 0 else 1.0)


def varied_histograms(spectra: Spectra, choice: Choice, analysis: Analysis) -> dict[str, dict[str, Binned]]:
    """Variations are measured on the simulation if a signal is simulated, and otherwise on the data."""
    asked = analysis.systematics

    def names_in(dataset: str) -> list[str]:
        found = dict.fromkeys(filter(None, map(variation_of, spectra.histograms[dataset])))
        sources = {name: name.rpartition("_")[0] for name in found}
        return [
            n for n, s in sources.items() if not spectra.cutflow.filled or s in asked.weights or getattr(asked, s, None)
        ]

    signals = [name for name, record in spectra.cutflow.datasets.items() if record.role == "signal" and names_in(name)]
    if choice.signal is None and len(signals) > 1:
        raise InputError(f"Systematic errors need one simulated signal. Pick it with --signal: {', '.join(signals)}.")
    signal = choice.signal or next(iter(signals), None)
    datasets = [signal, *choice.backgrounds] if signal and names_in(signal) else choice.fitted
    names = dict.fromkeys(name for dataset in datasets for name in names_in(dataset))
    if missing := [source for source in asked.weights if f"{source}_up" not in names]:
        raise InputError(
            f"systematics.weights.{missing[0]}: no simulated signal has this variation. Add one, or remove the key."
        )
    return {name: summed(spectra, datasets, name) for name in ("nominal", *names)} if names else {}


def contamination_warnings(spectra: Spectra, choice: Choice, analysis: Analysis) -> list[str]:
    """The control regions are taken to be pure background."""
    records, warnings = spectra.cutflow.datasets, []
    for region in dict.fromkeys(filter(None, [analysis.background.control, *(analysis.background.abcd or ())])):
        yields = {
            name: record.regions[region][-1].weighted for name, record in records.items() if region in record.regions
        }
        total = sum(yields.get(name, 0.0) for name in choice.fitted)
        if (
            choice.signal
            and records[choice.signal].normalised
            and total > 0
            and (share := yields.get(choice.signal, 0.0) / total) > _CONTAMINATION
        ):
            warnings.append(
                f"Signal is {share:.0%} of region '{region}', which biases the background. Tighten that region."
            )
    return warnings


def true_masses(spectra: Spectra, dataset: str | None, analysis: Analysis) -> dict[str, float] | None:
    masses = spectra.cutflow.datasets[dataset].masses if dataset else None
    particles, masses = analysis.chain.particles, masses and analysis.chain.completed(masses)
    return dict(zip(particles, masses, strict=True)) if masses and len(masses) == len(particles) else None


def true_quantities(masses: Mapping[str, float], analysis: Analysis) -> dict[str, float]:
    chain, values = analysis.chain, list(masses.values())
    names = [*(f"peak_{particle}" for particle in chain.decaying), "edge"]
    return dict(zip(names, true_observables(values, chain), strict=False)) | dict(masses)

"""Which datasets are fitted, and their histograms added up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.chain import is_spectrum
from energypeak._errors import InputError, suggestion
from energypeak._inference.models.fit_input import FitInput
from energypeak._physics.solving import true_observables
from energypeak._results.binned import ETA, PAIRS, PARTS, SLICES, SUBSAMPLES, UNROLLED, Binned, is_companion
from energypeak._results.spectra import Histogram, Spectra, histogram_key, is_control, variation_of

_PAIR_BINS = 40


@dataclass(frozen=True)
class Choice:
    """Lists of datasets. Those of the signal are one process."""

    data: list[str]
    signal: list[str]
    backgrounds: list[str]

    @property
    def simulated(self) -> list[str]:
        return [*self.signal, *self.backgrounds]

    @property
    def fitted(self) -> list[str]:
        return self.data or self.simulated


def choose(roles: Mapping[str, str], signal: str | None, processes: Mapping[str, str | None]) -> Choice:
    """The data if there is any, or else one signal plus the backgrounds. `signal` is a process, or one dataset."""
    data, backgrounds = ([name for name in roles if roles[name] == role] for role in ("data", "background"))
    signals: dict[str, list[str]] = {}
    for name in (name for name in roles if roles[name] == "signal"):
        signals.setdefault(processes[name] or name, []).append(name)
    if signal is not None:
        if signal not in signals and roles.get(signal) != "signal":
            raise InputError(f"--signal: there is no signal dataset '{signal}'. {suggestion(signal, signals)}")
        return Choice(data, signals.get(signal, [signal]), backgrounds)
    if len(signals) != 1 and not data:
        if signals:
            raise InputError(f"There are several signals. Pick one with --signal: {', '.join(signals)}.")
        raise InputError('There is nothing to fit. Give a dataset the role "signal" or "data" in the fileset.')
    return Choice(data, next(iter(signals.values())) if len(signals) == 1 else [], backgrounds)


def choose_from(spectra: Spectra, signal: str | None) -> Choice:
    records = {name: record for name, record in spectra.cutflow.datasets.items() if not record.variation_of}
    roles, processes = ({name: getattr(item, key) for name, item in records.items()} for key in ("role", "process"))
    return choose(roles, signal, processes)


def signal_processes(spectra: Spectra) -> dict[str, list[str]]:
    records = spectra.cutflow.datasets
    return {label: names for label, names in spectra.cutflow.processes().items() if records[names[0]].role == "signal"}


def as_binned(histogram: Histogram) -> Binned:
    values, variances = np.atleast_2d(histogram.values(), np.asarray(histogram.variances()))
    return Binned(histogram.axes[-1].edges, values, variances)


def summed(spectra: Spectra, names: Sequence[str], variation: str | None = None) -> dict[str, Binned]:
    """By key. A dataset that lacks the variation contributes its nominal histogram."""
    total: dict[str, Binned] = {}
    for name in names:
        histograms = spectra.histograms[name]
        for key in (key for key in histograms if variation_of(key) is None and not is_control(key)):
            part = as_binned(histograms.get(histogram_key(key, variation=variation), histograms[key]))
            if not all(
                np.array_equal(part.edges, other.edges) for other in (total.get(key, part), as_binned(histograms[key]))
            ):
                raise InputError(f"{name}: its '{key}' histogram has other bins than the rest. Rebin them alike.")
            total[key] = total[key] + part if key in total else part
    return total | _unrolled(spectra, names, total)


def _unrolled(spectra: Spectra, names: Sequence[str], total: Mapping[str, Binned]) -> dict[str, Binned]:
    """Each spectrum's slices of |η| on one axis, and its subsamples', if every dataset with that spectrum has them."""
    found = {}
    for key in total:
        holders = [spectra.histograms[name] for name in names if key in spectra.histograms[name]]
        for companion, ending in ((ETA, UNROLLED), (PARTS, UNROLLED + SUBSAMPLES)):
            is_whole = all(key + companion in histograms for histograms in holders)
            if is_whole and len(total[key + companion].values) % SLICES == 0:
                found[key + ending] = total[key + companion].unrolled()
    return found


def with_pairs(spectra: Spectra, names: Sequence[str]) -> dict[str, Binned]:
    """Spectra that were stored without their pairs still say how many energies an event has, which a yield feels."""
    total = summed(spectra, names)
    records = [spectra.cutflow.datasets[name] for name in names]
    spectrum_names = list(filter(is_spectrum, dict.fromkeys(key.rpartition("/")[2] for key in total)))
    for region in dict.fromkeys([None, *(region for record in records for region in record.regions)]):
        cuts = (record.regions.get(region) if region else record.cuts for record in records)
        events = sum(rows[-1].weighted for rows in cuts if rows)
        for key in (histogram_key(name, region=region) for name in spectrum_names):
            if key in total and key + PAIRS not in total and 0 < events < total[key].values.sum():
                total[key + PAIRS] = _unrelated_pairs(total[key], events)
    return total


def _unrelated_pairs(spectrum: Binned, events: float) -> Binned:
    borders = np.geomspace(1, len(spectrum.edges), _PAIR_BINS).round().astype(int) - 1
    coarse, entries = spectrum.rebinned(spectrum.edges[np.unique(borders)]), spectrum.values.sum()
    pairs = (entries / events - 1) / entries * coarse.values.T * coarse.values
    return Binned(coarse.edges, pairs, pairs * spectrum.variances.sum() / entries)


def fit_input_of(
    spectra: Spectra, fitted: Sequence[str], backgrounds: Sequence[str], analysis: Analysis, signal: Sequence[str] = ()
) -> FitInput:
    """`signal` is the simulated signal, if it is not among those `fitted`."""
    records = spectra.cutflow.datasets
    used = list(dict.fromkeys([*fitted, *(backgrounds if analysis.background.mode != "none" else ())]))
    is_data = records[fitted[0]].role == "data"
    for name in used if len(used) > 1 else ():
        if not records[name].normalised and not records[name].why_empty():
            raise InputError(
                f"{name}: it has no cross-section, so it cannot be combined with other datasets. Add xsec "
                "or xsec_fb to its metadata, and fill again."
            )
        unscaled = spectra.cutflow.filled and not spectra.cutflow.luminosity_of([name])
        if is_data and records[name].role == "background" and unscaled:
            raise InputError(
                "luminosity: it is needed to scale the simulated background to the data. Set it, and fill again."
            )
    main = [name for name in fitted if records[name].role != "background"]
    if all(reasons := [records[name].why_empty() for name in main]):
        if lacks := records[main[0]].lacks:
            raise InputError(f"Nothing to fit: no event of '{main[0]}' is selected, because {lacks}")
        raise InputError(
            f"Nothing to fit: no event of '{main[0]}' is selected, because {reasons[0]}. Loosen "
            "that cut, or check with `energypeak inspect` that the input holds what the analysis needs."
        )
    simulated = signal if is_data else main
    summed(spectra, [*used, *(simulated if analysis.background.control else ())])  # refuses unlike bins
    background = with_pairs(spectra, [name for name in backgrounds if name in used])
    spectra_only = {key: item for key, item in summed(spectra, simulated).items() if not is_companion(key)}
    return FitInput(with_pairs(spectra, fitted), background, spectra_only, is_data)


def true_masses(spectra: Spectra, dataset: str | None, analysis: Analysis) -> dict[str, float] | None:
    """They may be given once for a whole process."""
    records = spectra.cutflow.datasets
    process = next((names for names in spectra.cutflow.processes().values() if dataset in names), [])
    masses = next(filter(None, (records[name].masses for name in process)), None)
    particles, masses = analysis.chain.particles, masses and analysis.chain.completed(masses)
    return dict(zip(particles, masses, strict=True)) if masses and len(masses) == len(particles) else None


def true_quantities(masses: Mapping[str, float], analysis: Analysis) -> dict[str, float]:
    chain, values = analysis.chain, list(masses.values())
    names = [*(f"peak_{particle}" for particle in chain.decaying), "edge"]
    return dict(zip(names, true_observables(values, chain), strict=False)) | dict(masses)

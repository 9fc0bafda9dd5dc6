"""Which variations the spectra hold, and which datasets each one changes."""

from collections.abc import Sequence

from energypeak._config.analysis import Analysis
from energypeak._config.uncertainties import Systematics
from energypeak._errors import InputError
from energypeak._inference.errors.histogram_shifts import Variation, Variations
from energypeak._results.spectra import Spectra, variation_of
from energypeak._workflow.datasets import Choice, signal_processes, summed, true_masses

_BASELINE = "nominal"  # a variation of this name is what the others are compared with


def varied_histograms(spectra: Spectra, choice: Choice, analysis: Analysis) -> Variations:
    """A variation of the data itself is used only where no simulated signal has it."""
    signal = choice.signal or _only_varied_signal(spectra, analysis)
    records = spectra.cutflow.datasets
    backgrounds = [name for name in choice.backgrounds if records[name].normalised]
    if not choice.data:
        varied = Variations(_variations(spectra, choice.fitted, analysis))
    else:
        of_signal, of_data = (_variations(spectra, names, analysis) for names in (signal, choice.data))
        of_data = {name: variation for name, variation in of_data.items() if name not in of_signal}
        ignored = analysis.background.mode == "none" and all(records[name].normalised for name in signal)
        simulation = [*signal, *(backgrounds if ignored else ())] if of_signal else []
        if simulation:
            summed(spectra, [*choice.data, *simulation])  # refuses unlike bins
        varied = Variations(
            _variations(spectra, backgrounds, analysis) | of_data, of_signal, summed(spectra, simulation)
        )
    for name, key in _asked(analysis.systematics).items():
        if name not in varied.fitted and name not in varied.signal and (spectra.cutflow.filled or "." in key):
            raise InputError(
                f"systematics.{key}: no simulated signal has this variation, nor any dataset that is fitted. Add one, "
                "or set the key to false."
            )
    return varied


def _asked(settings: Systematics) -> dict[str, str]:
    """The variations that these settings fill, each with its key."""
    asked = {name: f"weights.{source}" for source in settings.weights for name in settings._weights_of(source)}
    for name in settings.shifts:
        asked |= dict.fromkeys([name] if name.endswith(("_up", "_down")) else [f"{name}_up", f"{name}_down"], "shifts")
    if settings.jet_scale:
        asked |= dict.fromkeys(("jet_scale_up", "jet_scale_down"), "jet_scale")
    return asked | ({"jet_resolution_up": "jet_resolution"} if settings.jet_resolution else {})


def _stored(spectra: Spectra, dataset: str, analysis: Analysis) -> list[str]:
    """Without those that were filled by a setting that has been switched off since."""
    filled_with = Systematics.model_validate(spectra.cutflow.settings["systematics"] if spectra.cutflow.filled else {})
    dropped = _asked(filled_with).keys() - _asked(analysis.systematics).keys() | {_BASELINE}
    return [
        name for name in dict.fromkeys(map(variation_of, spectra.histograms[dataset])) if name and name not in dropped
    ]


def _alternatives(spectra: Spectra, datasets: Sequence[str]) -> dict[str, list[str]]:
    """The alternative samples of these datasets. Those with a process of their own are added as one."""
    records, found = spectra.cutflow.datasets, dict[str, list[str]]()
    for name, record in records.items():
        if record.variation_of and set(nominal := spectra.cutflow.nominal_of(name)) & set(datasets):
            own = record.process not in (None, record.variation_of, records[nominal[0]].process)
            found.setdefault(record.process or name if own else name, []).append(name)
    return found


def _only_varied_signal(spectra: Spectra, analysis: Analysis) -> list[str]:
    varied = {
        label: names
        for label, names in signal_processes(spectra).items()
        if _alternatives(spectra, names) or any(_stored(spectra, name, analysis) for name in names)
    }
    if len(varied) > 1:
        raise InputError(f"Systematic errors need one simulated signal. Pick it with --signal: {', '.join(varied)}.")
    return next(iter(varied.values()), [])


def _variations(spectra: Spectra, datasets: Sequence[str], analysis: Analysis) -> dict[str, Variation]:
    holders: dict[str, list[str]] = {}
    for dataset in datasets:
        for name in _stored(spectra, dataset, analysis):
            holders.setdefault(name, []).append(dataset)
    nominal = {key: summed(spectra, key, _BASELINE) for key in set(map(tuple, holders.values()))}
    found = {name: Variation(nominal[tuple(held)], summed(spectra, held, name)) for name, held in holders.items()}
    for name, samples in _alternatives(spectra, datasets).items():
        if name in found:
            raise InputError(f"{name}: this alternative sample has the name of a variation. Rename it.")
        found[name] = _alternative(spectra, samples, datasets, analysis)
    return found


def _alternative(spectra: Spectra, samples: list[str], used: Sequence[str], analysis: Analysis) -> Variation:
    records = spectra.cutflow.datasets
    replaced = list(dict.fromkeys(name for sample in samples for name in spectra.cutflow.nominal_of(sample)))
    if not set(replaced) <= set(used):
        raise InputError(f"{samples[0]}: it stands in for a whole process. Give that process as --signal.")
    own, masses = records[samples[0]].masses, true_masses(spectra, replaced[0], analysis)
    if own and masses and analysis.chain.completed(own) != tuple(masses.values()):
        raise InputError(
            f"{samples[0]}: its masses differ from its nominal sample's, so its shift would not be an error. For a "
            "point of a calibration, remove variation_of."
        )
    summed(spectra, [*replaced, *samples])  # refuses unlike bins
    nominal, varied = summed(spectra, replaced), summed(spectra, samples)
    key = analysis.chain.spectrum_of(analysis.chain.decaying[0])
    if key not in varied or varied[key].values.sum() <= 0:
        raise InputError(f"{samples[0]}: this alternative sample has no selected events. Check it, or remove it.")
    if not all(records[name].normalised for name in (*replaced, *samples)):  # then only its shape can be compared
        factor = float(nominal[key].values.sum() / varied[key].values.sum())
        varied = {name: histogram.scaled(factor) for name, histogram in varied.items()}
    return Variation(nominal, varied, independent=True)

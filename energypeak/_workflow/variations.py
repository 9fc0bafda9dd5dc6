"""A variation is a set of histograms with one systematic source moved. This module finds those that a fit can use.

It is either filled beside a dataset's nominal histograms, or given as an alternative sample of its own.
"""

from collections.abc import Sequence

from energypeak._config.analysis import Analysis
from energypeak._config.uncertainties import Systematics
from energypeak._errors import InputError
from energypeak._inference.errors.histogram_shifts import Variation, Variations
from energypeak._results.spectra import Spectra, variation_of
from energypeak._workflow.datasets import Choice, signal_processes, summed, true_masses

_BASELINE = "nominal"  # a variation of this name is what the others are compared with


def varied_histograms(spectra: Spectra, choice: Choice, analysis: Analysis) -> Variations:
    """The variations of the chosen datasets. One that the settings ask for, and that none of them has, is refused."""
    signal = choice.signal or _only_varied_signal(spectra, analysis)
    if choice.data:
        varied = _for_data(spectra, choice, signal, analysis)
    else:
        varied = Variations(_variations(spectra, choice.fitted, analysis))
    for name, key in _asked(analysis.systematics).items():
        is_expected = spectra.cutflow.filled or key.startswith("weights.")
        if is_expected and name not in varied.fitted and name not in varied.signal:
            raise InputError(
                f"systematics.{key}: no simulated signal has this variation, nor any dataset that is fitted. Add one, "
                "or set the key to false."
            )
    return varied


def _for_data(spectra: Spectra, choice: Choice, signal: Sequence[str], analysis: Analysis) -> Variations:
    """The variations for a fit of data. One of the data itself is used only where no simulated signal has it."""
    records = spectra.cutflow.datasets
    backgrounds = [name for name in choice.backgrounds if records[name].normalised]
    of_signal = _variations(spectra, signal, analysis)
    of_data = _variations(spectra, choice.data, analysis)
    of_data = {name: variation for name, variation in of_data.items() if name not in of_signal}

    simulation = []
    if of_signal:
        simulation = list(signal)
        # A background that the fit ignores is fitted as if it were signal.
        if analysis.background.mode == "none" and all(records[name].normalised for name in signal):
            simulation += backgrounds
        summed(spectra, [*choice.data, *simulation])  # refuses unlike bins
    of_backgrounds = _variations(spectra, backgrounds, analysis)
    return Variations(of_backgrounds | of_data, of_signal, summed(spectra, simulation))


def _asked(settings: Systematics) -> dict[str, str]:
    """The variations that these settings fill, each with its key."""
    asked = {name: f"weights.{source}" for source in settings.weights for name in settings._weights_of(source)}
    for name in settings.shifts:
        directions = [name] if name.endswith(("_up", "_down")) else [f"{name}_up", f"{name}_down"]
        asked |= dict.fromkeys(directions, "shifts")
    if settings.jet_scale:
        asked |= dict.fromkeys(("jet_scale_up", "jet_scale_down"), "jet_scale")
    if settings.jet_resolution:
        asked["jet_resolution_up"] = "jet_resolution"
    return asked


def _stored(spectra: Spectra, dataset: str, analysis: Analysis) -> list[str]:
    """A dataset's variations, without those that were filled by a setting that has been switched off since."""
    filled_with = Systematics.model_validate(spectra.cutflow.settings["systematics"] if spectra.cutflow.filled else {})
    switched_off = _asked(filled_with).keys() - _asked(analysis.systematics).keys()
    names = dict.fromkeys(variation_of(key) for key in spectra.histograms[dataset])
    return [name for name in names if name and name != _BASELINE and name not in switched_off]


def _alternatives(spectra: Spectra, datasets: Sequence[str]) -> dict[str, list[str]]:
    """The alternative samples of these datasets. Those with a process of their own are added as one."""
    records = spectra.cutflow.datasets
    found: dict[str, list[str]] = {}
    for name, record in records.items():
        if not record.variation_of:
            continue
        nominal = spectra.cutflow.nominal_of(name)
        if set(nominal) & set(datasets):
            has_own_process = record.process not in (record.variation_of, records[nominal[0]].process)
            label = record.process if record.process and has_own_process else name
            found.setdefault(label, []).append(name)
    return found


def _only_varied_signal(spectra: Spectra, analysis: Analysis) -> list[str]:
    """The datasets of the one simulated signal that has variations, if there is one."""
    varied = {
        label: names
        for label, names in signal_processes(spectra).items()
        if _alternatives(spectra, names) or any(_stored(spectra, name, analysis) for name in names)
    }
    if len(varied) > 1:
        raise InputError(f"Systematic errors need one simulated signal. Pick it with --signal: {', '.join(varied)}.")
    return next(iter(varied.values()), [])


def _variations(spectra: Spectra, datasets: Sequence[str], analysis: Analysis) -> dict[str, Variation]:
    """Every variation that any of these datasets has, by its name."""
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
    """The variation in which these alternative samples take the place of their nominal ones."""
    records = spectra.cutflow.datasets
    replaced = list(dict.fromkeys(name for sample in samples for name in spectra.cutflow.nominal_of(sample)))
    if not set(replaced) <= set(used):
        raise InputError(f"{samples[0]}: it stands in for a whole process. Give that process as --signal.")
    own = records[samples[0]].masses
    masses = true_masses(spectra, replaced[0], analysis)
    if own and masses and analysis.chain.completed(own) != tuple(masses.values()):
        raise InputError(
            f"{samples[0]}: its masses differ from its nominal sample's, so its shift would not be an error. For a "
            "point of a calibration, remove variation_of."
        )
    summed(spectra, [*replaced, *samples])  # refuses unlike bins
    nominal = summed(spectra, replaced)
    varied = summed(spectra, samples)
    key = analysis.chain.spectrum_of(analysis.chain.decaying[0])
    if key not in varied or varied[key].values.sum() <= 0:
        raise InputError(f"{samples[0]}: this alternative sample has no selected events. Check it, or remove it.")
    if not all(records[name].normalised for name in (*replaced, *samples)):  # then only its shape can be compared
        factor = float(nominal[key].values.sum() / varied[key].values.sum())
        varied = {name: histogram.scaled(factor) for name, histogram in varied.items()}
    return Variation(nominal, varied, independent=True)

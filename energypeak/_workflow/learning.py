"""This module learns a detector's response, from simulated events that have their generator particles."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._config.fileset import Dataset, input_names, is_fileset, load_datasets
from energypeak._config.response_use import check_foldable
from energypeak._config.visible import defined_kinds, generator_codes
from energypeak._errors import InputError
from energypeak._io.storage import PathLike
from energypeak._results.calibration import Calibration
from energypeak._workflow.filling import run_options
from energypeak._workflow.inputs import SpectraLike, holds_events

_CHUNK_SIZE = 10_000  # a whole generator record has thousands of particles an event
_MOST_APART = 50  # files whose tallies are held in memory together


def learn_response(
    inputs: SpectraLike, analysis: Analysis, out: PathLike | None, fill_options: Mapping[str, Any]
) -> Calibration:
    """A calibration that holds a response, and no lines."""
    check_foldable(analysis)
    _check_truth_codes(analysis)
    if not holds_events(inputs):
        raise InputError("A response is learnt from events with generator particles. Give their files, not histograms.")
    datasets = load_datasets(inputs)
    signals = [item for item in datasets if _is_reference(item)]
    if not signals:
        raise InputError('A response is learnt from simulated signal. Give one dataset the role "signal".')

    from energypeak._inference.corrections.response.tuning import tuned_response
    from energypeak.processors._response.job import Learner
    from energypeak.processors._response.reference import joined_by_masses, references_of
    from energypeak.processors._running.gathering import gather

    # Plain files may be of several mass points, which only their particles can tell.
    has_fileset = isinstance(inputs, Mapping) or any(is_fileset(name) for name in input_names(inputs))
    file_by_file = not has_fileset and len(signals[0].sources) <= _MOST_APART
    if file_by_file:
        signals = _one_for_each_file(signals[0])
    with run_options(out=out, **{"chunk_size": _CHUNK_SIZE, **fill_options}) as options:
        gathered = gather(signals, analysis, options, Learner(analysis))
    by_mass_point = joined_by_masses(gathered, analysis) if file_by_file else gathered
    references, warnings = references_of(by_mass_point, analysis)
    response = tuned_response(references, analysis)
    return Calibration(
        settings=analysis.model_dump(mode="json"),
        inputs=input_names(inputs),
        warnings=[*response.warnings(), *warnings],
        lines={},
        covariance=[],
        scatter=[],
        chi2=0.0,
        ndf=0,
        points={},
        response=response,
    )


def _one_for_each_file(dataset: Dataset) -> list[Dataset]:
    names = _distinct_names([source.path for source in dataset.sources])
    return [replace(dataset, name=name, sources=(source,)) for name, source in zip(names, dataset.sources, strict=True)]


def _distinct_names(paths: list[str]) -> list[str]:
    """The files' stems if those all differ, or else their paths, or else their numbers."""
    stems = [PurePath(path.partition("?")[0]).stem for path in paths]
    for names in (stems, paths):
        if len(set(names)) == len(paths):
            return names
    return [str(number) for number in range(1, len(paths) + 1)]


def _is_reference(dataset: Dataset) -> bool:
    return dataset.metadata.presumed_role in (None, "signal") and dataset.metadata.variation_of is None


def _check_truth_codes(analysis: Analysis) -> None:
    chain = analysis.chain
    truth = analysis.truth
    kind = chain.emitted[0]
    own_codes = generator_codes(kind, defined_kinds(chain, analysis.visible))
    if not (truth.visible or own_codes or any(chain.emitted_masses)):
        raise InputError(f"truth.visible: a response must find each {kind} among the generator's. Give its PDG code.")
    for key, codes, count in (
        ("particles", truth.particles, len(chain.particles)),
        ("visible", truth.visible, len(chain.decaying)),
    ):
        if codes is not None and len(codes) != count:
            raise InputError(f"truth.{key}: give {count} PDG codes, not {len(codes)}.")

"""Samples with generator particles → a detector's response."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._config.fileset import Dataset, input_names, is_fileset, load_datasets
from energypeak._config.response_use import check_foldable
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
    _check(analysis)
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
    plain = not (isinstance(inputs, Mapping) or any(map(is_fileset, input_names(inputs))))
    apart = plain and len(signals[0].sources) <= _MOST_APART
    with run_options(out=out, **{"chunk_size": _CHUNK_SIZE, **fill_options}) as options:
        gathered = gather(_one_by_one(signals[0]) if apart else signals, analysis, options, Learner(analysis))
    references, warnings = references_of(joined_by_masses(gathered, analysis) if apart else gathered, analysis)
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


def _one_by_one(dataset: Dataset) -> list[Dataset]:
    paths = [source.path for source in dataset.sources]
    stems = [PurePath(path.partition("?")[0]).stem for path in paths]
    names = next(names for names in (stems, paths, range(1, len(paths) + 1)) if len(set(names)) == len(paths))
    return [replace(dataset, name=str(name), sources=(one,)) for name, one in zip(names, dataset.sources, strict=True)]


def _is_reference(dataset: Dataset) -> bool:
    return dataset.metadata.presumed_role in (None, "signal") and dataset.metadata.variation_of is None


def _check(analysis: Analysis) -> None:
    chain, truth = analysis.chain, analysis.truth
    check_foldable(analysis)
    for key, codes, count in (
        ("particles", truth.particles, len(chain.particles)),
        ("visible", truth.visible, len(chain.decaying)),
    ):
        if codes is not None and len(codes) != count:
            raise InputError(f"truth.{key}: give {count} PDG codes, not {len(codes)}.")

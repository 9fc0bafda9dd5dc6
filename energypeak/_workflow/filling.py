"""The step that selects events and fills their histograms, and the options that say where it runs."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import FLAG, INPUTS, NONE, PATH, TEXT, WHOLE, check_types, instance_of
from energypeak._config.fileset import Dataset, Inputs, input_names, load_datasets
from energypeak._errors import InputError
from energypeak._io.outputs import remove_outputs
from energypeak._io.storage import PathLike, output_directory
from energypeak._results.spectra import Spectra
from energypeak._workflow.presenting import write_control_plots

if TYPE_CHECKING:
    from energypeak.processors._running.gathering import RunOptions

_CHUNK_SIZE = 100_000  # events
_CHECKPOINT_FOLDER = ".energypeak-checkpoints"


def fill(
    inputs: Inputs,
    analysis: PathLike | Analysis,
    *,
    out: PathLike | None = None,
    executor: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    chunk_size: int = _CHUNK_SIZE,
    skip_bad_files: bool = False,
    resume: bool = False,
) -> Spectra:
    """Select events and fill their histograms.

    Args:
        inputs: A fileset (a JSON file, a dict or coffea's `DataGroupSpec`), or the paths or URLs of event files.
        analysis: The name of a preset, the path of an analysis file, or an `Analysis`.
        out: A folder for `spectra.root`, `cutflow.json` and the control plots. It holds checkpoints during the run.
        executor: "iterative", "futures" or "dask". By default, `workers` and `scheduler` decide.
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler, or a Dask `Client`.
        chunk_size: The most events that a worker reads at once.
        skip_bad_files: Whether to leave out files that are missing or damaged, and list them, instead of stopping.
        resume: Whether to continue from the checkpoints that an interrupted run left in `out`.

    Returns:
        The histograms and the cutflow of each dataset, scaled to its cross-section and the luminosity if it has them.

    Raises:
        InputError: If a file or a setting is bad. The message names it, and the remedy.

    Example:
        >>> import energypeak
        >>> spectra = energypeak.fill("fileset.json", "gluino")
        >>> "energy" in spectra.histograms["spectrum2"]
        True
    """
    check_types(inputs=(inputs, INPUTS), analysis=(analysis, PATH | instance_of(Analysis)))
    analysis = Analysis.load(analysis)
    datasets = load_datasets(inputs)
    _refuse_named_variations(datasets)
    with run_options(
        out=out,
        executor=executor,
        workers=workers,
        scheduler=scheduler,
        chunk_size=chunk_size,
        skip_bad_files=skip_bad_files,
        resume=resume,
    ) as options:
        from energypeak.processors._running.run import run

        spectra = run(datasets, input_names(inputs), analysis, options)
        if out is not None:
            _write(spectra, out)
    return spectra


def _refuse_named_variations(datasets: Sequence[Dataset]) -> None:
    for dataset in datasets:
        if dataset.metadata.variations:
            raise InputError(
                f"{dataset.name}.metadata.variations: this names histograms, and has no effect on event files. Remove "
                "it, and list an alternative sample as a dataset with variation_of, or varied weights in "
                "systematics.weights."
            )


def _write(spectra: Spectra, out: PathLike) -> None:
    """Write the outputs, and remove those that were made from earlier spectra."""
    directory = output_directory(out)
    remove_outputs(directory, "fill", "fit", "export", "toys")
    spectra.save(directory / "spectra.root")
    spectra.cutflow.save(directory / "cutflow.json")
    write_control_plots(spectra, directory)


@contextmanager
def run_options(
    *,
    out: PathLike | None = None,
    executor: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    chunk_size: int = _CHUNK_SIZE,
    skip_bad_files: bool = False,
    resume: bool = False,
) -> Iterator["RunOptions"]:
    """Start the workers that `fill`'s keywords ask for. The checkpoints go once the block has succeeded."""
    check_types(
        out=(out, PATH | NONE),
        executor=(executor, TEXT | NONE),
        workers=(workers, WHOLE | NONE),
        chunk_size=(chunk_size, WHOLE),
        skip_bad_files=(skip_bad_files, FLAG),
        resume=(resume, FLAG),
    )
    if chunk_size < 1:
        raise InputError(f"The chunk size is {chunk_size}. Give 1 or more.")
    if resume and out is None:
        raise InputError("resume needs `out`, the folder of the interrupted run.")
    checkpoints = None if out is None else output_directory(out) / _CHECKPOINT_FOLDER

    # coffea takes seconds to load, and fits of stored spectra do not need it.
    from energypeak.processors._running.executors import started_workers
    from energypeak.processors._running.gathering import RunOptions

    with started_workers(executor, workers, scheduler) as running:
        if checkpoints and not resume:
            shutil.rmtree(checkpoints, ignore_errors=True)
        yield RunOptions(running, int(chunk_size), skip_bad_files, checkpoints)
    if checkpoints:
        shutil.rmtree(checkpoints, ignore_errors=True)

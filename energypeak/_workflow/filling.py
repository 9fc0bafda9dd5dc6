"""Events → spectra."""

import shutil
from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import FLAG, INPUTS, NONE, PATH, TEXT, WHOLE, check_types, instance_of
from energypeak._config.fileset import Inputs, input_names, load_datasets
from energypeak._errors import InputError
from energypeak._io.outputs import remove_outputs
from energypeak._io.storage import PathLike, output_directory
from energypeak._results.spectra import Spectra


def fill(
    inputs: Inputs,
    analysis: PathLike | Analysis,
    *,
    out: PathLike | None = None,
    executor: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    chunk_size: int = 100_000,
    skip_bad_files: bool = False,
    resume: bool = False,
) -> Spectra:
    """Select events and fill their histograms.

    `inputs` is a fileset (a JSON file or a dict), or event files. `executor` is "iterative", "futures" or
    "dask", and `scheduler` an address or a Dask `Client`. With `out`, this writes `spectra.root` and
    `cutflow.json` there, and keeps checkpoints there while it runs, from which `resume` continues.
    """
    check_types(
        inputs=(inputs, INPUTS),
        analysis=(analysis, PATH | instance_of(Analysis)),
        out=(out, PATH | NONE),
        executor=(executor, TEXT | NONE),
        workers=(workers, WHOLE | NONE),
        chunk_size=(chunk_size, WHOLE),
        skip_bad_files=(skip_bad_files, FLAG),
        resume=(resume, FLAG),
    )
    analysis, datasets = Analysis.load(analysis), load_datasets(inputs)
    if chunk_size < 1:
        raise InputError(f"The chunk size is {chunk_size}. Give 1 or more.")
    if resume and out is None:
        raise InputError("resume needs `out`, the folder of the interrupted run.")
    directory = None if out is None else output_directory(out)
    checkpoints = directory / ".energypeak-checkpoints" if directory else None

    # coffea takes seconds to load, and fits of stored spectra do not need it.
    from energypeak.processors._running.executors import coffea_executor
    from energypeak.processors._running.run import RunOptions, run

    options = RunOptions(chunk_size, skip_bad_files, checkpoints, resume)
    with coffea_executor(executor, workers, scheduler) as running:
        spectra = run(datasets, input_names(inputs), analysis, running, options)
    if directory and checkpoints:
        remove_outputs(directory, "fill", "fit", "toys")
        spectra.save(directory / "spectra.root")
        spectra.cutflow.save(directory / "cutflow.json")
        shutil.rmtree(checkpoints, ignore_errors=True)
    return spectra

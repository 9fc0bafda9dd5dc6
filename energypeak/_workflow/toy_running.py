"""The public function `toys`, which repeats a measurement on pseudo-experiments."""

import math

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import NONE, NUMBER, PATH, TEXT, WHOLE, check_types
from energypeak._errors import InputError
from energypeak._inference.errors.pseudo_experiments import Outcomes, run_blocks
from energypeak._inference.steps import measure_batch
from energypeak._io.storage import PathLike, output_directory
from energypeak._parallel import worker_count
from energypeak._progress import progress_bar
from energypeak._results.calibration import Calibration
from energypeak._results.toy_study import ToyStudy
from energypeak._workflow.inputs import SpectraLike, as_calibration, as_spectra
from energypeak._workflow.presenting import presented_study
from energypeak._workflow.toy_parent import Parent, parent_of
from energypeak._workflow.toy_summary import summarise

MAX_TOYS = 1_000_000


def run_toys(parent: Parent, count: int, seed: int, workers: int | None) -> Outcomes:
    """Draw and measure so many pseudo-experiments, with a progress bar."""
    expected = parent.fit_input.observed
    blocks = []
    with progress_bar("Pseudo-experiments", count) as advance:
        for block in run_blocks(measure_batch, parent.method, expected, count, seed, worker_count(workers)):
            blocks.append(block)
            advance(len(block.ok))
    return Outcomes.joined(blocks)


def toys(
    spectra: SpectraLike,
    analysis: PathLike | Analysis,
    *,
    n: int = 100,
    signal: str | None = None,
    lumi: float | None = None,
    background_scale: float = 1.0,
    seed: int = 0,
    calibration: PathLike | Calibration | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
) -> ToyStudy:
    """Repeat the measurement on pseudo-experiments, to see its spread, its bias and whether its errors are right.

    Args:
        spectra: Filled spectra or your own histograms, as `fit` takes them. The pseudo-experiments are drawn from them.
        analysis: A preset's name, the path of a TOML file, or an `Analysis`.
        n: The number of pseudo-experiments, from 2 to a million.
        signal: The simulated signal to draw from, with the simulated backgrounds.
        lumi: The luminosity of each pseudo-experiment, in inverse femtobarns. By default it is that of the spectra;
            if they have none, each pseudo-experiment has as many entries as the sample is worth.
        background_scale: A factor on the simulated backgrounds.
        seed: The seed of the random numbers. The outcome depends on it, and not on `workers`.
        calibration: What `calibrate` returns, or the `calibration.json` that it wrote.
        workers: The number of processes.
        out: A folder, in which to write `toys.json` and the figures.

    Returns:
        The study, with the mean, the spread and the pulls of each peak and mass. Energies and masses are in GeV.

    Raises:
        InputError: An argument, a file or a setting is wrong. The message names it, and the remedy.
    """
    check_types(
        n=(n, WHOLE),
        signal=(signal, TEXT | NONE),
        lumi=(lumi, NUMBER | NONE),
        background_scale=(background_scale, NUMBER),
        seed=(seed, WHOLE),
        workers=(workers, WHOLE | NONE),
        out=(out, PATH | NONE),
    )
    if not 2 <= n <= MAX_TOYS:
        raise InputError(f"-n is {n}. Give between 2 and {MAX_TOYS} pseudo-experiments.")
    lumi_is_valid = lumi is None or 0 < lumi < math.inf
    if not (lumi_is_valid and 0 <= background_scale < math.inf and seed >= 0):
        raise InputError("Give a --lumi above zero, and a --background-scale and --seed that are not negative.")
    analysis = Analysis.load(analysis)
    loaded = as_spectra(spectra, analysis)
    directory = None if out is None else output_directory(out)
    parent = parent_of(loaded, analysis, signal, lumi, background_scale, as_calibration(calibration, analysis))
    outcomes = run_toys(parent, n, seed, workers)
    study = summarise(parent, outcomes, loaded, seed, background_scale)
    calibrated = calibration is not None
    return presented_study(study, loaded.cutflow, analysis, directory, parent=parent.dataset, calibrated=calibrated)

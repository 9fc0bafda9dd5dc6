"""The public functions that measure masses: `fit`, from spectra, and `measure`, from events."""

from typing import Any

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import INPUTS, NONE, PATH, TEXT, check_types
from energypeak._config.fileset import Inputs, load_datasets
from energypeak._inference.checks.decay.check import check_decay
from energypeak._inference.checks.significance import with_signal_tested
from energypeak._inference.corrections.registry import correction_for
from energypeak._inference.errors.budget import error_budget
from energypeak._inference.fits.intervals import find_intervals
from energypeak._inference.fits.registry import fit_spectra
from energypeak._inference.report.findings import Findings
from energypeak._inference.report.result import result_of
from energypeak._inference.steps import build_method
from energypeak._io.storage import PathLike, output_directory
from energypeak._results.calibration import Calibration
from energypeak._results.result import Result
from energypeak._workflow.chosen_data import choose_data
from energypeak._workflow.datasets import choose
from energypeak._workflow.filling import fill
from energypeak._workflow.inputs import SpectraLike, as_calibration
from energypeak._workflow.presenting import presented
from energypeak._workflow.zfit_process import confirmed


def fit(
    spectra: SpectraLike,
    analysis: PathLike | Analysis,
    *,
    signal: str | None = None,
    calibration: PathLike | Calibration | None = None,
    out: PathLike | None = None,
) -> Result:
    """Fit the peaks of filled spectra, and find the masses.

    Args:
        spectra: What `fill` returns, or the `spectra.root` that it wrote; or your own histograms, as `hist.Hist`
            objects, as `"file.root:name"` or in a fileset. Energies are in GeV.
        analysis: A preset's name, the path of a TOML file, or an `Analysis`.
        signal: The simulated signal to use, if there are several.
        calibration: What `calibrate` returns, or the `calibration.json` that it wrote.
        out: A folder, in which to write `result.json`, the figures and `report.html`.

    Returns:
        The result. Check its `valid` and `notices` before you use its values: a fit that fails raises nothing.

    Raises:
        InputError: An argument, a file or a setting is wrong. The message names it, and the remedy.
    """
    check_types(out=(out, PATH | NONE))
    data = choose_data(spectra, analysis, signal, calibration)
    variations = data.variations
    directory = None if out is None else output_directory(out)
    with np.errstate(all="ignore"):  # what cannot be computed becomes NaN, and is reported as a failure
        method = build_method(data.fit_input, correction_for(data.analysis, data.calibration))
        found = fit_spectra(method, data.fit_input.observed)
        found = confirmed(found)
        found, significances = with_signal_tested(found)
        intervals = find_intervals(found)
        budget = error_budget(found, data.fit_input, variations)
        check = check_decay(found, data.fit_input)
        findings = Findings(data.fit_input, found, significances, intervals, budget, check, data.own_cuts)
        result = result_of(findings, data.notices, **data.provenance)
    return presented(result, data.spectra.cutflow, data.analysis, directory)


def measure(
    inputs: Inputs,
    analysis: PathLike | Analysis,
    *,
    signal: str | None = None,
    calibration: PathLike | Calibration | None = None,
    out: PathLike | None = None,
    **fill_options: Any,
) -> Result:
    """Measure masses from event files: `fill`, and then `fit`.

    Args:
        inputs: Event files, globs or URLs; or a fileset, as a dict or the path of a JSON file.
        analysis: A preset's name, the path of a TOML file, or an `Analysis`.
        signal: The simulated signal to use, if there are several.
        calibration: What `calibrate` returns, or the `calibration.json` that it wrote.
        out: A folder, in which to write all that `fill` and `fit` write.
        **fill_options: Any other keyword of `fill`, such as `executor` or `workers`.

    Returns:
        The result, as from `fit`.

    Raises:
        InputError: An argument, a file or a setting is wrong. The message names it, and the remedy.
    """
    check_types(inputs=(inputs, INPUTS), signal=(signal, TEXT | NONE), out=(out, PATH | NONE))
    analysis = Analysis.load(analysis)
    # Mistakes in these two should not wait for the end of a long run.
    correction_for(analysis, as_calibration(calibration, analysis))
    _check_signal(inputs, signal)
    spectra = fill(inputs, analysis, out=out, **fill_options)
    return fit(spectra, analysis, signal=signal, calibration=calibration, out=out)


def _check_signal(inputs: Inputs, signal: str | None) -> None:
    """A dataset's role may be known only from its files. It is then checked after they are read."""
    given = {item.name: item.metadata for item in load_datasets(inputs) if not item.metadata.variation_of}
    if signal is not None or all(metadata.role for metadata in given.values()):
        roles = {name: metadata.role or "signal" for name, metadata in given.items()}
        choose(roles, signal, {name: metadata.process for name, metadata in given.items()})

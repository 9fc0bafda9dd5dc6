"""The public function `calibrate`, which turns simulated samples of known masses into a calibration."""

from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import FLAG, NONE, PATH, check_types
from energypeak._io.outputs import replacing_outputs
from energypeak._io.storage import PathLike, output_directory
from energypeak._results.calibration import Calibration
from energypeak._workflow.filling import fill
from energypeak._workflow.inputs import SpectraLike, as_spectra, holds_events
from energypeak._workflow.learning import learn_response
from energypeak._workflow.line_calibration import calibrate_lines


def calibrate(
    inputs: SpectraLike,
    analysis: PathLike | Analysis,
    *,
    response: bool = False,
    out: PathLike | None = None,
    **fill_options: Any,
) -> Calibration:
    """Find, from simulated samples, how the detector and the selection move the peaks.

    Every signal dataset is fitted, and straight lines are laid through its fitted observables against the true ones.
    That needs at least two datasets, each with different `masses`, in GeV, in its metadata.

    Args:
        inputs: Event files, globs or URLs, or a fileset; or filled spectra or histograms, as `fit` takes them.
        analysis: A preset's name, the path of a TOML file, or an `Analysis`.
        response: Learn the detector's response instead of lines. This needs events with generator particles, but one
            sample is enough.
        out: A folder, in which to write `calibration.json` and its figures.
        **fill_options: Any other keyword of `fill`, such as `executor` or `workers`, for reading events.

    Returns:
        The calibration, for the `calibration` argument of `fit`, `measure` and `toys`. Read its `warnings`: they name
        any sample that was left out.

    Raises:
        InputError: An argument, a file or a setting is wrong, or the samples cannot determine a calibration. The
            message names the cause, and the remedy.
    """
    check_types(response=(response, FLAG), out=(out, PATH | NONE))
    analysis = Analysis.load(analysis)
    directory = None if out is None else output_directory(out)
    if response:
        calibration = learn_response(inputs, analysis, out, fill_options)
    elif holds_events(inputs):
        spectra = fill(inputs, analysis, out=out, **fill_options)
        calibration = calibrate_lines(spectra, analysis)
    else:
        spectra = as_spectra(inputs, analysis)
        calibration = calibrate_lines(spectra, analysis)
    if directory:
        from energypeak.plots._calibration import save_calibration_figures

        with replacing_outputs(directory, "calibrate") as folder:
            calibration.save(folder / "calibration.json")
            save_calibration_figures(calibration, folder)
    return calibration

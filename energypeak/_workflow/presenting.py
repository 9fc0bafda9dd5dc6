"""The last step before anything reaches the user: blinding, and the files in `out`."""

from pathlib import Path

from energypeak._config.analysis import Analysis
from energypeak._config.presentation import Blind
from energypeak._errors import InputError
from energypeak._io.outputs import replacing_outputs
from energypeak._results.blinding import blinded, blinded_study
from energypeak._results.cutflow import DEFAULT_LUMINOSITY, Cutflow
from energypeak._results.names import label
from energypeak._results.result import Result
from energypeak._results.spectra import Spectra
from energypeak._results.stacks import has_data_and_simulation
from energypeak._results.toy_study import ToyStudy


def blinding_of(analysis: Analysis, cutflow: Cutflow, dataset: str) -> Blind | None:
    """Simulation is never blinded, since its known masses would give the offset away."""
    record = cutflow.datasets[dataset]
    if analysis.blind is None or record.role == "data":
        return analysis.blind
    if not (record.masses or record.xsec_fb):
        raise InputError(
            f"blind: simulation is never blinded, and '{label(dataset, {})}' has no role as data, no masses and no "
            'cross-section. In a fileset, give it the role "data", or one of the other two.'
        )
    return None


def presented(result: Result, cutflow: Cutflow, analysis: Analysis, directory: Path | None) -> Result:
    records = [cutflow.datasets[name] for name in result.fitted]
    luminosity = cutflow.luminosity_of(result.fitted) if all(record.normalised for record in records) else None
    if cutflow.filled and all(record.xsec_fb for record in records):
        luminosity = luminosity or DEFAULT_LUMINOSITY
    result = result.model_copy(update={"luminosity": luminosity, "simulated": records[0].role != "data"})
    if blind := blinding_of(analysis, cutflow, result.fitted[0]):
        result = blinded(result, blind)
    if directory:
        write_result(result, cutflow, directory)
    return result


def write_result(result: Result, cutflow: Cutflow, directory: Path) -> None:
    from energypeak.plots._report import write_report

    with replacing_outputs(directory, "fit") as folder:
        result.save(folder / "result.json")
        write_report(result, cutflow, folder)


def presented_study(
    study: ToyStudy, cutflow: Cutflow, analysis: Analysis, directory: Path | None, *, parent: str, calibrated: bool
) -> ToyStudy:
    if blind := blinding_of(analysis, cutflow, parent):
        study = blinded_study(study, blind, calibrated=calibrated)
    if directory:
        from energypeak.plots._toys import save_toy_figures

        with replacing_outputs(directory, "toys") as folder:
            study.save(folder / "toys.json")
            save_toy_figures(study, folder)
    return study


def write_control_plots(spectra: Spectra, directory: Path) -> None:
    """Only where there is something to compare, so that other fills never load matplotlib."""
    if has_data_and_simulation(spectra.cutflow):
        from energypeak.plots._comparison import write_comparison

        with replacing_outputs(directory, "fill") as folder:
            write_comparison(spectra, folder)

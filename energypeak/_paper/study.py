"""The study of arXiv:1309.4776, made again, with the cascade model beside it."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.fileset import load_datasets
from energypeak._errors import InputError
from energypeak._inference.checks.significance import with_signal_tested
from energypeak._inference.errors.budget import Budget
from energypeak._inference.errors.pseudo_experiments import draw
from energypeak._inference.fits.intervals import find_intervals
from energypeak._inference.fits.registry import fit_spectra
from energypeak._inference.report.findings import Findings
from energypeak._inference.report.result import result_of
from energypeak._io.storage import PathLike, cache_directory, output_directory, write_text
from energypeak._io.text_files import read_json
from energypeak._paper import published
from energypeak._paper.mismeasured import mismeasured_rows
from energypeak._paper.tables import PaperStudy, Study, background_rows, mass_rows, selection_rows, window_rows
from energypeak._physics.kinematics import observables_of
from energypeak._results.spectra import Spectra
from energypeak._simulation.processes import Process
from energypeak._version import VERSION
from energypeak._workflow.datasets import summed
from energypeak._workflow.example import SAMPLES
from energypeak._workflow.filling import fill
from energypeak._workflow.simulating import simulate
from energypeak._workflow.toy_parent import parent_of
from energypeak._workflow.toy_running import run_toys
from energypeak._workflow.toy_summary import summarise

_TOYS = 100
_SIGNAL_EVENTS = 400_000
_SAMPLE_SEED = 1309
_BACKGROUND_SCALES = (1, 10, 100)


def reproduce(out: PathLike, *, quick: bool, fileset: PathLike | None, seed: int, workers: int | None) -> PaperStudy:
    from energypeak.plots._paper import save_spectrum_figures

    if seed < 0:
        raise InputError("--seed must not be negative.")
    directory = output_directory(out)
    listing = fileset or (SAMPLES / "fileset.json" if quick else _simulated(workers))
    roles = {dataset.name: dataset.metadata.role for dataset in load_datasets(listing)}
    if not published.SPECTRA.keys() <= roles.keys() or "background" not in roles.values():
        raise InputError(f"{listing}: it needs datasets named spectrum1 and spectrum2, and a background. Add them.")
    spectra = fill(listing, "gluino")
    tables = {"Selection": [*selection_rows(spectra), *mismeasured_rows()]}
    sizes = []
    for name, spectrum in published.SPECTRA.items():
        studies = {
            scale: [_run(spectra, preset, name, scale, seed, directory) for preset in (name, "gluino")]
            for scale in _BACKGROUND_SCALES
        }
        sizes += [(scale, pair[0].parent.size) for scale, pair in studies.items()]
        tables[f"{spectrum.title}: {_TOYS} pseudo-experiments at 300/fb [GeV]"] = list(mass_rows(spectrum, *studies[1]))
        tables[f"{spectrum.title}: robustness [GeV]"] = [*background_rows(spectrum, studies), *window_rows(*studies[1])]
        save_spectrum_figures(
            directory, name, summed(spectra, [name]), observables_of(*spectrum.masses), spectrum.light_masses
        )
    study = PaperStudy(
        settings={preset: Analysis.load(preset).model_dump(mode="json") for preset in (*published.SPECTRA, "gluino")},
        inputs=spectra.cutflow.inputs,
        warnings=[
            *_notes(dict(sorted(sizes, reverse=True)), own_samples=fileset is not None),
            *spectra.cutflow.warnings,
        ],
        tables=tables,
    )
    study.save(directory / "paper.json")
    write_text(directory / "paper.md", "\n\n".join(section.markdown() for section in study._sections()) + "\n")
    return study


def _simulated(workers: int | None) -> Path:
    """Larger signals, with the shipped backgrounds. Samples are kept in the cache; one listed there is whole."""
    directory = cache_directory(f"paper-{VERSION}")
    simulated, listing = directory / "fileset.json", directory / "with_backgrounds.json"
    listed = load_datasets(simulated) if simulated.exists() else []
    ready = {dataset.name for dataset in listed if Path(dataset.sources[0].path).exists()}
    for name, spectrum in published.SPECTRA.items():
        if name not in ready:
            process = Process("gluino", spectrum.masses)
            simulate(process, directory, events=_SIGNAL_EVENTS, seed=_SAMPLE_SEED, name=name, workers=workers)
    signals, shipped = read_json(simulated), read_json(SAMPLES / "fileset.json")
    datasets = {name: signals[name] for name in published.SPECTRA}
    datasets |= {name: shipped[name] | {"files": [str(SAMPLES / f"{name}.root")]} for name in published.BACKGROUNDS}
    write_text(listing, json.dumps(datasets))
    return listing


def _notes(sizes: Mapping[int, float], *, own_samples: bool) -> Iterator[str]:
    if not own_samples:
        yield "Z+4b and tt̄bb̄ are MadGraph events, at their own rates. One shape is fitted to their sum."
    yield (
        "Our entries are mean ± mean error, as in the paper, then (the spread; the number of pseudo-experiments "
        "that gave a value, if not all did). Our edge is measured, where the paper takes it as exact."
    )
    yield (
        "The samples are worth "
        + ", ".join(f"{size:.2g} pseudo-experiments at background × {scale}" for scale, size in sorted(sizes.items()))
        + ". Below about 10, their own fluctuation shows in the means, and in the χ² of the figures."
    )


def _run(spectra: Spectra, preset: str, name: str, scale: int, seed: int, directory: Path) -> Study:
    from energypeak.plots._fit import save_fit_figure
    from energypeak.plots._toys import save_toy_figures

    parent = parent_of(spectra, Analysis.load(preset), name, None, scale)
    outcomes = run_toys(parent, _TOYS, seed, 1)
    prefix = f"{name}_{'paper' if preset == name else 'cascade'}"
    if scale == 1 or preset == name:
        summary = summarise(parent, outcomes, spectra, seed, scale)
        save_toy_figures(summary, directory, f"{prefix}_background{scale}_toys", pulls=False)
    if scale == 1:
        observed = draw(parent.fit_input.observed, 1, np.random.default_rng(seed))
        found, significances = with_signal_tested(fit_spectra(parent.method, observed))
        findings = Findings(parent.fit_input, found, significances, find_intervals(found), Budget({}), None)
        result = result_of(findings, inputs=[], fitted=["One pseudo-experiment"])
        for fit in result.fits:
            save_fit_figure(result, fit, directory, f"{prefix}_fit_{fit}")
    return Study(parent, outcomes)

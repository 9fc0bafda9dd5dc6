"""The study of arXiv:1309.4776, made again, with the cascade model beside it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from energypeak._analysis import Analysis
from energypeak._arrays import Array
from energypeak._display import Section, number, plus_minus
from energypeak._documents import Document, Record
from energypeak._errors import InputError
from energypeak._fileset import load_datasets
from energypeak._kinematics import observables_of
from energypeak._simulation.processes import Process
from energypeak._solving import WAYS, solve
from energypeak._spectra import Spectra
from energypeak._storage import PathLike, cache_directory, output_directory, write_text
from energypeak._version import VERSION
from energypeak._workflow import published
from energypeak._workflow.example import SAMPLES
from energypeak._workflow.filling import fill
from energypeak._workflow.samples import choose_from, sample_of, summed
from energypeak._workflow.simulating import simulate
from energypeak._workflow.toy_running import Parent, parent_of, run_toys, summarise
from energypeak.zfit_models._fit_records import quality
from energypeak.zfit_models._measurement import measure, plan_fit
from energypeak.zfit_models._pseudo_experiments import Outcomes, draw
from energypeak.zfit_models._result_of import result_of
from energypeak.zfit_models._systematics import systematic_errors

_TOYS = 100
_SIGNAL_EVENTS, _STAND_IN_EVENTS = 400_000, 15_000
_SAMPLE_SEED = 1309
_WINDOW_SHIFT = 0.1
_BACKGROUND_SCALES = (1, 10, 100)
_NOT_GIVEN = "–"


class PaperRow(Record):
    quantity: str
    paper: str
    ours: str
    cascade: str


class PaperStudy(Document):
    tables: dict[str, list[PaperRow]]

    def _sections(self) -> list[Section]:
        header = ("quantity", "paper", "ours, paper's method", "ours, cascade model")
        tables = [
            Section(title, header, [tuple(dict(row).values()) for row in rows]) for title, rows in self.tables.items()
        ]
        return [Section.notes("Notes", self.warnings), *tables]


def _row(quantity: str, paper: str, ours: str, cascade: str = _NOT_GIVEN) -> PaperRow:
    return PaperRow(quantity=quantity, paper=paper, ours=ours, cascade=cascade)


@dataclass(frozen=True)
class _Study:
    """One spectrum, measured one way, at one background scale."""

    parent: Parent
    outcomes: Outcomes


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
    tables = {"Selection": list(_selection_rows(spectra))}
    sizes = []
    for name, spectrum in published.SPECTRA.items():
        studies = {
            scale: [_run(spectra, preset, name, scale, seed, directory) for preset in (name, "gluino")]
            for scale in _BACKGROUND_SCALES
        }
        sizes += [(scale, pair[0].parent.size) for scale, pair in studies.items()]
        tables[f"{spectrum.title}: {_TOYS} pseudo-experiments at 300/fb [GeV]"] = list(
            _mass_rows(spectrum, *studies[1])
        )
        tables[f"{spectrum.title}: robustness [GeV]"] = [
            *_background_rows(spectrum, studies),
            *_window_rows(*studies[1]),
        ]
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
    """Samples are kept in the cache; one that is listed there is whole."""
    directory = cache_directory(f"paper-{VERSION}")
    listing = directory / "fileset.json"
    listed = load_datasets(listing) if listing.exists() else []
    ready = {dataset.name for dataset in listed if Path(dataset.sources[0].path).exists()}
    wanted = {
        name: (Process("gluino", spectrum.masses), _SIGNAL_EVENTS) for name, spectrum in published.SPECTRA.items()
    }
    for name, (process, events) in (wanted | {"z4b_stand_in": (Process("z4b"), _STAND_IN_EVENTS)}).items():
        if name not in ready:
            simulate(process, directory, events=events, seed=_SAMPLE_SEED, name=name, workers=workers)
    return listing


def _notes(sizes: Mapping[int, float], *, own_samples: bool) -> Iterator[str]:
    if not own_samples:
        yield "Z+4b is a stand-in, Z+jets relabelled as b and scaled to the paper's rate. tt̄bb̄ is not simulated."
    yield (
        "Our entries are mean ± mean error, as in the paper, then (the spread; the number of pseudo-experiments "
        "that gave a value, if not all did). Our edge is measured, where the paper takes it as exact."
    )
    yield (
        "The samples are worth "
        + ", ".join(f"{size:.2g} pseudo-experiments at background × {scale}" for scale, size in sorted(sizes.items()))
        + ". Below about 10, their own fluctuation shows in the means, and in the χ² of the figures."
    )


def _run(spectra: Spectra, preset: str, name: str, scale: int, seed: int, directory: Path) -> _Study:
    from energypeak.plots._fit import save_fit_figure
    from energypeak.plots._toys import save_toy_figures

    parent = parent_of(spectra, Analysis.load(preset), name, None, scale)
    outcomes = run_toys(parent, _TOYS, seed, 1)
    prefix = f"{name}_{'paper' if preset == name else 'cascade'}"
    if scale == 1 or preset == name:
        summary = summarise(parent, outcomes, spectra, seed, scale)
        save_toy_figures(summary, directory, f"{prefix}_background{scale}_toys", pulls=False)
    if scale == 1:
        sample = replace(parent.sample, observed=draw(parent.sample.observed, 1, np.random.default_rng(seed)))
        result = result_of(
            parent.plan,
            sample,
            measure(parent.plan, sample.observed),
            inputs=[],
            fitted=["One pseudo-experiment"],
        )
        for fit in result.fits:
            save_fit_figure(result, fit, directory, f"{prefix}_fit_{fit}")
    return _Study(parent, outcomes)


def _selection_rows(spectra: Spectra) -> Iterator[PaperRow]:
    backgrounds = choose_from(spectra, "spectrum1").backgrounds

    def before_tagging(name: str) -> str:
        return number(
            [row for row in spectra.cutflow.datasets[name].cuts if not row.name.startswith("b tags")][-1].xsec_fb
        )

    for name, spectrum in published.SPECTRA.items():
        yield _row(f"{spectrum.title}: cross-section after cuts [fb]", f"{spectrum.xsec_fb:g}", before_tagging(name))
    ours = {name: before_tagging(name) for name in backgrounds}
    stand_in = ours.pop("z4b_stand_in", None)
    yield _row(
        "Z+4b: cross-section after cuts [fb]",
        "1.15",
        f"{stand_in} (stand-in, scaled to it)" if stand_in else ours.pop("z4b", "not given"),
    )
    yield _row("tt̄bb̄: cross-section after cuts [fb]", "0.41", ours.pop("ttbb", "not simulated"))
    yield from (_row(f"{name}: cross-section after cuts [fb]", _NOT_GIVEN, value) for name, value in ours.items())
    for name, spectrum in published.SPECTRA.items():
        analysis = Analysis.load(name)
        sample = sample_of(spectra, [name, *backgrounds], backgrounds, analysis)
        for fit_name, fit in analysis.fits.items():
            plan = plan_fit(sample, analysis, fit_name, fit)
            shape = quality(plan.background.own_fit) if plan.background and plan.background.own_fit else None
            title = f"Background shape, {plan.edges[0]:g} to {plan.edges[-1]:g} GeV: χ²/ndf"
            yield _row(title, "≈ 1", f"{number(shape.chi2, '.0f')}/{shape.ndf}" if shape else "no entries")
        signal = summed(spectra, [name])
        share = (
            signal["dijet_mass_correct"].values.sum() / signal["dijet_mass"].values.sum()
            if "dijet_mass_correct" in signal
            else None
        )
        yield _row(f"{spectrum.title}: the pairing is right", "≈ 0.5", number(share, ".3f"))


def _summary(values: Array, errors: Array) -> str:
    given = np.isfinite(values)
    if given.sum() < 0.1 * len(values):
        return f"no value in {len(values) - given.sum()}"
    count = "" if given.all() else f"; {given.sum()}"
    return f"{plus_minus(values[given].mean(), errors[given].mean())} ({values[given].std(ddof=1):.3g}{count})"


def _quantity(study: _Study, name: str) -> str:
    table = study.outcomes.quantities
    column = table.particles.index(name)
    return _summary(table.value[:, column], table.error[:, column])


def _solved(study: _Study, way: str, spectrum: published.Spectrum) -> dict[str, str]:
    chain = study.parent.plan.analysis.chain
    if way == "edge" and study.parent.plan.cascade:
        return {name: _quantity(study, name) for name in chain.particles}
    chain = chain.model_copy(update={"known": {chain.particles[-1]: spectrum.masses[-1]}})
    solved = solve(way, study.outcomes.observables.values, study.outcomes.observables.covariance, chain)
    values = np.where((solved.physical & study.outcomes.ok)[:, None], solved.values, np.nan)
    return {name: _summary(values[:, at], solved.errors[:, at]) for at, name in enumerate(solved.particles)}


def _mass_rows(spectrum: published.Spectrum, paper: _Study, cascade: _Study) -> Iterator[PaperRow]:
    studies, chain = (paper, cascade), paper.parent.plan.analysis.chain
    yield _row("fits that converged", _NOT_GIVEN, *(str(study.outcomes.ok.sum()) for study in studies))
    for name, truth in zip(("peak_gluino", "peak_sbottom", "edge"), observables_of(*spectrum.masses), strict=True):
        yield _row(
            f"{name} (true {truth:.1f})",
            spectrum.observables[name],
            *(_quantity(study, name) for study in studies),
        )
    for index, way in enumerate(WAYS, 1):
        ours, theirs = (_solved(study, way, spectrum) for study in studies)
        for name in ours:
            truth = spectrum.masses[chain.particles.index(name)]
            yield _row(
                f"way {index}: {name} (true {truth:g})",
                spectrum.solutions.get((way, name), _NOT_GIVEN),
                ours[name],
                theirs[name],
            )


def _background_rows(spectrum: published.Spectrum, studies: Mapping[int, list[_Study]]) -> Iterator[PaperRow]:
    for scale in _BACKGROUND_SCALES[1:]:
        for name in ("peak_gluino", "peak_sbottom"):
            yield _row(
                f"background × {scale}: {name}",
                "little worse",
                *(_quantity(study, name) for study in studies[scale]),
            )
        ours, theirs = (_solved(study, study.parent.plan.analysis.chain.solve, spectrum) for study in studies[scale])
        for name in ours:
            yield _row(f"background × {scale}: {name}", _NOT_GIVEN, ours[name], theirs[name])


def _window_rows(*studies: _Study) -> Iterator[PaperRow]:
    """The largest shift of the fit to the whole sample."""
    shifts: dict[str, list[str]] = {"peak_gluino": [], "peak_sbottom": []}
    for study in studies:
        plan, sample = study.parent.plan, study.parent.sample
        plan = replace(plan, analysis=Analysis.load(plan.analysis, overrides={"systematics.window": _WINDOW_SHIFT}))
        errors = systematic_errors(plan, sample, measure(plan, sample.observed), {}, lambda _: None)
        for name, cells in shifts.items():
            sizes = [source[name].error for source in errors.sources.values()] if errors else []
            cells.append(number(float(np.max(np.array(sizes, dtype=float))), ".1f"))
    for name, cells in shifts.items():
        yield _row(f"window ends moved by {_WINDOW_SHIFT:.0%}: largest shift of {name}", "stable", *cells)

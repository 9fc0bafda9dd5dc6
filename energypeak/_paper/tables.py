"""The paper's numbers beside ours."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.errors.method_variations import moved_windows
from energypeak._inference.errors.pseudo_experiments import Outcomes
from energypeak._inference.errors.shifts import in_quantities, method_shifts
from energypeak._inference.models.registry import model_for
from energypeak._inference.report.fit_records import quality
from energypeak._inference.steps import measure_batch
from energypeak._io.display import Section, number, plus_minus
from energypeak._paper import published
from energypeak._physics.kinematics import observables_of
from energypeak._physics.solving import WAYS, solve
from energypeak._results.documents import Document, Record
from energypeak._results.spectra import Spectra
from energypeak._workflow.datasets import choose_from, fit_input_of, summed
from energypeak._workflow.toy_parent import Parent

_WINDOW_SHIFT = 0.1
_NOT_GIVEN = "–"
_NAMES = {"peak_gluino": "gluino peak", "peak_sbottom": "sbottom peak", "edge": "edge"}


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
            Section(title, header, [tuple(dict(line).values()) for line in rows]) for title, rows in self.tables.items()
        ]
        return [Section.notes("Notes", self.warnings), *tables]


def row(quantity: str, paper: str = _NOT_GIVEN, ours: str = _NOT_GIVEN, cascade: str = _NOT_GIVEN) -> PaperRow:
    return PaperRow(quantity=quantity, paper=paper, ours=ours, cascade=cascade)


@dataclass(frozen=True)
class Study:
    """One spectrum, measured one way, at one background scale."""

    parent: Parent
    outcomes: Outcomes


def selection_rows(spectra: Spectra) -> Iterator[PaperRow]:
    backgrounds = choose_from(spectra, "spectrum1").backgrounds

    def before_tagging(name: str) -> str:
        return number(
            [cut for cut in spectra.cutflow.datasets[name].cuts if not cut.name.startswith("b tags")][-1].xsec_fb
        )

    for name, spectrum in published.SPECTRA.items():
        yield row(f"{spectrum.title}: cross-section after cuts [fb]", f"{spectrum.xsec_fb:g}", before_tagging(name))
    for name in dict.fromkeys([*published.BACKGROUNDS, *backgrounds]):
        title, rate = published.BACKGROUNDS.get(name, (name, _NOT_GIVEN))
        ours = before_tagging(name) if name in backgrounds else "not given"
        yield row(f"{title}: cross-section after cuts [fb]", rate, ours)
    for name, spectrum in published.SPECTRA.items():
        analysis = Analysis.load(name)
        fit_input = fit_input_of(spectra, [name, *backgrounds], backgrounds, analysis)
        for fit_name in analysis.fits:
            model = model_for(fit_input, analysis, fit_name, Correction.window_margin)
            shape = quality(model.background.own_fit) if model.background and model.background.own_fit else None
            title = f"Background shape, {model.edges[0]:g} to {model.edges[-1]:g} GeV: χ²/ndf"
            yield row(title, "≈ 1", f"{number(shape.chi2, '.0f')}/{shape.ndf}" if shape else "no entries")
        signal = summed(spectra, [name])
        share = (
            signal["dijet_mass_correct"].values.sum() / signal["dijet_mass"].values.sum()
            if "dijet_mass_correct" in signal
            else None
        )
        yield row(f"{spectrum.title}: the pairing is right", "≈ 0.5", number(share, ".3f"))


def _summary(values: Array, errors: Array) -> str:
    given = np.isfinite(values)
    if given.sum() < 0.1 * len(values):
        return f"no value in {len(values) - given.sum()}"
    count = "" if given.all() else f"; {given.sum()}"
    return f"{plus_minus(values[given].mean(), errors[given].mean())} ({values[given].std(ddof=1):.3g}{count})"


def _quantity(study: Study, name: str) -> str:
    table = study.outcomes.quantities
    column = table.names.index(name)
    return _summary(table.value[:, column], table.error[:, column])


def _solved(study: Study, way: str, spectrum: published.Spectrum) -> dict[str, str]:
    chain = study.parent.method.analysis.chain
    if way == "edge" and all(model.holds_masses for model in study.parent.method.models.values()):
        return {name: _quantity(study, name) for name in chain.particles}
    chain = chain.model_copy(update={"known": {chain.particles[-1]: spectrum.masses[-1]}})
    solved = solve(way, study.outcomes.observables, study.outcomes.covariance, chain)
    values = np.where((solved.physical & study.outcomes.ok)[:, None], solved.values, np.nan)
    return {name: _summary(values[:, at], solved.errors[:, at]) for at, name in enumerate(solved.particles)}


def mass_rows(spectrum: published.Spectrum, paper: Study, cascade: Study) -> Iterator[PaperRow]:
    studies, chain = (paper, cascade), paper.parent.method.analysis.chain
    yield row("fits that converged", _NOT_GIVEN, *(str(study.outcomes.ok.sum()) for study in studies))
    for name, truth in zip(("peak_gluino", "peak_sbottom", "edge"), observables_of(*spectrum.masses), strict=True):
        yield row(
            f"{_NAMES[name]} (true {truth:.1f})",
            spectrum.observables[name],
            *(_quantity(study, name) for study in studies),
        )
    for index, way in enumerate(WAYS, 1):
        ours, theirs = (_solved(study, way, spectrum) for study in studies)
        for name in ours:
            truth = spectrum.masses[chain.particles.index(name)]
            yield row(
                f"way {index}: {name} (true {truth:g})",
                spectrum.solutions.get((way, name), _NOT_GIVEN),
                ours[name],
                theirs[name],
            )


def background_rows(spectrum: published.Spectrum, studies: Mapping[int, list[Study]]) -> Iterator[PaperRow]:
    for scale in list(studies)[1:]:
        for name in ("peak_gluino", "peak_sbottom"):
            yield row(
                f"background × {scale}: {_NAMES[name]}",
                "little worse",
                *(_quantity(study, name) for study in studies[scale]),
            )
        ours, theirs = (_solved(study, study.parent.method.analysis.chain.solve, spectrum) for study in studies[scale])
        for name in ours:
            yield row(f"background × {scale}: {name}", _NOT_GIVEN, ours[name], theirs[name])


def window_rows(*studies: Study) -> Iterator[PaperRow]:
    """The largest shift of the fit to the whole sample."""
    shifts: dict[str, list[str]] = {"peak_gluino": [], "peak_sbottom": []}
    for study in studies:
        fit = measure_batch(study.parent.method, study.parent.fit_input.observed)
        moved = method_shifts(fit, moved_windows(fit.method, study.parent.fit_input, _WINDOW_SHIFT))
        largest = np.abs([item.shift for item in in_quantities(fit, moved).values()]).max(axis=0)
        for name, cells in shifts.items():
            cells.append(number(float(largest[fit.peak_names.index(name)]), ".1f"))
    for name, cells in shifts.items():
        yield row(f"window ends moved by {_WINDOW_SHIFT:.0%}: largest shift of the {_NAMES[name]}", "stable", *cells)

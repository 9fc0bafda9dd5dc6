"""The first step of a measurement: from the arguments as they were given, to the histograms that are fitted."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import NONE, TEXT, check_types
from energypeak._inference.errors.histogram_shifts import Variations
from energypeak._inference.models.fit_input import FitInput
from energypeak._io.storage import PathLike
from energypeak._results.calibration import Calibration
from energypeak._results.cutflow import CutRow
from energypeak._results.notices import ABOUT_INPUT, Notice, NoticeKind
from energypeak._results.spectra import Spectra
from energypeak._workflow.datasets import Choice, choose_from, fit_input_of, true_masses
from energypeak._workflow.inputs import SpectraLike, as_calibration, as_spectra
from energypeak._workflow.variations import varied_histograms
from energypeak.processors._formats.layout import FROM_THE_HOOK
from energypeak.processors._selection.cuts import FINITE_ROW
from energypeak.processors._selection.preselection import CERTIFIED_ROW

_BLIND_TO_ENERGIES = (CERTIFIED_ROW, "filters")
_ROWS_OF_NO_CUT = (FINITE_ROW, "b-jet pT and η", "b tags (efficiency", "model ")
_NOT_OBJECTS = ("met", "tagging", "weight")

OTHER_DETECTOR = NoticeKind("response_of_other_files", "{remark}", public=("remark",))


@dataclass(frozen=True)
class ChosenData:
    analysis: Analysis
    spectra: Spectra
    choice: Choice
    fit_input: FitInput
    calibration: Calibration | None
    calibration_file: str | None

    @property
    def variations(self) -> Variations:
        return varied_histograms(self.spectra, self.choice, self.analysis)

    @property
    def provenance(self) -> dict[str, Any]:
        """The fields of a result that say what was fitted. Only here are the true masses read."""
        inputs = self.spectra.cutflow.inputs
        return {
            "inputs": [*inputs, self.calibration_file] if self.calibration_file else inputs,
            "fitted": self.choice.fitted,
            "true_masses": true_masses(self.spectra, self.choice.fitted[0], self.analysis),
        }

    @property
    def own_cuts(self) -> list[str]:
        """The triggers' and the hook's cuts that removed events, and the objects that the hook chose, by name."""
        names = []
        for dataset in self.choice.fitted:
            record = self.spectra.cutflow.datasets[dataset]
            rows = _before_the_selection(record.cuts, self.analysis)
            names += [row.name for before, row in pairwise(rows) if row.events < before.events]
            for file in record.files:
                supplied = [part for part, source in file.branches.items() if source == FROM_THE_HOOK]
                names += [f"its choice of {part}" for part in supplied if part not in _NOT_OBJECTS]
        return [name for name in dict.fromkeys(names) if name not in _BLIND_TO_ENERGIES]

    @property
    def notices(self) -> list[Notice]:
        cutflow = self.spectra.cutflow
        response = self.calibration.response if self.calibration else None
        mismatches = response.mismatches(cutflow, self.choice.fitted) if response else []
        return [
            *(OTHER_DETECTOR({}, remark=remark) for remark in mismatches),
            *(ABOUT_INPUT({}, remark=remark) for remark in cutflow.warnings),
        ]


def _before_the_selection(rows: list[CutRow], analysis: Analysis) -> list[CutRow]:
    """A cutflow's first rows, up to those of the analysis's own cuts. Each of those has one row."""
    counted_kinds = [kind for kind in analysis.visible.values() if kind.count]
    count = len(analysis.cuts.model_dump(exclude_none=True)) + len(counted_kinds)
    cuts = [row for row in rows if not row.name.startswith(_ROWS_OF_NO_CUT)]
    return cuts[: len(cuts) - count]


def choose_data(
    given: SpectraLike, analysis: PathLike | Analysis, signal: str | None, calibration: PathLike | Calibration | None
) -> ChosenData:
    check_types(signal=(signal, TEXT | NONE))
    analysis = Analysis.load(analysis)
    spectra = as_spectra(given, analysis)
    loaded = as_calibration(calibration, analysis)
    choice = choose_from(spectra, signal)
    fit_input = fit_input_of(spectra, choice.fitted, choice.backgrounds, analysis, choice.signal)
    calibration_file = None if calibration is loaded else str(calibration)
    return ChosenData(analysis, spectra, choice, fit_input, loaded, calibration_file)

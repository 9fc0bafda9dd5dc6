"""What is decided once from a sample: its fits, their backgrounds and acceptances, and the use of the edge."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.fits import Fit, Solution
from energypeak._errors import InputError
from energypeak._inference.corrections.bends import with_signal_model
from energypeak._inference.corrections.response.correction import ResponseModel
from energypeak._inference.models.background import estimate_background, rough_background
from energypeak._inference.models.edge import FADING_ENDING, STEP_ENDING, EdgeFit, fit_edge
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import FitSetup, SignalModel
from energypeak._inference.models.windows import FOLDED_MARGIN, THRESHOLD_MARGIN, automatic_window, fit_edges
from energypeak._results.binned import Binned
from energypeak._results.calibration import Calibration
from energypeak._results.response import RESPONSE_MARGIN
from energypeak.zfit_models._kernels import KernelSource

EDGE_KEY = "edge_mass"


@dataclass(frozen=True)
class Mirror:
    """A cascade's other solution, which is fitted too unless it is excluded."""

    delta_chi2: float
    procedure: "Procedure | None" = None


@dataclass(frozen=True)
class Procedure:
    """It is held for the sample's variations and pseudo-experiments."""

    analysis: Analysis
    fits: Mapping[str, FitSetup]
    measures_edge: bool
    calibration: Calibration | None = None
    response: ResponseModel | None = None  # takes the place of a calibration's lines
    own_edge: tuple[Binned, EdgeFit] | None = None  # the sample's own pair masses, and their fit
    mirror: Mirror | None = None

    @property
    def cascade(self) -> str | None:
        return next((name for name, fit in self.fits.items() if fit.settings.whole_chain), None)

    def edge_fit(self, observed: Mapping[str, Binned]) -> EdgeFit | None:
        if not self.measures_edge:
            return None
        return (
            self.own_edge[1]
            if self.own_edge and self.own_edge[0] is observed[EDGE_KEY]
            else fit_edge(observed[EDGE_KEY], FADING_ENDING if self.analysis.chain.bodies == 3 else STEP_ENDING)
        )


def set_up_fit(fit_input: FitInput, analysis: Analysis, name: str, fit: Fit, *, responding: bool = False) -> FitSetup:
    spectrum = analysis.chain.spectrum_of(fit.peaks[0])
    if spectrum not in fit_input.observed:
        raise InputError(f"fits.{name}: the input has no '{spectrum}' histogram. Fill it with this analysis.")
    stored = fit_input.observed[spectrum]
    background = rough_background(fit_input, analysis.background, spectrum)
    signal = replace(stored, values=stored.values - background.values) if background else stored
    pt_cut = analysis.objects.lepton_pt if spectrum == "lepton_energy" else analysis.objects.jet_pt
    margin = RESPONSE_MARGIN if responding else FOLDED_MARGIN if fit.acceptance else THRESHOLD_MARGIN
    edges = fit_edges(name, fit, fit.window or automatic_window(signal, margin * pt_cut), stored)
    total = float(np.abs(stored.rebinned(edges).values).sum())
    model = estimate_background(fit_input, analysis.background, spectrum, edges, fit)
    if model and model.entries and analysis.background.mode == "auto" and analysis.systematics.background:
        model = replace(model, mode="fixed")  # its errors are wanted as systematic ones
    return FitSetup(
        fit, spectrum, edges, total, model, analysis.chain, SignalModel(analysis.chain.assumed_polarisation)
    )


def make_procedure(
    fit_input: FitInput,
    analysis: Analysis,
    kernels: KernelSource | None,
    *,
    flexible: bool = True,
    solution: Solution | None = None,
) -> Procedure:
    """`kernels` is for an analysis of one fit: of a whole chain, or of the peak of a single decay.

    Unless it is `flexible`, F keeps its two parameters: a calibration's lines need the same fit of every sample.
    """
    observed, response = fit_input.observed, kernels if isinstance(kernels, ResponseModel) else None
    fits = {
        name: set_up_fit(fit_input, analysis, name, fit, responding=bool(response)).with_signal(solution=solution)
        for name, fit in analysis.fits.items()
    }
    procedure = Procedure(analysis, fits, analysis.edge.measured and EDGE_KEY in observed, response=response)
    if edge_fit := procedure.edge_fit(observed):
        procedure = replace(procedure, own_edge=(observed[EDGE_KEY], edge_fit))
    edge = constraining_edge(procedure, edge_input(procedure, edge_fit, 1, None))
    fits = {
        name: with_signal_model(fit, fit.data(observed), edge, kernels, flexible=flexible) for name, fit in fits.items()
    }
    return replace(procedure, fits=fits)


@dataclass(frozen=True)
class EdgeInput:
    """NaN where there is no edge."""

    value: Array
    error: Array
    sharp: Array


def edge_input(procedure: Procedure, fit: EdgeFit | None, rows: int, random: np.random.Generator | None) -> EdgeInput:
    if fit:
        return EdgeInput(np.where(fit.found, fit.value, np.nan), np.where(fit.found, fit.error, np.nan), fit.sharp)
    given = procedure.analysis.edge
    value = np.full(rows, given.value or np.nan) + (random.normal(0, given.error, rows) if random else 0)
    return EdgeInput(value, np.full(rows, given.error), np.isfinite(value))


def constraining_edge(procedure: Procedure, edge: EdgeInput) -> tuple[Array, Array]:
    return np.where(edge.sharp & (procedure.analysis.edge.use == "constrain"), edge.value, np.nan), edge.error

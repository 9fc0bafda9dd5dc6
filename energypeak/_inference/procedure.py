"""What is decided once from a sample: its fits, their backgrounds and acceptances, and the use of the edge."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.fits import Fit
from energypeak._errors import InputError
from energypeak._inference.background import Refine, estimate_background, rough_background
from energypeak._inference.cascade_fit import AcceptanceModel, with_acceptance
from energypeak._inference.edge_fit import EdgeFit, fit_edge
from energypeak._inference.fit_input import FitInput
from energypeak._inference.fit_setup import FitSetup
from energypeak._inference.windows import automatic_window, fit_edges
from energypeak._results.calibration import Calibration

EDGE_KEY = "edge_mass"
# In units of the pT cut. Nearer to it, the acceptance changes so fast with the masses that it confirms wrong ones.
_LOWEST_PEAK = 2.0


@dataclass(frozen=True)
class Procedure:
    """It is held for the sample's variations and pseudo-experiments."""

    analysis: Analysis
    fits: Mapping[str, FitSetup]
    measures_edge: bool
    calibration: Calibration | None = None

    @property
    def cascade(self) -> str | None:
        return next((name for name, fit in self.fits.items() if fit.settings.shape == "cascade"), None)


def set_up_fit(fit_input: FitInput, analysis: Analysis, name: str, fit: Fit, refine: Refine | None = None) -> FitSetup:
    spectrum = analysis.chain.spectrum_of(fit.peaks[0])
    if spectrum not in fit_input.observed:
        raise InputError(f"fits.{name}: the input has no '{spectrum}' histogram. Fill it with this analysis.")
    stored = fit_input.observed[spectrum]
    background = rough_background(fit_input, analysis.background, spectrum)
    signal = replace(stored, values=stored.values - background.values) if background else stored
    pt_cut = analysis.objects.lepton_pt if spectrum == "lepton_energy" else analysis.objects.jet_pt
    edges = fit_edges(name, fit, fit.window or automatic_window(signal, pt_cut, folded=fit.acceptance), stored)
    total = float(np.abs(stored.rebinned(edges).values).sum())
    model = estimate_background(fit_input, analysis.background, spectrum, edges, refine)
    return FitSetup(fit, spectrum, edges, total, model, _LOWEST_PEAK * pt_cut if fit.acceptance else 0.0)


def make_procedure(
    fit_input: FitInput, analysis: Analysis, acceptance: AcceptanceModel | None, refine: Refine | None = None
) -> Procedure:
    fits = {name: set_up_fit(fit_input, analysis, name, fit, refine) for name, fit in analysis.fits.items()}
    procedure = Procedure(analysis, fits, analysis.edge.measured and EDGE_KEY in fit_input.observed)
    if procedure.cascade and acceptance and (cascade := fits[procedure.cascade]).total:
        edge = edge_input(
            procedure, fit_edge(fit_input.observed[EDGE_KEY]) if procedure.measures_edge else None, 1, None
        )
        fits[procedure.cascade] = with_acceptance(
            cascade, cascade.data(fit_input.observed), constraining_edge(procedure, edge), acceptance
        )
    return procedure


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

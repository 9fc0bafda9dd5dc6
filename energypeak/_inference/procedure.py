"""What is decided once from a sample: its fits, their backgrounds and acceptances, and the use of the edge."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.settings import Fit
from energypeak._errors import InputError
from energypeak._inference.background import Refine, estimate_background, rough_background
from energypeak._inference.cascade_fit import AcceptanceModel, with_acceptance
from energypeak._inference.edge_fit import EdgeFit, fit_edge
from energypeak._inference.fit_input import Sample
from energypeak._inference.fit_setup import FitPlan
from energypeak._inference.windows import automatic_window, fit_edges
from energypeak._results.calibration import Calibration

EDGE_KEY = "edge_mass"
# In units of the pT cut. Nearer to it, the acceptance changes so fast with the masses that it confirms wrong ones.
_LOWEST_PEAK = 2.0


@dataclass(frozen=True)
class Plan:
    """It is held for the sample's variations and pseudo-experiments."""

    analysis: Analysis
    fits: Mapping[str, FitPlan]
    measures_edge: bool
    calibration: Calibration | None = None

    @property
    def cascade(self) -> str | None:
        return next((name for name, fit in self.fits.items() if fit.settings.shape == "cascade"), None)


def plan_fit(sample: Sample, analysis: Analysis, name: str, fit: Fit, refine: Refine | None = None) -> FitPlan:
    spectrum = analysis.chain.spectrum_of(fit.peaks[0])
    if spectrum not in sample.observed:
        raise InputError(f"fits.{name}: the input has no '{spectrum}' histogram. Fill it with this analysis.")
    stored = sample.observed[spectrum]
    background = rough_background(sample, analysis.background, spectrum)
    signal = replace(stored, values=stored.values - background.values) if background else stored
    pt_cut = analysis.objects.lepton_pt if spectrum == "lepton_energy" else analysis.objects.jet_pt
    edges = fit_edges(name, fit, fit.window or automatic_window(signal, pt_cut, folded=fit.acceptance), stored)
    total = float(np.abs(stored.rebinned(edges).values).sum())
    model = estimate_background(sample, analysis.background, spectrum, edges, refine)
    return FitPlan(fit, spectrum, edges, total, model, _LOWEST_PEAK * pt_cut if fit.acceptance else 0.0)


def make_plan(
    sample: Sample, analysis: Analysis, acceptance: AcceptanceModel | None, refine: Refine | None = None
) -> Plan:
    fits = {name: plan_fit(sample, analysis, name, fit, refine) for name, fit in analysis.fits.items()}
    plan = Plan(analysis, fits, analysis.edge.measured and EDGE_KEY in sample.observed)
    if plan.cascade and acceptance and (cascade := fits[plan.cascade]).total:
        edge = edge_input(plan, fit_edge(sample.observed[EDGE_KEY]) if plan.measures_edge else None, 1, None)
        fits[plan.cascade] = with_acceptance(
            cascade, cascade.data(sample.observed), constraining_edge(plan, edge), acceptance
        )
    return plan


@dataclass(frozen=True)
class EdgeInput:
    """NaN where there is no edge."""

    value: Array
    error: Array
    sharp: Array


def edge_input(plan: Plan, fit: EdgeFit | None, rows: int, random: np.random.Generator | None) -> EdgeInput:
    if fit:
        return EdgeInput(np.where(fit.found, fit.value, np.nan), np.where(fit.found, fit.error, np.nan), fit.sharp)
    given = plan.analysis.edge
    value = np.full(rows, given.value or np.nan) + (random.normal(0, given.error, rows) if random else 0)
    return EdgeInput(value, np.full(rows, given.error), np.isfinite(value))


def constraining_edge(plan: Plan, edge: EdgeInput) -> tuple[Array, Array]:
    return np.where(edge.sharp & (plan.analysis.edge.use == "constrain"), edge.value, np.nan), edge.error

"""A method is all that is decided once from a sample: each spectrum's model, the correction and the use of the edge.

It is then held, so that the sample's variations and pseudo-experiments are measured in just the same way.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.fits import Solution
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.corrections.expansion import with_kernels
from energypeak._inference.models.edge import FADING_ENDING, STEP_ENDING, EdgeFit, fit_edge
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.joined_chain import whole_models
from energypeak._inference.models.registry import model_for
from energypeak._inference.models.spectrum import KnownEdge, Measured, SpectrumModel
from energypeak._results.binned import Binned, Histograms

EDGE_KEY = "edge_mass"


@dataclass(frozen=True)
class EdgeEstimate:
    """The edge of each row, measured or given, in GeV. It is NaN where there is none."""

    value: Array
    error: Array
    sharp: Array
    constrains: Array
    fit: EdgeFit | None

    @property
    def known(self) -> KnownEdge:
        return KnownEdge(np.where(self.constrains, self.value, np.nan), self.error)


@dataclass(frozen=True)
class SecondSolution:
    """A cascade's other solution: how much worse it fits and, unless that excludes it, the method that fits it."""

    delta_chi2: float
    method: "Method | None" = None


@dataclass(frozen=True)
class Method:
    models: Mapping[str, SpectrumModel]  # by the name of their fit
    correction: Correction
    measures_edge: bool
    own_edge: tuple[Binned, EdgeFit] | None = None  # the sample's own pair masses and their fit, made only once
    second_solution: SecondSolution | None = None

    @property
    def analysis(self) -> Analysis:
        return self.correction.analysis

    @cached_property
    def whole_models(self) -> Mapping[str, SpectrumModel]:
        """The models as they are minimised, with the parts of one chain joined."""
        return whole_models(self.models)

    def edge(self, observed: Histograms, random: np.random.Generator | None = None) -> EdgeEstimate:
        """With `random` the rows are pseudo-experiments, in which a given edge fluctuates too."""
        settings = self.analysis.edge
        fit = self._edge_fit(observed[EDGE_KEY]) if self.measures_edge else None
        if fit:
            value = np.where(fit.found, fit.value, np.nan)
            error = np.where(fit.found, fit.error, np.nan)
            sharp = fit.sharp
        else:
            rows = len(next(iter(self.models.values())).fitted_histogram(observed).values)
            value = np.full(rows, settings.value or np.nan)
            if random:
                value += random.normal(0, settings.error, rows)
            error = np.full(rows, settings.error)
            sharp = np.isfinite(value)
        return EdgeEstimate(value, error, sharp, sharp & (settings.use == "constrain"), fit)

    def _edge_fit(self, pair_masses: Binned) -> EdgeFit:
        if self.own_edge and self.own_edge[0] is pair_masses:
            return self.own_edge[1]
        return fit_edge(pair_masses, FADING_ENDING if self.analysis.chain.bodies == 3 else STEP_ENDING)

    def with_models(self, **changes: object) -> "Method":
        """With these fields changed in every model."""
        models = {name: replace(model, **changes) for name, model in self.models.items()}  # type: ignore[arg-type]
        return replace(self, models=models)

    def with_correction(self, correction: Correction, observed: Histograms) -> "Method":
        """With another correction's kernels, expanded anew. The windows and the shape parameters stay."""
        models = self._prepared(partial(with_kernels, source=correction.kernels), observed, self.edge(observed))
        return replace(self, models=models, correction=correction)

    def _prepared(
        self, prepare: Callable[[SpectrumModel, Measured], SpectrumModel], observed: Histograms, edge: EdgeEstimate
    ) -> dict[str, SpectrumModel]:
        models: dict[str, SpectrumModel] = {}
        for name, whole in self.whole_models.items():
            models |= prepare(whole, whole.measured(observed, edge.known)).parts(name)
        return models


def method_for(fit_input: FitInput, correction: Correction, solution: Solution | None = None) -> Method:
    """Build the models of the correction's analysis for this sample, keeping a cascade to one `solution`."""
    analysis = correction.analysis
    observed = fit_input.observed
    models = {name: model_for(fit_input, analysis, name, correction.window_margin) for name in analysis.fits}
    correction = correction.for_sample(fit_input, models)
    method = Method(models, correction, measures_edge=analysis.edge.measured and EDGE_KEY in observed)
    method = method.with_models(solution=solution, templates=correction.templates)
    edge = method.edge(observed)
    prepared = method._prepared(correction.prepared, observed, edge)
    return replace(method, models=prepared, own_edge=(observed[EDGE_KEY], edge.fit) if edge.fit else None)

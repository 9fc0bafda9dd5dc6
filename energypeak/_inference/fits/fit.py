"""The fits of a batch of spectra, up to the peaks and the edge. Their errors allow for correlated entries."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array, keep_freed_memory
from energypeak._config.chain import Chain
from energypeak._inference.fits.method import EdgeInput, Procedure, constraining_edge, edge_input
from energypeak._inference.fits.observables import Observables
from energypeak._inference.fits.peak_fit import Refine, SpectrumFits, fit_spectra
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.edge import EdgeFit
from energypeak._inference.models.mass_space import SPLITTING
from energypeak._inference.models.spectrum import FitSetup
from energypeak._inference.numerics.influence import Influence, by_channel, own_scores, pair_covariance
from energypeak._inference.numerics.minimum import BestFit
from energypeak._inference.numerics.reparametrisation import complex_step
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Constraint, Likelihood

TOO_FEW = 30  # effective entries in a window
_DISPERSIONS = (0.25, 16.0)  # beyond these, the pairs of a few events say little


@dataclass(frozen=True)
class Share:
    """One fit's part in the observables: its `rows`, and their derivatives (row, observable, coordinate)."""

    setup: FitSetup
    fit: BestFit
    rows: Array
    slopes: Array

    def influences(self) -> list[Influence]:
        slopes = self.slopes @ self.fit.covariance @ own_scores(self.fit)
        return by_channel(self.fit.likelihood, self.setup.keys, np.nan_to_num(slopes))

    def from_constraints(self, constraints: list[Constraint]) -> Array:
        """The covariance of the observables that these outside measurements bring."""
        fit, rows = self.fit, np.arange(self.fit.likelihood.rows)
        both = (Likelihood(fit.likelihood.model, fit.likelihood.data, chosen) for chosen in (constraints, ()))
        with np.errstate(all="ignore"):
            with_them, without = (
                (fit.chart.objective(item) if fit.chart else item)(fit.minimum.coordinates, rows)[2] for item in both
            )
        reach = self.slopes @ fit.covariance
        covariance: Array = np.nan_to_num(reach @ (with_them - without) @ reach.transpose(0, 2, 1))
        return covariance


@dataclass(frozen=True)
class Observation:
    spectra: SpectrumFits
    edge_fit: EdgeFit | None
    edge: EdgeInput
    raw: Observables
    ok: Array
    shares: list[Share]
    influences: list[Influence]  # on the observables
    dispersion: Array  # (row, observable): the variance, over what the likelihood's curvature gives


def _redrawn(constraints: list[Constraint], rows: int, random: np.random.Generator | None) -> list[Constraint]:
    """In a pseudo-experiment the outside measurements fluctuate too."""
    return [replace(c, value=random.normal(c.value, c.error, rows)) for c in constraints] if random else constraints


def observe(
    procedure: Procedure,
    observed: Mapping[str, Binned],
    *,
    refine: Refine | None = None,
    random: np.random.Generator | None = None,
) -> Observation:
    keep_freed_memory()
    chain = procedure.analysis.chain
    rows = len(observed[next(iter(procedure.fits.values())).spectrum].values)
    edge_fit = procedure.edge_fit(observed)
    edge = edge_input(procedure, edge_fit, rows, random)
    data = {name: fit.data(observed, random) for name, fit in procedure.fits.items()}
    constraints = {name: _redrawn(fit.constraints(), rows, random) for name, fit in procedure.fits.items()}
    found = fit_spectra(procedure.fits, data, constraints, constraining_edge(procedure, edge), thorough=random is None)
    found = found.refined(refine, chain) if refine else found
    if procedure.cascade and (cascade := found.cascade):
        fits = [_with_overdispersion(procedure.fits[procedure.cascade], fit, observed) for fit in cascade.fits]
        found = replace(found, fits={procedure.cascade: fits[cascade.best[0]]}, cascade=replace(cascade, fits=fits))
    raw, ok = found.observables(chain, edge.value, edge.error)
    ok &= np.all([channels[0].effective_entries() >= TOO_FEW for channels in data.values()], axis=0)
    shares = list(_shares(procedure, found))
    influences = [item for share in shares for item in share.influences()]
    covariance = raw.covariance + pair_covariance(influences, observed)
    usable = np.linalg.eigvalsh(np.nan_to_num(covariance - _DISPERSIONS[0] * raw.covariance))[:, 0] > -1e-9
    corrected = Observables(raw.values, np.where(usable[:, None, None], covariance, raw.covariance))
    return Observation(
        found, edge_fit, edge, corrected, ok, shares, influences, _ratio(corrected.errors**2, raw.errors**2)
    )


def _ratio(variance: Array, curvature: Array) -> Array:
    return np.divide(variance, curvature, out=np.ones_like(variance), where=curvature > 0).clip(*_DISPERSIONS)


def _with_overdispersion(setup: FitSetup, fit: BestFit, observed: Mapping[str, Binned]) -> BestFit:
    """One factor for the whole profile of the masses: that of the splitting, which sets their scale."""
    slopes = np.nan_to_num(fit.covariance[:, [SPLITTING]] @ own_scores(fit))
    added = pair_covariance(by_channel(fit.likelihood, setup.keys, slopes), observed)[:, 0, 0]
    curvature = fit.covariance[:, SPLITTING, SPLITTING]
    return replace(fit, overdispersion=_ratio(curvature + added, curvature))


def peak_parameters(fit: BestFit, chain: Chain) -> dict[int, str]:
    """The names of a fit's peaks, by their place among the observables."""
    names = list(fit.likelihood.model.index)
    if fit.chart:
        return dict(enumerate(names[: len(chain.decaying)]))
    return {at: f"peak_{particle}" for at, particle in enumerate(chain.decaying) if f"peak_{particle}" in names}


def _shares(procedure: Procedure, found: SpectrumFits) -> Iterator[Share]:
    chain = procedure.analysis.chain
    for name, setup in procedure.fits.items():
        for order, fit in enumerate(found.cascade.fits if found.cascade else [found.fits[name]]):
            rows = found.cascade.best == order if found.cascade else np.ones(len(fit.ok), dtype=bool)
            if rows.any():
                yield Share(setup, fit, rows, _slopes(fit, chain) * rows[:, None, None])


def _slopes(fit: BestFit, chain: Chain) -> Array:
    rows, size = fit.minimum.coordinates.shape
    slopes = np.zeros((rows, len(chain.particles), size))
    if chart := fit.chart:
        space, points = mass_space(chain), fit.minimum.coordinates[:, : chart.size]
        with np.errstate(all="ignore"):
            slopes[:, :, : chart.size] = complex_step(lambda *at: space.observables(*chart.physics(*at)), points)[1]
    for at, name in () if chart else peak_parameters(fit, chain).items():
        slopes[:, at, fit.likelihood.model.index[name]] = fit.value(name)
    return np.nan_to_num(slopes)

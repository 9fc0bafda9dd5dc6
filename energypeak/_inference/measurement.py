"""The whole measurement, on one spectrum or on a batch: the edge, the fits, the calibration, the masses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array, keep_freed_memory
from energypeak._inference.background import Refine
from energypeak._inference.best_fit import BestFit
from energypeak._inference.cascade_orders import CascadeFits, cascade_masses, cascade_observables, fit_both_orders
from energypeak._inference.edge_fit import EdgeFit, fit_edge
from energypeak._inference.estimates import Estimates, profiled_masses, solved_masses
from energypeak._inference.mass_profile import MassLikelihood
from energypeak._inference.observables import Observables
from energypeak._inference.peak_fit import fit_peaks
from energypeak._inference.procedure import EDGE_KEY, EdgeInput, Procedure, constraining_edge, edge_input
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Constraint

TOO_FEW = 30  # effective entries in a window


@dataclass(frozen=True)
class Measurement:
    fits: Mapping[str, BestFit]  # for the cascade, the first row's best order
    cascade: CascadeFits | None
    edge_fit: EdgeFit | None
    edge: EdgeInput
    ok: Array
    raw: Observables
    raw_masses: Estimates
    observables: Observables
    masses: Estimates


def _redrawn(constraints: list[Constraint], rows: int, random: np.random.Generator | None) -> list[Constraint]:
    """In a pseudo-experiment the outside measurements fluctuate too."""
    return [replace(c, value=random.normal(c.value, c.error, rows)) for c in constraints] if random else constraints


def infer(
    procedure: Procedure,
    observed: Mapping[str, Binned],
    *,
    refine: Refine | None = None,
    random: np.random.Generator | None = None,
) -> Measurement:
    """`refine` finishes a single fit with zfit; `random` marks the rows as pseudo-experiments."""
    keep_freed_memory()
    chain = procedure.analysis.chain
    rows = len(observed[next(iter(procedure.fits.values())).spectrum].values)
    edge_fit = fit_edge(observed[EDGE_KEY]) if procedure.measures_edge else None
    edge = edge_input(procedure, edge_fit, rows, random)
    size = len(chain.particles)
    raw = Observables(np.full((rows, size), np.nan), np.zeros((rows, size, size)))
    raw.values[:, -1], raw.covariance[:, -1, -1] = edge.value, edge.error**2
    ok, fits, cascade = np.ones(rows, dtype=bool), {}, None
    for name, fit in procedure.fits.items():
        data, constraints = fit.data(observed, random), _redrawn(fit.constraints(), rows, random)
        ok &= data[0].effective_entries() >= TOO_FEW
        if name == procedure.cascade:
            cascade = fit_both_orders(fit, data, constraints, constraining_edge(procedure, edge), refine)
            fits[name] = cascade.fits[cascade.best[0]]
            for index, fitted in enumerate(cascade.fits):
                chosen = cascade.best == index
                found = cascade_observables(fitted)
                raw.values[chosen], raw.covariance[chosen] = found.values[chosen], found.covariance[chosen]
                ok[chosen] &= (fitted.ok & ~fitted.is_at_limit("entries"))[chosen]
            continue
        fitted = fit_peaks(fit, data, constraints, thorough=random is None)
        fits[name] = fitted = refine(fitted) if refine else fitted
        here = np.array([chain.decaying.index(particle) for particle in fit.settings.peaks])
        there = np.array([fitted.likelihood.model.index[f"peak_{particle}"] for particle in fit.settings.peaks])
        raw.values[:, here] = fitted.values[:, there]
        raw.covariance[:, here[:, None], here] = fitted.value_covariance[:, there[:, None], there]
        ok &= fitted.ok & ~fitted.at_limit[:, there].any(axis=1)

    masses = _raw_masses(procedure, cascade, raw, ok, 1.0)
    return calibrated(procedure, Measurement(fits, cascade, edge_fit, edge, ok, raw, masses, raw, masses), random)


def at_level(procedure: Procedure, measurement: Measurement, level: float) -> Measurement:
    """The same measurement, with the masses' intervals at another Δχ²."""
    masses = _raw_masses(procedure, measurement.cascade, measurement.raw, measurement.ok, level)
    return calibrated(procedure, replace(measurement, raw_masses=masses, masses=masses), level=level)


def calibrated(
    procedure: Procedure, measurement: Measurement, random: np.random.Generator | None = None, level: float = 1.0
) -> Measurement:
    if procedure.calibration is None:
        return measurement
    chain, raw, ok = procedure.analysis.chain, measurement.raw, measurement.ok
    observables = Observables(*procedure.calibration._apply(raw.values, raw.covariance, random))
    positive = ~(observables.values <= 0).any(axis=1)
    if measurement.cascade:
        masses = Estimates.unknown(chain.particles, len(ok))
        if len(good := np.flatnonzero(ok & positive & ~measurement.cascade.ambiguous)):
            likelihood = MassLikelihood.of_observables(observables.values[good], observables.covariance[good])
            masses.put(good, profiled_masses(likelihood, chain.particles, level))
        masses.keep_lower_limits(np.isnan(measurement.raw_masses.high[:, 0]))
    else:
        masses = solved_masses(observables.values, observables.covariance, chain, ok & positive, level)
    return replace(measurement, observables=observables, masses=masses)


def quantities(procedure: Procedure, measurement: Measurement) -> Estimates:
    """The peaks, a measured edge and the masses in one table, with NaN in the rows that failed."""
    names = [f"peak_{particle}" for particle in procedure.analysis.chain.decaying]
    value, error = measurement.observables.values[:, :-1], measurement.observables.errors[:, :-1]
    if procedure.measures_edge:
        names.append("edge")
        value, error = (
            np.column_stack([value, measurement.edge.value]),
            np.column_stack([error, measurement.edge.error]),
        )
    masses = measurement.masses
    pairs = ((value, masses.value), (error, masses.error), (value - error, masses.low), (value + error, masses.high))
    return Estimates(
        (*names, *masses.particles), *(np.where(measurement.ok[:, None], np.hstack(pair), np.nan) for pair in pairs)
    )


def near_the_cut(procedure: Procedure, raw: Observables) -> Array:
    near: Array = raw.values[:, :-1].min(axis=1) < (
        procedure.fits[procedure.cascade].lowest_peak if procedure.cascade else 0.0
    )
    return near


def _raw_masses(
    procedure: Procedure, cascade: CascadeFits | None, raw: Observables, ok: Array, level: float
) -> Estimates:
    chain = procedure.analysis.chain
    if cascade is None:
        return solved_masses(raw.values, raw.covariance, chain, ok, level)
    return cascade_masses(cascade, chain.particles, ok & ~near_the_cut(procedure, raw), level)

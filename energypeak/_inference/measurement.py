"""The whole measurement, on one spectrum or on a batch: the edge, the fits, the calibration, the masses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from energypeak._arrays import Array, keep_freed_memory
from energypeak._inference.best_fit import BestFit
from energypeak._inference.cascade_orders import CascadeFits, cascade_masses
from energypeak._inference.edge_fit import EdgeFit
from energypeak._inference.estimates import Estimates, profiled_masses, solved_masses
from energypeak._inference.mass_profile import MassLikelihood
from energypeak._inference.observables import Observables
from energypeak._inference.procedure import EdgeInput, Procedure, constraining_edge, edge_input
from energypeak._inference.spectrum_fits import Refine, fit_spectra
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
    zfit_result: Any = None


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
    edge_fit = procedure.edge_fit(observed)
    edge = edge_input(procedure, edge_fit, rows, random)
    data = {name: fit.data(observed, random) for name, fit in procedure.fits.items()}
    constraints = {name: _redrawn(fit.constraints(), rows, random) for name, fit in procedure.fits.items()}
    found = fit_spectra(procedure.fits, data, constraints, constraining_edge(procedure, edge), thorough=random is None)
    found = found.refined(refine, chain) if refine else found
    raw, ok = found.observables(chain, edge.value, edge.error)
    ok &= np.all([channels[0].effective_entries() >= TOO_FEW for channels in data.values()], axis=0)
    masses = _raw_masses(procedure, found.cascade, raw, ok, 1.0)
    measurement = Measurement(
        found.fits, found.cascade, edge_fit, edge, ok, raw, masses, raw, masses, found.zfit_result
    )
    return calibrated(procedure, measurement, random)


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
            likelihood = MassLikelihood.of_observables(observables.values[good], observables.covariance[good], chain)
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


def _raw_masses(
    procedure: Procedure, cascade: CascadeFits | None, raw: Observables, ok: Array, level: float
) -> Estimates:
    chain = procedure.analysis.chain
    if cascade is None:
        return solved_masses(raw.values, raw.covariance, chain, ok, level)
    return cascade_masses(cascade, chain, ok, level)

"""The whole measurement, on one spectrum or on a batch: the fits, the evidence, the calibration, the masses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.checks.significance import Significance, significance
from energypeak._inference.fits.chain_fit import CascadeFits, cascade_masses
from energypeak._inference.fits.estimates import Estimates, profiled_masses, solved_masses
from energypeak._inference.fits.fit import Observation, observe
from energypeak._inference.fits.mass_profile import MassLikelihood
from energypeak._inference.fits.method import EdgeInput, Procedure
from energypeak._inference.fits.observables import Observables
from energypeak._inference.fits.peak_fit import Refine
from energypeak._inference.models.edge import EdgeFit
from energypeak._inference.numerics.minimum import BestFit
from energypeak._inference.numerics.profile import with_profiles
from energypeak._results.binned import Binned


@dataclass(frozen=True)
class Measurement:
    """Its intervals are at Δχ² = `level`."""

    observation: Observation
    significances: Mapping[str, Significance]  # of the fits that have a background
    has_signal: Array
    level: float
    raw: Observables
    raw_masses: Estimates
    observables: Observables
    masses: Estimates
    mirror: "Measurement | None" = None  # a second solution that is not excluded; the intervals above span it

    @property
    def ok(self) -> Array:
        ok: Array = self.observation.ok & self.has_signal
        return ok

    @property
    def fits(self) -> Mapping[str, BestFit]:
        """For a whole chain, the first row's best order."""
        return self.observation.spectra.fits

    @property
    def cascade(self) -> CascadeFits | None:
        return self.observation.spectra.cascade

    @property
    def edge_fit(self) -> EdgeFit | None:
        return self.observation.edge_fit

    @property
    def edge(self) -> EdgeInput:
        return self.observation.edge

    @property
    def zfit_result(self) -> Any:
        return self.observation.spectra.zfit_result


def infer(
    procedure: Procedure,
    observed: Mapping[str, Binned],
    *,
    refine: Refine | None = None,
    random: np.random.Generator | None = None,
) -> Measurement:
    """`refine` finishes a single fit with zfit; `random` marks the rows as pseudo-experiments."""
    observation = observe(procedure, observed, refine=refine, random=random)
    significances, has_signal = {}, np.ones(len(observation.ok), dtype=bool)
    for name, setup in procedure.fits.items():
        if found := significance(setup, observation.spectra.fits[name], observed):
            significances[name] = found
            has_signal &= found.anywhere >= procedure.analysis.background.min_significance
    raw, masses = _uncalibrated(procedure, observation, observation.ok & has_signal, 1.0)
    measurement = Measurement(observation, significances, has_signal, 1.0, raw, masses, raw, masses)
    measurement = calibrated(procedure, measurement, random)
    if procedure.mirror and procedure.mirror.procedure:
        return _spanning(measurement, infer(procedure.mirror.procedure, observed, random=random))
    return measurement


def at_level(procedure: Procedure, measurement: Measurement, level: float) -> Measurement:
    """The same measurement, with its intervals at another Δχ²."""
    raw, masses = _uncalibrated(procedure, measurement.observation, measurement.ok, level)
    changed = replace(measurement, level=level, raw=raw, raw_masses=masses, observables=raw, masses=masses)
    changed = calibrated(procedure, changed)
    return _spanning(changed, at_level(procedure, measurement.mirror, level)) if measurement.mirror else changed


def _spanning(measurement: Measurement, mirror: Measurement) -> Measurement:
    return replace(
        measurement,
        raw=measurement.raw.spanning(mirror.ok, mirror.raw, mirror.level),
        observables=measurement.observables.spanning(mirror.ok, mirror.observables, mirror.level),
        raw_masses=measurement.raw_masses.spanning(mirror.ok, mirror.raw_masses),
        masses=measurement.masses.spanning(mirror.ok, mirror.masses),
        mirror=mirror,
    )


def _uncalibrated(procedure: Procedure, seen: Observation, ok: Array, level: float) -> tuple[Observables, Estimates]:
    chain, cascade = procedure.analysis.chain, seen.spectra.cascade
    raw = with_profiles(seen, chain, ok, level)
    return raw, cascade_masses(cascade, chain, ok, level) if cascade else solved_masses(raw, chain, ok, level)


def calibrated(
    procedure: Procedure, measurement: Measurement, random: np.random.Generator | None = None
) -> Measurement:
    if procedure.calibration is None:
        return measurement
    chain, raw, level = procedure.analysis.chain, measurement.raw, measurement.level
    plain = Observables(*procedure.calibration._apply(raw.values, raw.covariance, random))
    # The profile's arms go through the calibration as errors do, and its own error evens them out.
    arms = [procedure.calibration._apply(raw.values, raw.stretched(side.T))[1] for side in raw.stretches.T]
    with np.errstate(all="ignore"):
        stretch = np.stack([Observables(plain.values, arm).errors / plain.errors for arm in arms], axis=2)
    observables = replace(plain, stretch=np.nan_to_num(stretch, nan=1.0))
    ok = measurement.ok & ~(observables.values <= 0).any(axis=1)
    if measurement.cascade:
        masses = Estimates.unknown(chain.particles, len(ok))
        if len(good := np.flatnonzero(ok & ~measurement.cascade.ambiguous)):
            likelihood = MassLikelihood.of_observables(observables.values[good], observables.covariance[good], chain)
            masses.put(good, profiled_masses(likelihood, chain.particles, level))
        masses.keep_lower_limits(np.isnan(measurement.raw_masses.high[:, 0]))
    else:
        masses = solved_masses(observables, chain, ok, level)
    return replace(measurement, observables=observables, masses=masses)


def edge_of(measurement: Measurement) -> tuple[Array, Array]:
    """The measured or given edge, and its error. A whole chain's calibration is of the edge that its fit implies."""
    if measurement.cascade:
        return measurement.edge.value, measurement.edge.error
    return measurement.observables.values[:, -1], measurement.observables.errors[:, -1]


def peak_estimates(observables: Observables, names: tuple[str, ...], level: float) -> Estimates:
    value, arms = observables.values[:, :-1], (observables.errors[:, :, None] * observables.stretches)[:, :-1]
    down, up = np.sqrt(level) * arms.transpose(2, 0, 1)
    return Estimates(names, value, observables.quoted.errors[:, :-1], value - down, value + up)


def quantities(procedure: Procedure, measurement: Measurement) -> Estimates:
    """The peaks, a measured edge and the masses in one table, with NaN in the rows that failed."""
    names = tuple(f"peak_{particle}" for particle in procedure.analysis.chain.decaying)
    parts = [peak_estimates(measurement.observables, names, measurement.level), measurement.masses]
    if procedure.measures_edge:
        value, error = (column[:, None] for column in edge_of(measurement))
        arm = np.sqrt(measurement.level) * error
        parts.insert(1, Estimates(("edge",), value, error, value - arm, value + arm))
    columns = (np.hstack([getattr(part, field) for part in parts]) for field in ("value", "error", "low", "high"))
    names = tuple(name for part in parts for name in part.particles)
    return Estimates(names, *(np.where(measurement.ok[:, None], column, np.nan) for column in columns))

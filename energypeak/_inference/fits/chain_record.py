"""What a cascade fit says beyond its masses: the other assignment, the fit without the edge, the profiles."""

import numpy as np
from scipy.special import chdtri

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.fits.chain_fit import cascade_observables
from energypeak._inference.fits.estimates import CHI2_95, Estimates, profiled_masses
from energypeak._inference.fits.mass_profile import MassLikelihood
from energypeak._inference.fits.method import Procedure
from energypeak._inference.fits.observables import Observables
from energypeak._inference.models.chain import fit_cascade, mass_space
from energypeak._inference.numerics.minimum import BestFit
from energypeak._inference.steps import Measurement, at_level
from energypeak._physics.solving import propagate
from energypeak._results.cascade import Assignment, CascadeRecord, EdgeCheck, Mirror, Profile, Regions
from energypeak._results.solutions import finite, value_of
from energypeak._results.values import Mass, Value

AGREEMENT_CHI2 = 9.0
_CONFIDENCE = {"68%": 0.6827, "95%": 0.95}
_ROW = np.zeros(1, dtype=int)


def mass_records(masses: Estimates, wide: Estimates) -> dict[str, Mass]:
    """`wide` has the 95% intervals."""
    return {
        name: Mass(
            **dict(value_of(masses.value[0, at], masses.error[0, at])),
            interval=(finite(masses.low[0, at]), finite(masses.high[0, at])),
            interval_95=(finite(wide.low[0, at]), finite(wide.high[0, at])),
        )
        for at, name in enumerate(masses.particles)
    }


def peak_records(observables: Observables, decaying: tuple[str, ...]) -> dict[str, Value]:
    return {name: value_of(observables.values[0, at], observables.errors[0, at]) for at, name in enumerate(decaying)}


def _masses_of(fit: BestFit, chain: Chain) -> dict[str, Mass]:
    if not fit.ok[0] or fit.at_limit[0, 0]:
        return {name: Mass(value=None, error=None) for name in chain.particles}
    likelihood = MassLikelihood.of_fit(fit, _ROW, chain)
    return mass_records(*(profiled_masses(likelihood, chain.particles, level) for level in (1.0, CHI2_95)))


def _mass_gap(fit: BestFit, chain: Chain) -> Value:
    """The first mass less the second, which stays finite as the masses grow."""
    space = mass_space(chain)

    def gap(values: Array) -> Array:
        return -np.diff(np.column_stack(space.masses(np, *values.T)[:2]))

    value, variance = propagate(gap, fit.values[:, : space.size], fit.value_covariance[:, : space.size, : space.size])
    return value_of(value[0, 0], np.sqrt(abs(variance[0, 0, 0])))


def cascade_record(procedure: Procedure, measurement: Measurement, masses: dict[str, Mass]) -> CascadeRecord | None:
    """`masses` are the measurement's own, before any calibration."""
    if not (cascade := measurement.cascade):
        return None
    chain, best = procedure.analysis.chain, cascade.fits[cascade.best[0]]

    def assignment(fit: BestFit, delta_chi2: float) -> Assignment:
        own = masses if fit is best and not cascade.ambiguous[0] else _masses_of(fit, chain)
        peaks = peak_records(cascade_observables(fit, chain), chain.decaying)
        return Assignment(delta_chi2=finite(delta_chi2), peaks=peaks, masses=own)

    likelihood = _mass_likelihood(measurement, best, chain, calibrated=procedure.calibration is not None)
    return CascadeRecord(
        ambiguous=bool(cascade.ambiguous[0]),
        best=assignment(best, 0.0),
        runner_up=next((assignment(fit, cascade.order_chi2[0]) for fit in cascade.fits if fit is not best), None),
        mass_gap=_mass_gap(best, chain),
        edge_check=_edge_check(procedure, measurement) if measurement.ok[0] else None,
        profiles=_profiles(likelihood, chain.particles) if likelihood else {},
        regions=_regions(likelihood) if likelihood else None,
        mirror=_mirror(procedure, measurement),
    )


def _mirror(procedure: Procedure, measurement: Measurement) -> Mirror | None:
    (setup,), other = procedure.fits.values(), measurement.mirror
    if not setup.signal_model.solution:
        return None
    return Mirror(
        chosen=setup.signal_model.solution,
        delta_chi2=finite(procedure.mirror.delta_chi2) if procedure.mirror else None,
        masses=mass_records(other.raw_masses, at_level(procedure, other, CHI2_95).raw_masses) if other else None,
    )


def _mass_likelihood(
    measurement: Measurement, best: BestFit, chain: Chain, *, calibrated: bool
) -> MassLikelihood | None:
    observables = measurement.observables
    if not (measurement.ok[0] and (observables.values > 0).all()):
        return None
    if calibrated:
        return MassLikelihood.of_observables(observables.values, observables.covariance, chain)
    return MassLikelihood.of_fit(best, _ROW, chain)


def _edge_check(procedure: Procedure, measurement: Measurement) -> EdgeCheck | None:
    edge, cascade, chain = measurement.edge, measurement.cascade, procedure.analysis.chain
    if not (procedure.cascade and cascade and edge.sharp[0]):
        return None
    setup, best = procedure.fits[procedure.cascade], cascade.fits[cascade.best[0]]
    order, data = mass_space(chain).orders[cascade.best[0]], list(best.likelihood.data)
    other_edge = np.array([np.nan]) if cascade.constrained[0] else edge.value
    other = fit_cascade(setup, data, setup.constraints(), (other_edge, edge.error), order)
    with_edge, without = (best, other) if cascade.constrained[0] else (other, best)
    delta = max(2 * float(with_edge.minimum.loss[0] - without.minimum.loss[0]), 0.0)
    implied = cascade_observables(without, chain)
    return EdgeCheck(
        delta_chi2=delta,
        agree=delta < AGREEMENT_CHI2,
        edge_from_energies=value_of(implied.values[0, -1], implied.errors[0, -1]),
        masses_without_edge=_masses_of(without, chain),
    )


def _profiles(likelihood: MassLikelihood, particles: tuple[str, ...]) -> dict[str, Profile]:
    curves = {name: likelihood.curve(index) for index, name in enumerate(particles)}
    return {
        name: Profile(mass=mass.tolist(), delta_chi2=chi2.round(3).tolist()) for name, (mass, chi2) in curves.items()
    }


def _regions(likelihood: MassLikelihood) -> Regions:
    surfaces = {label: likelihood.surface(chdtri(2, 1 - level)) for label, level in _CONFIDENCE.items()}
    return Regions(
        points={label: points.round(2).tolist() for label, (points, _) in surfaces.items()},
        triangles=surfaces["68%"][1].tolist(),
    )

"""What a cascade fit says beyond its masses: the other assignment, the fit without the edge, the profiles."""

import numpy as np
from scipy.special import chdtri

from energypeak._arrays import Array
from energypeak._inference.best_fit import BestFit
from energypeak._inference.cascade_fit import ORDERS, fit_cascade
from energypeak._inference.cascade_orders import cascade_observables
from energypeak._inference.estimates import Estimates, profiled_masses
from energypeak._inference.mass_profile import MassLikelihood
from energypeak._inference.measurement import Measurement
from energypeak._inference.observables import Observables
from energypeak._inference.procedure import Procedure
from energypeak._physics.solving import propagate
from energypeak._results.cascade import Assignment, CascadeRecord, EdgeCheck, Profile, Regions
from energypeak._results.solutions import finite, value_of
from energypeak._results.values import Mass, Value

AGREEMENT_CHI2 = 9.0
CHI2_95 = float(chdtri(1, 0.05))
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


def _masses_of(fit: BestFit, particles: tuple[str, ...]) -> dict[str, Mass]:
    if not fit.ok[0] or fit.at_limit[0, 0]:
        return {name: Mass(value=None, error=None) for name in particles}
    likelihood = MassLikelihood.of_fit(fit, _ROW)
    return mass_records(*(profiled_masses(likelihood, particles, level) for level in (1.0, CHI2_95)))


def _gap(values: Array) -> Array:
    """m_C − m_B, which stays finite as the masses grow."""
    first, _, ratio = values.T
    gap: Array = (2 * first * ratio / (1 + ratio))[:, None]
    return gap


def cascade_record(procedure: Procedure, measurement: Measurement) -> CascadeRecord | None:
    if not (cascade := measurement.cascade):
        return None
    particles, best = procedure.analysis.chain.particles, cascade.fits[cascade.best[0]]
    assignments = [
        Assignment(
            delta_chi2=finite(delta),
            peaks=peak_records(cascade_observables(fit), particles[:-1]),
            masses=_masses_of(fit, particles),
        )
        for fit, delta in ((best, 0.0), (cascade.fits[1 - cascade.best[0]], cascade.order_chi2[0]))
    ]
    gap, variance = propagate(_gap, best.values[:, :3], best.value_covariance[:, :3, :3])
    likelihood = _mass_likelihood(measurement, best, calibrated=procedure.calibration is not None)
    return CascadeRecord(
        ambiguous=bool(cascade.ambiguous[0]),
        best=assignments[0],
        runner_up=assignments[1],
        mass_gap=value_of(gap[0, 0], np.sqrt(abs(variance[0, 0, 0]))),
        edge_check=_edge_check(procedure, measurement) if measurement.ok[0] else None,
        profiles=_profiles(likelihood, particles) if likelihood else {},
        regions=_regions(likelihood) if likelihood else None,
    )


def _mass_likelihood(measurement: Measurement, best: BestFit, *, calibrated: bool) -> MassLikelihood | None:
    observables = measurement.observables
    if not (measurement.ok[0] and (observables.values > 0).all()):
        return None
    return (
        MassLikelihood.of_observables(observables.values, observables.covariance)
        if calibrated
        else MassLikelihood.of_fit(best, _ROW)
    )


def _edge_check(procedure: Procedure, measurement: Measurement) -> EdgeCheck | None:
    edge, cascade = measurement.edge, measurement.cascade
    if not (procedure.cascade and cascade and edge.sharp[0]):
        return None
    setup, order, data = (
        procedure.fits[procedure.cascade],
        ORDERS[cascade.best[0]],
        list(cascade.fits[0].likelihood.data),
    )
    with_edge, without = (
        fit_cascade(setup, data, setup.constraints(), (value, edge.error), order)
        for value in (edge.value, np.array([np.nan]))
    )
    delta = max(2 * float(with_edge.minimum.loss[0] - without.minimum.loss[0]), 0.0)
    implied = cascade_observables(without)
    return EdgeCheck(
        delta_chi2=delta,
        agree=delta < AGREEMENT_CHI2,
        edge_from_energies=value_of(implied.values[0, 2], implied.errors[0, 2]),
        masses_without_edge=_masses_of(without, procedure.analysis.chain.particles),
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

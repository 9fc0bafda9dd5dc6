"""What a fit of a whole chain says beyond its masses: the other order, the fit without the edge, and the profiles."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri

from energypeak._arrays import Array, errors_of
from energypeak._inference.fits.mass_profile import MassProfile
from energypeak._inference.models.cascade_space import PEAK_RATIO
from energypeak._inference.models.spectrum import KnownEdge
from energypeak._inference.numerics.matrices import sandwich
from energypeak._inference.numerics.minimum import Minimum
from energypeak._physics.solving import propagate
from energypeak._results.cascade import Assignment, CascadeRecord, EdgeCheck, Mirror, Profile, Regions
from energypeak._results.solutions import finite, value_of
from energypeak._results.values import Mass, Value
from energypeak._thresholds import CHI2_68, CHI2_95, EDGE_AGREEMENT_CHI2, EXCLUDED_ORDER_CHI2

if TYPE_CHECKING:
    from energypeak._inference.fits.chain_fit import ChainFit

_CONFIDENCE = {"68%": 0.6827, "95%": 0.95}


def chain_record(fit: "ChainFit") -> CascadeRecord:
    """Of a single fit that is valid. All but the profiles and regions is before any calibration."""
    best = fit.orders.first_best
    other = fit.orders.other_than(best)
    raw = fit.uncalibrated
    best_masses = _masses_of(fit, best) if fit.ambiguous[0] else raw.masses().records(raw.masses(CHI2_95))
    profile = _profile(fit)
    return CascadeRecord(
        ambiguous=bool(fit.ambiguous[0]),
        best=_assignment(fit, best, 0.0, best_masses),
        runner_up=None if other is best else _runner_up(fit, other),
        mass_gap=_mass_gap(fit),
        edge_check=_edge_check(fit) if fit.edge.sharp[0] else None,
        profiles=_curves(profile, fit.chain.particles) if profile else {},
        regions=_regions(profile) if profile else None,
        mirror=_mirror(fit),
    )


def _runner_up(fit: "ChainFit", minimum: Minimum) -> Assignment:
    delta_chi2 = fit.orders.delta_chi2[0]
    masses_of = _gaussian_masses_of if delta_chi2 > EXCLUDED_ORDER_CHI2 else _masses_of
    return _assignment(fit, minimum, delta_chi2, masses_of(fit, minimum))


def _observables_and_covariance(fit: "ChainFit", minimum: Minimum) -> tuple[Array, Array]:
    found = fit.contribution_of(minimum, np.ones(1, dtype=bool))
    with np.errstate(all="ignore"):
        return found.values, sandwich(found.own_slopes, np.nan_to_num(minimum.covariance))


def _observables_of(fit: "ChainFit", minimum: Minimum) -> list[Value]:
    values, covariance = _observables_and_covariance(fit, minimum)
    with np.errstate(all="ignore"):
        return list(map(value_of, values[0], errors_of(covariance)[0]))


def _assignment(fit: "ChainFit", minimum: Minimum, delta_chi2: float, masses: dict[str, Mass]) -> Assignment:
    peaks = dict(zip(fit.chain.decaying, _observables_of(fit, minimum), strict=False))
    return Assignment(delta_chi2=finite(delta_chi2), peaks=peaks, masses=masses)


def _masses_of(fit: "ChainFit", minimum: Minimum) -> dict[str, Mass]:
    return _records(fit, fit.profile_of(minimum) if _has_masses(minimum) else None)


def _gaussian_masses_of(fit: "ChainFit", minimum: Minimum) -> dict[str, Mass]:
    values, covariance = _observables_and_covariance(fit, minimum)
    usable = _has_masses(minimum) and not minimum.ran_away[0]
    return _records(fit, MassProfile.of_observables(fit.model.space, values, covariance) if usable else None)


def _has_masses(minimum: Minimum) -> bool:
    """A minimum that failed has none, and nor has one that is only the flank of another."""
    return bool(minimum.ok[0] and not minimum.at_limit[0, PEAK_RATIO])


def _records(fit: "ChainFit", profile: MassProfile | None) -> dict[str, Mass]:
    names = fit.chain.particles
    if profile is None:
        return dict.fromkeys(names, Mass(value=None, error=None))
    return profile.estimates(names, CHI2_68).records(profile.estimates(names, CHI2_95))


def _mass_gap(fit: "ChainFit") -> Value:
    """The first mass less the second, which stays finite as the masses grow."""
    space = fit.model.space
    best = fit.orders.first_best

    def gap(values: Array) -> Array:
        first, second, *_ = space.masses(np, *values.T)
        return np.column_stack([first - second])

    size = space.size
    value, variance = propagate(gap, best.values[:, :size], best.value_covariance[:, :size, :size])
    return value_of(value[0, 0], errors_of(variance)[0, 0])


def _mirror(fit: "ChainFit") -> Mirror | None:
    if not fit.model.solution:
        return None
    second = fit.method.second_solution
    other = fit.uncalibrated.second_solution
    return Mirror(
        chosen=fit.model.solution,
        delta_chi2=finite(second.delta_chi2) if second else None,
        masses=other.masses().records(other.masses(CHI2_95)) if other else None,
    )


def _edge_check(fit: "ChainFit") -> EdgeCheck:
    """The fit is repeated without the edge if it had it, and with the edge if not."""
    best = fit.orders.first_best
    constrained = fit.edge.constrains[0]
    edge = KnownEdge(np.full(1, np.nan) if constrained else fit.edge.value, fit.edge.error)
    other = fit.model.minimise(fit.model.measured(fit.observed, edge), fit.model.orders[fit.orders.best[0]])
    with_edge = best if constrained else other
    without = other if constrained else best
    delta_chi2 = max(2 * float(with_edge.loss[0] - without.loss[0]), 0.0)
    return EdgeCheck(
        delta_chi2=delta_chi2,
        agree=delta_chi2 < EDGE_AGREEMENT_CHI2,
        edge_from_energies=_observables_of(fit, without)[-1],
        masses_without_edge=_masses_of(fit, without),
    )


def _profile(fit: "ChainFit") -> MassProfile | None:
    if not (fit.corrected.values > 0).all():
        return None
    return fit.calibrated_profile(fit.lines, np.arange(1)) if fit.lines else fit.profile_of(fit.orders.first_best)


def _curves(profile: MassProfile, particles: tuple[str, ...]) -> dict[str, Profile]:
    curves = {}
    for index, name in enumerate(particles):
        mass, chi2 = profile.curve(index)
        curves[name] = Profile(mass=mass.tolist(), delta_chi2=chi2.round(3).tolist())
    return curves


def _regions(profile: MassProfile) -> Regions:
    points = {}
    for label, confidence in _CONFIDENCE.items():
        masses, triangles = profile.surface(chdtri(2, 1 - confidence))
        points[label] = masses.round(2).tolist()
    return Regions(points=points, triangles=triangles.tolist())

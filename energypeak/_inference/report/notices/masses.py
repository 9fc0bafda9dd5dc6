"""The notices of masses that the data leave undetermined, or determine poorly."""

from collections.abc import Iterator

import numpy as np

from energypeak._config.chain import Chain
from energypeak._inference.fits.fit import Fit
from energypeak._inference.models.peak_scan import HeaviestMinimum
from energypeak._inference.report.findings import Findings
from energypeak._physics.kinematics import parent_mass
from energypeak._results.cascade import CascadeRecord
from energypeak._results.notices import Notice, NoticeKind
from energypeak._results.result import Result
from energypeak._thresholds import CLOSE_PEAKS, LONG_VALLEY_CHI2, LOOSE_MASS

AMBIGUOUS_ORDER = NoticeKind(
    "ambiguous_order",
    "The data cannot tell which peak belongs to which decay (Δχ² = {delta_chi2:.1f}). Both assignments are given, the "
    "lighter first; the masses are undetermined and their limits span both. Quote the limits, or choose by a mass "
    "that you know.",
    public=("delta_chi2",),
)
TWO_SOLUTIONS = NoticeKind(
    "two_solutions",
    "With a massive second visible particle, two sets of masses give the same energies and edge, and nothing here "
    "tells them apart. The values are the {chosen} set's, and the errors and intervals span both; the contours do "
    "not. If you know which it is, set fits.{fit}.solution.",
    public=("chosen", "fit"),
)
LIGHTER_SOLUTION = NoticeKind(
    "lighter_solution",
    "With a massive visible particle the {particle:label} peak is ambiguous. It has two solutions: {peak:.1f} GeV, "
    "which is given, and {lighter_peak:.1f} GeV with faster parents. The 95% interval spans both, and reaches down to "
    "a particle at rest. If you know the boosts to be smooth, name a shape.",
)
SLOW_PARTICLE = NoticeKind(
    "slow_visible_particle",
    "The visible particle is slow in the {particle:label}'s frame, so the parents' own boosts could make any part of "
    "its spectrum's width. The value is the heaviest that fits, and its error reaches down to a particle at rest; by "
    "the curvature alone, the peak's would be {local_error:.2g} GeV. If you know the boosts to be smooth, name a "
    "shape.",
)
LOWER_LIMITS = NoticeKind(
    "lower_limits_only",
    "The masses are undetermined and have lower limits only: the first two may be nearly degenerate. Quote the peaks "
    "and the mass gap, or assume a {particle:label} mass with chain.known. If that mass is near zero, the peaks' "
    "errors may be up to a fifth too large.",
)
UPPER_LIMIT = NoticeKind(
    "upper_limit_only",
    "The {particle:label} mass is undetermined and has only an upper limit: it is compatible with zero. Quote that. "
    "The other errors may be up to a fifth too large.",
)
LONG_VALLEY = NoticeKind(
    "long_valley",
    "The likelihood is far from a parabola, so values several errors away may still fit. Go by the masses' intervals "
    "and profiles; the peaks' errors are rough.",
)
NEEDS_EDGE = NoticeKind(
    "masses_need_edge",
    "The masses are undetermined, because solving for them needs the edge. If you know it, set edge.value.",
)
UNPHYSICAL = NoticeKind(
    "unphysical_masses", "The solution for the masses is unphysical: {reason}. Check the assumed masses and the decay."
)
UNBOUNDED = NoticeKind(
    "unbounded_masses", "The masses are {how}: go by their intervals, not their propagated errors.", public=("how",)
)


def limits(result: Result, findings: Findings) -> Iterator[Notice]:
    if result.cascade:
        yield from _of_profiled_masses(result, result.cascade, findings.fit.chain)
    elif result.valid and findings.fit.chain.collision_energy:
        yield from _of_collider_masses(result, findings.fit.chain)
    elif result.valid:
        yield from _of_massive_particles(result, findings.fit)
        if result.masses:
            yield from _of_solved_masses(result, findings.fit.chain)


def _of_massive_particles(result: Result, fit: Fit) -> Iterator[Notice]:
    for name, minimum in fit.minima.items():
        if not isinstance(minimum, HeaviestMinimum):
            continue
        (particle,) = fit.method.models[name].settings.peaks
        peak = float(minimum.value(f"peak_{particle}")[0])
        lighter_peak = float(minimum.lighter_peak[0])
        if np.isfinite(lighter_peak):
            values = {"peak": peak, "lighter_peak": lighter_peak}
            mass = _mass_for(lighter_peak, particle, fit.chain)
            yield LIGHTER_SOLUTION(result.settings, particle=particle, lighter_mass=mass, **values)
        if minimum.is_slow[0]:
            local_error = float(minimum.error(f"peak_{particle}")[0])
            yield SLOW_PARTICLE(result.settings, particle=particle, local_error=local_error)


def _mass_for(peak: float, particle: str, chain: Chain) -> float | None:
    """None unless the particle's other daughter has a known mass."""
    step = chain.decaying.index(particle)
    daughter = chain.known.get(chain.particles[step + 1])
    return None if daughter is None else float(parent_mass(peak, daughter, chain.emitted_masses[step]))


def _of_profiled_masses(result: Result, record: CascadeRecord, chain: Chain) -> Iterator[Notice]:
    settings = result.settings
    masses = [result.masses[name] for name in chain.particles]
    swapped_chi2 = record.runner_up.delta_chi2 if record.runner_up else None
    if record.ambiguous:
        yield AMBIGUOUS_ORDER(settings, delta_chi2=abs(swapped_chi2 or 0))
    if record.mirror and record.mirror.masses:
        yield TWO_SOLUTIONS(settings, chosen=record.mirror.chosen, fit=next(iter(result.fits)))
    if masses[0].interval[1] is None:
        yield LOWER_LIMITS(settings, particle=chain.particles[-1])
    elif masses[-1].interval[0] is None:
        yield UPPER_LIMIT(settings, particle=chain.particles[-1])
    second = masses[1]
    joins_both_orders = swapped_chi2 is not None and swapped_chi2 < LONG_VALLEY_CHI2
    is_loose = second.value and second.error and (second.error > LOOSE_MASS * second.value or joins_both_orders)
    peaks = [peak.value or 0.0 for peak in result.peaks.values()]
    if is_loose or (record.ambiguous and max(peaks) < CLOSE_PEAKS * min(peaks)):
        yield LONG_VALLEY(settings)


def _of_collider_masses(result: Result, chain: Chain) -> Iterator[Notice]:
    if result.masses[chain.particles[-1]].value is None:
        yield UPPER_LIMIT(result.settings, particle=chain.particles[-1])


def _of_solved_masses(result: Result, chain: Chain) -> Iterator[Notice]:
    main = next((item for item in result.solutions if item.way == chain.solve and not item.swapped), None)
    if main is None:
        yield NEEDS_EDGE(result.settings)
    elif not main.physical:
        yield UNPHYSICAL(result.settings, reason=main.note)
    elif main.note:
        yield UNBOUNDED(result.settings, how=main.note)

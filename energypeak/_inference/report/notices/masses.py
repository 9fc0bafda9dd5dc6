"""What a cascade fit leaves undetermined, in plain words."""

from collections.abc import Iterator

from energypeak._config.analysis import Analysis
from energypeak._results.cascade import CascadeRecord
from energypeak._results.names import label
from energypeak._results.result import Result

_LONG_VALLEY_CHI2 = 25.0  # of the other order of the peaks
_LOOSE_MASS = 0.07  # a relative error


def cascade_warnings(result: Result, cascade: CascadeRecord, analysis: Analysis) -> Iterator[str]:
    (heavy, middle, *_), light = analysis.chain.particles, analysis.chain.particles[-1]
    shown = label(light, result.settings)
    swapped = cascade.runner_up.delta_chi2 if cascade.runner_up else None
    if cascade.ambiguous:
        yield (
            f"The data cannot tell which peak belongs to which decay (Δχ² = {abs(swapped or 0):.1f}). Both "
            "assignments are given, the lighter first; the masses are undetermined and their limits span both. "
            "Quote the limits, or choose by a mass that you know."
        )
    if cascade.mirror and cascade.mirror.masses:
        yield (
            "With a massive second visible particle, two sets of masses give the same energies and edge, and nothing "
            f"here tells them apart. The values are the {cascade.mirror.chosen} set's, and the errors and intervals "
            f"span both; the contours do not. If you know which it is, set fits.{next(iter(analysis.fits))}.solution."
        )
    if result.masses[heavy].interval[1] is None:
        yield (
            "The masses are undetermined and have lower limits only: the first two may be nearly degenerate. "
            f"Quote the peaks and the mass gap, or assume a {shown} mass with chain.known. If that mass is near zero, "
            "the peaks' errors may be up to a fifth too large."
        )
    elif result.masses[light].interval[0] is None:
        yield (
            f"The {shown} mass is undetermined and has only an upper limit: it is compatible with zero. Quote that. "
            "The other errors may be up to a fifth too large."
        )
    mass, long_valley = result.masses[middle], swapped is not None and swapped < _LONG_VALLEY_CHI2
    if mass.value and mass.error and (mass.error > _LOOSE_MASS * mass.value or long_valley):
        yield (
            "The likelihood is far from a parabola, so values several errors away may still fit. Go by the masses' "
            "intervals and profiles; the peaks' errors are rough."
        )

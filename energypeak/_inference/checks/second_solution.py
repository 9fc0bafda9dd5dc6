"""Which of a cascade's two solutions to give. Their pair masses end together, but start apart."""

from collections.abc import Mapping
from dataclasses import replace

from energypeak._config.fits import Solution
from energypeak._inference.checks.decay.check import chi2_without_met
from energypeak._inference.fits.method import Mirror, Procedure
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.steps import infer

_DECISIVE_MOMENTS, _DECISIVE_ENERGIES = 9.0, 25.0  # Δχ²; in the energies it comes from the kernels alone
_DISTINCT = 1.15  # between the two ratios; closer solutions are one valley, and the moments differ by their noise


def with_mirror(procedures: Mapping[Solution, Procedure], fit_input: FitInput) -> Procedure:
    """The better solution's procedure. Where neither is excluded, it carries the other's."""
    heavier, lighter = procedures["heavier"], procedures["lighter"]
    first, second = found = [infer(procedure, fit_input.observed) for procedure in (heavier, lighter)]
    if not (first.ok[0] and second.ok[0]):
        return lighter if second.ok[0] else heavier
    heavy_fit, light_fit = (next(iter(item.fits.values())) for item in found)
    by_energies, by_moments = 2 * float(light_fit.minimum.loss[0] - heavy_fit.minimum.loss[0]), 0.0
    if light_fit.value("ratio")[0] > _DISTINCT * heavy_fit.value("ratio")[0]:
        moments = chi2_without_met(heavier, fit_input, first), chi2_without_met(lighter, fit_input, second)
        by_moments = 0.0 if moments[0] is None or moments[1] is None else moments[1] - moments[0]
    for lead, decisive in ((by_moments, _DECISIVE_MOMENTS), (by_energies, _DECISIVE_ENERGIES)):
        if abs(lead) > decisive:
            return replace(heavier if lead > 0 else lighter, mirror=Mirror(abs(lead)))
    lead = by_moments or by_energies
    best, other = (heavier, lighter) if lead >= 0 else (lighter, heavier)
    return replace(best, mirror=Mirror(abs(lead), other))

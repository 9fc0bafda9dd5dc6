"""Which of a cascade's two solutions to give. Their pair masses end together, but start apart."""

from dataclasses import replace

from energypeak._inference.checks.decay.check import chi2_without_met
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.method import Method, SecondSolution
from energypeak._inference.fits.registry import fit_one_solution
from energypeak._inference.models.fit_input import FitInput
from energypeak._thresholds import DISTINCT_SOLUTIONS, SECOND_SOLUTION_ENERGIES_CHI2, SECOND_SOLUTION_MOMENTS_CHI2


def better_solution(heavier: Method, lighter: Method, fit_input: FitInput) -> Method:
    """The better solution's method. Where neither is excluded, it carries the other's."""
    heavy_fit = fit_one_solution(heavier, fit_input.observed)
    light_fit = fit_one_solution(lighter, fit_input.observed)
    if not (heavy_fit.ok[0] and light_fit.ok[0]):
        return lighter if light_fit.ok[0] else heavier

    # Each lead is the Δχ² by which the heavier solution is better.
    by_energies = 2 * float(light_fit.chain_minima()[0].loss[0] - heavy_fit.chain_minima()[0].loss[0])
    by_moments = _lead_in_moments(heavy_fit, light_fit, fit_input)
    for lead, decisive in ((by_moments, SECOND_SOLUTION_MOMENTS_CHI2), (by_energies, SECOND_SOLUTION_ENERGIES_CHI2)):
        if abs(lead) > decisive:
            return replace(heavier if lead > 0 else lighter, second_solution=SecondSolution(abs(lead)))
    lead = by_moments or by_energies
    if lead >= 0:
        return replace(heavier, second_solution=SecondSolution(lead, lighter))
    return replace(lighter, second_solution=SecondSolution(-lead, heavier))


def _lead_in_moments(heavy_fit: Fit, light_fit: Fit, fit_input: FitInput) -> float:
    """It is zero where the visible particles' distributions cannot tell the two apart."""
    heavy_ratio = heavy_fit.chain_minima()[0].value("ratio")[0]
    light_ratio = light_fit.chain_minima()[0].value("ratio")[0]
    if light_ratio <= DISTINCT_SOLUTIONS * heavy_ratio:
        return 0.0
    of_heavier = chi2_without_met(heavy_fit, fit_input)
    of_lighter = chi2_without_met(light_fit, fit_input)
    return 0.0 if of_heavier is None or of_lighter is None else of_lighter - of_heavier

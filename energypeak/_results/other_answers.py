"""What other fits and other ways of solving give, set apart from the answer."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from energypeak._io.display import Section
from energypeak._physics.solving import WAYS
from energypeak._results.names import label
from energypeak._results.values import Mass

if TYPE_CHECKING:
    from energypeak._results.result import Result, Solution

_SIGMAS_95 = 1.96


def other_fits_section(result: "Result") -> Section:
    rows, cascade = [], result.cascade
    if cascade:
        swapped = cascade.runner_up
        others = [("peaks swapped", swapped.masses, _compared(swapped.delta_chi2))] if swapped else []
        if (mirror := cascade.mirror) and mirror.masses:
            others.append((f"the {'lighter' if mirror.chosen == 'heavier' else 'heavier'} solution", mirror.masses, ""))
        if check := cascade.edge_check:
            verdict = f"{'agrees' if check.agree else 'DISAGREES'} with the edge: Δχ² = {abs(check.delta_chi2):.1f}"
            others.append(("without the edge", check.masses_without_edge, verdict))
        if result.raw and others:
            others.insert(0, ("the answer's", cascade.best.masses, ""))
        rows = [(name, *(mass._text() for mass in masses.values()), note) for name, masses, note in others]
    header = ("fit", *(label(name, result.settings) for name in result.masses), "note")
    return Section(f"Other fits{', uncalibrated' * bool(result.raw)} [GeV]", header, rows)


def _compared(delta_chi2: float | None) -> str:
    if delta_chi2 is None:
        return "did not converge"
    return f"fits {'worse' if delta_chi2 >= 0 else 'better'} by Δχ² = {abs(delta_chi2):.1f}"


def other_ways_section(result: "Result") -> Section:
    main = result.settings["chain"]["solve"]
    ways = [solution for solution in result.solutions if not solution.swapped and solution.way != main]
    noted = [way.model_copy(update={"note": "; ".join(filter(None, _notes(way, result)))}) for way in ways]
    return ways_section(noted, "The paper's other ways of solving, for comparison", result.settings)


def _notes(solution: "Solution", result: "Result") -> list[str]:
    implied = "with the edge that the fit implies" * (solution.way in ("massless_edge", "signed") and not result.edge)
    if solution.way == "signed":
        return ["only a test for zero, not a mass", implied, solution.note]
    excluded = [
        f"EXCLUDED: the fit rules out {mass:g} at 95%"
        for particle, mass in solution.assumed.items()
        if _excludes(_free_mass(result, particle), mass)
    ]
    return [*excluded, implied, solution.note]


def _free_mass(result: "Result", particle: str) -> Mass | None:
    """What is known of a mass without assuming any: the answer, or else the solution from the edge."""
    if not result.assumed:
        return result.masses.get(particle)
    for solution in result.solutions:
        if solution.way == "edge" and solution.physical and not solution.swapped and not solution.note:
            mass = solution.masses[particle]
            if mass.value is not None and mass.error is not None:
                ends = (mass.value - _SIGMAS_95 * mass.error, mass.value + _SIGMAS_95 * mass.error)
                return Mass(value=mass.value, error=mass.error, interval_95=ends)
    return None


def _excludes(mass: Mass | None, assumed: float) -> bool:
    if mass is None:
        return False
    low, high = mass.interval_95
    end = low if low is not None and assumed < low else high if high is not None and assumed > high else None
    if end is None or mass.value is None:
        return end is not None
    return abs(assumed - mass.value) > math.hypot(end - mass.value, _SIGMAS_95 * (mass.systematic or 0))


def ways_section(solutions: Sequence["Solution"], title: str, settings: Mapping[str, Any]) -> Section:
    known = {name for solution in solutions for name in (*solution.masses, *solution.assumed)}
    particles = [name for name in settings["chain"]["particles"] if name in known]

    def cell(solution: "Solution", name: str) -> str:
        if name in solution.assumed:
            return f"{solution.assumed[name]:g} (assumed)"
        return (
            "" if name not in solution.masses else solution.masses[name]._text() if solution.physical else "unphysical"
        )

    rows = [
        (WAYS[solution.way], *(cell(solution, name) for name in particles), solution.note) for solution in solutions
    ]
    return Section(f"{title} [GeV]", ("way", *(label(name, settings) for name in particles), "note"), rows)

"""The masses of a result together, with errors and correlations that are propagated linearly from its observables."""

from energypeak._results.result import Result, Solution

_SAME_MASS = 0.1  # in errors; the two are found by different arithmetic


def propagated_masses(result: Result) -> Solution | None:
    """The solution that gave the result's masses, if it has several and each has a value and an error."""
    way = result.settings["chain"]["solve"]
    solution = next((s for s in result.solutions if s.way == way and not s.swapped and s.physical), None)
    if not solution or len(solution.masses) < 2 or any(None in row for row in solution.correlation):
        return None
    for name, mass in solution.masses.items():
        quoted = result.masses[name].value
        if not quoted or mass.value is None or mass.error is None:
            return None
        if abs(mass.value - quoted) > _SAME_MASS * mass.error:  # a massive visible particle allows two solutions
            return None
    return solution

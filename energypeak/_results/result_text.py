"""How a result reads."""

from typing import TYPE_CHECKING

from energypeak._io.display import Section, decimals_for, number
from energypeak._physics.solving import WAYS

if TYPE_CHECKING:
    from energypeak._results.result import Result, Solution


def result_sections(result: "Result") -> list[Section]:
    ways = [solution for solution in result.solutions if not solution.swapped]
    return [
        Section.notes("Warnings" if result.valid else "THE FIT IS NOT VALID", result.warnings),
        _mass_section(result),
        _observable_section(result),
        *_cascade_sections(result),
        _systematics_section(result),
        solution_section(ways if len(ways) > 1 else [], "The paper's ways of solving"),
        _fit_section(result),
    ]


def _mass_section(result: "Result") -> Section:
    columns = {
        "particle": list(result.masses),
        "calibrated" if result.raw else "mass": [mass._text() for mass in result.masses.values()],
        "68% interval (stat)" if result.systematics else "68% interval": [
            mass._interval_text() for mass in result.masses.values()
        ],
    }
    if result.raw:
        columns["raw"] = [result.raw.masses[name]._text() for name in result.masses]
    if result.true_masses:
        columns["true"] = [number(result.true_masses.get(name), "g") for name in result.masses]
    assumed = "".join(f", taking {name} = {mass:g}" for name, mass in result.assumed.items())
    return Section(f"Masses [GeV]{assumed}", list(columns), list(zip(*columns.values(), strict=True)))


def _observable_section(result: "Result") -> Section:
    rows = [
        (f"peak, {name} decay", peak._text(), result.raw.peaks[name]._text() if result.raw else "")
        for name, peak in result.peaks.items()
    ]
    if result.edge:
        rows.append((f"edge, {result.edge.source}", result.edge._text(), ""))
    if result.cascade and not result.raw:
        rows.append(("first mass gap", result.cascade.mass_gap._text() + (" (stat)" if result.systematics else ""), ""))
    header = ("quantity", "calibrated", "raw") if result.raw else ("quantity", "value")
    return Section("Observables [GeV]", header, [row[: len(header)] for row in rows])


def _cascade_sections(result: "Result") -> list[Section]:
    if not (cascade := result.cascade):
        return []
    rows = [
        (title, number(delta, ".1f"), *(mass._text() for mass in masses.values()))
        for title, delta, masses in (
            ("this fit", 0.0, cascade.best.masses),
            ("peaks swapped", cascade.runner_up.delta_chi2, cascade.runner_up.masses),
        )
    ]
    if check := cascade.edge_check:
        verdict = f"without the edge ({'agrees' if check.agree else 'DISAGREES'} with it)"
        rows.append((verdict, f"{-check.delta_chi2:.1f}", *(m._text() for m in check.masses_without_edge.values())))
    return [Section("Other fits, uncalibrated [GeV]", ("fit", "Δχ²", *cascade.best.masses), rows)]


def _systematics_section(result: "Result") -> Section:
    if not result.systematics:
        return Section("", (), [])
    totals = result.systematics.totals
    errors = {source: [shifts[name].error for name in totals] for source, shifts in result.systematics.sources.items()}
    errors["total systematic"] = [total.systematic for total in totals.values()]
    errors["statistical"] = [total.statistical for total in totals.values()]
    digits = [decimals_for(total.statistical) + 1 for total in totals.values()]
    rows = [(name, *(number(e, f".{d}f") for e, d in zip(row, digits, strict=True))) for name, row in errors.items()]
    return Section("Errors by source [GeV]", ("source", *totals), rows)


def _fit_section(result: "Result") -> Section:
    rows = [
        (
            name,
            fit.shape,
            "{:.4g} to {:.4g}".format(*fit.window),
            f"{fit.effective_entries:.0f}",
            f"{number(fit.chi2, '.1f')}/{fit.ndf}",
        )
        for name, fit in result.fits.items()
    ]
    return Section(
        f"Fits to {' + '.join(result.fitted)}", ("fit", "shape", "window [GeV]", "effective entries", "χ²/ndf"), rows
    )


def solution_section(solutions: list["Solution"], title: str) -> Section:
    particles = list(dict.fromkeys(name for solution in solutions for name in (*solution.masses, *solution.assumed)))

    def cell(solution: "Solution", name: str) -> str:
        if name in solution.assumed:
            return f"{solution.assumed[name]:g} (assumed)"
        return (
            "" if name not in solution.masses else solution.masses[name]._text() if solution.physical else "unphysical"
        )

    rows = [
        (WAYS[solution.way], *(cell(solution, name) for name in particles), solution.note) for solution in solutions
    ]
    return Section(f"{title} [GeV]", ("way", *particles, "note"), rows)

"""The result of a fit. It carries its curves, so that figures need no zfit."""

from typing import Literal

from energypeak._physics.solving import WAYS
from energypeak._results.display import Section, decimals_for, number, plus_minus
from energypeak._results.documents import Document, Record

Interval = tuple[float | None, float | None]


def _span(interval: Interval, digits: int) -> str | None:
    low, high = (None if end is None else f"{end:.{digits}f}" for end in interval)
    return f"{low} to {high}" if low and high else f"> {low}" if low else high and f"< {high}"


class Value(Record):
    value: float | None
    error: float | None
    systematic: float | None = None

    def _text(self) -> str:
        text = plus_minus(self.value, self.error)
        if self.systematic is None or self.value is None:
            return text
        return f"{text} (stat) ± {self.systematic:.{decimals_for(self.error)}f} (syst)"


class Mass(Value):
    interval: Interval = (None, None)
    interval_95: Interval = (None, None)

    def _text(self) -> str:
        """A limit is shown at 95%, as is the custom."""
        if self.value is not None:
            return super()._text()
        return f"{span} (95%)" if (span := _span(self.interval_95, 0)) else "undetermined"

    def _interval_text(self) -> str:
        digits = decimals_for(self.error) if self.error else 0
        return _span(self.interval, digits) or "unbounded"


class Curve(Record):
    """A histogram as drawn. The components and pulls cover the bins from `first_fitted` on."""

    label: str
    edges: list[float]
    values: list[float]
    errors: list[float]
    first_fitted: int = 0
    components: dict[str, list[float]] = {}
    pulls: list[float] = []


class Quality(Record):
    converged: bool
    chi2: float | None
    ndf: int
    p_value: float | None
    parameters: dict[str, Value]
    covariance: list[list[float | None]]
    at_limit: list[str]


class FitRecord(Quality):
    shape: str
    window: tuple[float, float]
    effective_entries: float
    curve: Curve
    control: Curve | None = None
    background_entries: Value | None = None  # the estimate that went into the fit
    background_fit: Quality | None = None


class EdgeRecord(Value):
    source: Literal["measured", "given"]
    constrains: bool
    resolution: float | None = None
    curve: Curve | None = None


class Solution(Record):
    way: str
    swapped: bool
    physical: bool
    note: str
    assumed: dict[str, float]
    masses: dict[str, Value]
    correlation: list[list[float | None]]


class Assignment(Record):
    delta_chi2: float | None
    peaks: dict[str, Value]
    masses: dict[str, Mass]


class EdgeCheck(Record):
    """The cascade fitted with and without the edge."""

    delta_chi2: float
    agree: bool
    edge_from_energies: Value
    masses_without_edge: dict[str, Mass]


class Profile(Record):
    mass: list[float]
    delta_chi2: list[float]


class Regions(Record):
    """Closed surfaces in the space of the masses, by confidence level; their shadows are the 2D regions."""

    points: dict[str, list[list[float]]]
    triangles: list[list[int]]


class CascadeRecord(Record):
    ambiguous: bool
    best: Assignment
    runner_up: Assignment
    mass_gap: Value
    edge_check: EdgeCheck | None
    profiles: dict[str, Profile]
    regions: Regions | None


class Uncalibrated(Record):
    peaks: dict[str, Value]
    masses: dict[str, Mass]


class Shift(Record):
    """How a source moves a quantity: in each of its variations, and the largest of them."""

    variations: dict[str, float | None]
    error: float | None


class Total(Record):
    statistical: float | None
    systematic: float | None


class SystematicErrors(Record):
    sources: dict[str, dict[str, Shift]]
    totals: dict[str, Total]


class Result(Document):
    """What `fit` and `measure` return, and what `result.json` holds. docs/outputs.md lists the fields."""

    valid: bool
    fitted: list[str]
    peaks: dict[str, Value]
    edge: EdgeRecord | None
    masses: dict[str, Mass]
    assumed: dict[str, float]
    true_masses: dict[str, float] | None = None
    raw: Uncalibrated | None = None
    observables: list[str]
    covariance: list[list[float | None]]
    solutions: list[Solution]
    fits: dict[str, FitRecord]
    cascade: CascadeRecord | None = None
    systematics: SystematicErrors | None = None
    pair_masses: dict[str, Curve] = {}

    def _sections(self) -> list[Section]:
        ways = [solution for solution in self.solutions if not solution.swapped]
        return [
            Section.notes("Warnings" if self.valid else "THE FIT IS NOT VALID", self.warnings),
            self._mass_section(),
            self._observable_section(),
            *self._cascade_sections(),
            self._systematics_section(),
            solution_section(ways if len(ways) > 1 else [], "The paper's ways of solving"),
            self._fit_section(),
        ]

    def _mass_section(self) -> Section:
        columns = {
            "particle": list(self.masses),
            "calibrated" if self.raw else "mass": [mass._text() for mass in self.masses.values()],
            "68% interval (stat)" if self.systematics else "68% interval": [
                mass._interval_text() for mass in self.masses.values()
            ],
        }
        if self.raw:
            columns["raw"] = [self.raw.masses[name]._text() for name in self.masses]
        if self.true_masses:
            columns["true"] = [number(self.true_masses.get(name), "g") for name in self.masses]
        assumed = "".join(f", taking {name} = {mass:g}" for name, mass in self.assumed.items())
        return Section(f"Masses [GeV]{assumed}", list(columns), list(zip(*columns.values(), strict=True)))

    def _observable_section(self) -> Section:
        rows = [
            (f"peak, {name} decay", peak._text(), self.raw.peaks[name]._text() if self.raw else "")
            for name, peak in self.peaks.items()
        ]
        if self.edge:
            rows.append((f"edge, {self.edge.source}", self.edge._text(), ""))
        if self.cascade and not self.raw:
            rows.append(("first mass gap", self.cascade.mass_gap._text() + (" (stat)" if self.systematics else ""), ""))
        header = ("quantity", "calibrated", "raw") if self.raw else ("quantity", "value")
        return Section("Observables [GeV]", header, [row[: len(header)] for row in rows])

    def _cascade_sections(self) -> list[Section]:
        if not (cascade := self.cascade):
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

    def _systematics_section(self) -> Section:
        if not self.systematics:
            return Section("", (), [])
        totals = self.systematics.totals
        errors = {
            source: [shifts[name].error for name in totals] for source, shifts in self.systematics.sources.items()
        }
        errors["total systematic"] = [total.systematic for total in totals.values()]
        errors["statistical"] = [total.statistical for total in totals.values()]
        digits = [decimals_for(total.statistical) + 1 for total in totals.values()]
        rows = [
            (name, *(number(e, f".{d}f") for e, d in zip(row, digits, strict=True))) for name, row in errors.items()
        ]
        return Section("Errors by source [GeV]", ("source", *totals), rows)

    def _fit_section(self) -> Section:
        rows = [
            (
                name,
                fit.shape,
                "{:.4g} to {:.4g}".format(*fit.window),
                f"{fit.effective_entries:.0f}",
                f"{number(fit.chi2, '.1f')}/{fit.ndf}",
            )
            for name, fit in self.fits.items()
        ]
        return Section(
            f"Fits to {' + '.join(self.fitted)}", ("fit", "shape", "window [GeV]", "effective entries", "χ²/ndf"), rows
        )


def solution_section(solutions: list[Solution], title: str) -> Section:
    particles = list(dict.fromkeys(name for solution in solutions for name in (*solution.masses, *solution.assumed)))

    def cell(solution: Solution, name: str) -> str:
        if name in solution.assumed:
            return f"{solution.assumed[name]:g} (assumed)"
        return (
            "" if name not in solution.masses else solution.masses[name]._text() if solution.physical else "unphysical"
        )

    rows = [
        (WAYS[solution.way], *(cell(solution, name) for name in particles), solution.note) for solution in solutions
    ]
    return Section(f"{title} [GeV]", ("way", *particles, "note"), rows)

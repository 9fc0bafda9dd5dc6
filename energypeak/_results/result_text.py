"""How a result reads: the answer, what it assumes, the warnings, and then the details."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from energypeak._io.display import Section, number
from energypeak._results.assumptions import assumptions
from energypeak._results.error_table import error_sections
from energypeak._results.names import dataset_names, fit_name, is_three_body, label, quantity_name
from energypeak._results.other_answers import other_fits_section, other_ways_section
from energypeak._results.values import Mass, Value
from energypeak._thresholds import POOR_FIT_P_VALUE

if TYPE_CHECKING:
    from energypeak._results.result import FitRecord, Result

_MOST_BRIEF_WARNINGS = 5


def result_sections(result: "Result") -> list[Section]:
    details = [
        *error_sections(result),
        *quality_sections(result),
        other_fits_section(result),
        other_ways_section(result),
    ]
    return [*answer_sections(result), *caveat_sections(result), *details]


def brief_sections(result: "Result") -> list[Section]:
    """The answer, and the weightiest warnings."""
    warnings = result.warnings[:_MOST_BRIEF_WARNINGS]
    left_out = len(result.warnings) - len(warnings)
    if left_out:
        warnings.append(f"There {'is one' if left_out == 1 else f'are {left_out}'} more, in the report.")
    return [*answer_sections(result), Section.notes("Warnings", warnings if result.valid else [])]


def answer_sections(result: "Result") -> list[Section]:
    if not result.valid:
        return [Section.notes("THE FIT IS NOT VALID", result.warnings)]
    return [_mass_section(result), _observable_section(result)]


def caveat_sections(result: "Result") -> list[Section]:
    if not result.valid:
        return []
    return [Section.notes("This assumes", list(assumptions(result))), Section.notes("Warnings", result.warnings)]


def quality_sections(result: "Result") -> list[Section]:
    return [_fit_section(result), _hypothesis_section(result)]


def _hypothesis_section(result: "Result") -> Section:
    lines, check = [], result.hypothesis
    if check and check.verdict == "not run":
        lines.append(f"Not run: {check.reason}")
    elif check:
        verdict = "agree" if check.verdict == "agrees" else "DISAGREE"
        tests = "with the tests for polarisation and a second decay, " * bool(check.departures)
        lines.append(
            f"Distributions that the fit did not use {verdict} with this decay at the fitted masses: "
            f"χ²/ndf = {number(check.chi2, '.1f')}/{check.ndf}; {tests}p = {number(check.p_value, '.2g')}."
        )
        if rival := check.rival:
            verdict = "PREFERRED" if rival.preferred else "not preferred"
            lines.append(f"A {rival.decay} decay gives χ² = {rival.chi2:.1f}, and is {verdict}.")
    return Section.notes("Check of the assumed decay", lines)


def unit_of(result: "Result") -> str:
    return "[GeV], BLINDED" if result.blind else "[GeV]"


def _table(title: str, columns: dict[str, list[str]]) -> Section:
    """Columns that say nothing are left out."""
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    return Section(title, list(columns), list(zip(*columns.values(), strict=True)))


def _caution(result: "Result") -> str:
    """An error holds only if the model describes the data. Where it does not, that is said beside each number."""
    if any(fit.p_value is not None and fit.p_value < POOR_FIT_P_VALUE for fit in result.fits.values()):
        return "POOR FIT: may be far off"
    return "DECAY DISAGREES: may be far off" if result.hypothesis and result.hypothesis.verdict == "disagrees" else ""


def _interval(quantity: Value | None) -> str:
    if not isinstance(quantity, Mass) or quantity.interval == (None, None):
        return ""
    return quantity._interval_text() + " (with syst)" * (quantity.value is None and quantity.systematic is not None)


def _wide_interval(quantity: Value | None) -> str:
    """A limit is shown at 95% already."""
    if not isinstance(quantity, Mass) or quantity.value is None or quantity.interval_95 == (None, None):
        return ""
    return quantity._interval_text(wide=True)


def _interval_columns(result: "Result", quantities: Sequence[Value | None]) -> dict[str, list[str]]:
    return {
        "68% interval" + " (without syst)" * bool(result.systematics): list(map(_interval, quantities)),
        "95%": list(map(_wide_interval, quantities)),
    }


def _mass_section(result: "Result") -> Section:
    names, raw, truth = list(result.masses), result.raw, result.true_masses
    measured = {name: mass for name, mass in result.masses.items() if name not in result.assumed}
    columns = {
        "particle": [label(name, result.settings) for name in names],
        "calibrated" if raw else "mass": [
            measured[name]._text() if name in measured else f"{result.assumed[name]:g} (assumed)" for name in names
        ],
        "caution": [_caution(result) if name in measured else "" for name in names],
        **_interval_columns(result, [measured.get(name) for name in names]),
        "raw": [raw.masses[name]._text() if raw and name in measured and name in raw.masses else "" for name in names],
        "true": [number(truth.get(name), "g") if truth else "" for name in names],
    }
    return _table(f"Masses {unit_of(result)}", columns)


def _observable_section(result: "Result") -> Section:
    raw = result.raw
    rows: list[tuple[str, Value | None, Value | None]] = [
        (quantity_name(f"peak_{name}", result.settings), peak, raw.peaks.get(name) if raw else None)
        for name, peak in result.peaks.items()
    ]
    if edge := result.edge:
        name, uncorrected = f"edge, {edge.source}", raw and edge.source == "measured" and not edge.calibrated
        rows.append((name, None, edge) if uncorrected else (name, edge, raw.edge if raw else None))
    if result.cascade and not raw and not is_three_body(result.settings):  # there, the gap is the edge
        first, second = (label(name, result.settings) for name in list(result.masses)[:2])
        rows.append(
            (f"{first} − {second} mass{', without syst' * bool(result.systematics)}", result.cascade.mass_gap, None)
        )
    columns = {
        "quantity": [name for name, _, _ in rows],
        "calibrated" if raw else "value": [value._text() if value else "" for _, value, _ in rows],
        "caution": [_caution(result) if isinstance(value, Mass) else "" for _, value, _ in rows],
        **_interval_columns(result, [value for _, value, _ in rows]),
        "raw": [before._text() if before else "" for _, _, before in rows],
    }
    return _table(f"Observables {unit_of(result)}", columns)


def _signal(fit: "FitRecord") -> str:
    if not (signal := fit.signal):
        return ""
    limit = "" if signal.entries_limit is None else f"; under {signal.entries_limit:.3g} entries (95%)"
    return f"{signal.significance:.1f}σ{limit}"


def _fit_section(result: "Result") -> Section:
    fits = result.fits.values()
    columns = {
        "of": [fit_name(name, result.settings).removeprefix("the fit of the ") for name in result.fits],
        "shape": [fit.shape.replace("_", " ") for fit in fits],
        "window [GeV]": ["{:.4g} to {:.4g}".format(*fit.window) for fit in fits],
        "effective entries": [f"{fit.effective_entries:.0f}" for fit in fits],
        "χ²/ndf": [f"{number(fit.chi2, '.1f')}/{fit.ndf}" for fit in fits],
        "signal": [_signal(fit) for fit in fits],
    }
    return _table(f"Fits to {dataset_names(result.fitted, result.settings)}", columns)

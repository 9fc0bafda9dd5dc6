"""A result's errors by source, sorted and grouped, for the terminal, the figure and the exports alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from energypeak._io.display import Section, decimals_for
from energypeak._results.names import label, quantity_name
from energypeak._results.values import Value

if TYPE_CHECKING:
    from energypeak._results.result import Result, Shift

_PARTS = {"data": "statistical", "background": "background estimate", "calibration": "calibration"}
_UNSIGNED = ("reference_size", "response_transfer")  # spreads, which are stored as one shift up
_MOST_MEMBERS, _MOST_COLUMNS = 8, 3


@dataclass(frozen=True)
class Entry:
    """One quantity under one source. `shifts` are signed, up before down; a group or a set of variations has none."""

    error: float | None
    shifts: tuple[float | None, ...] = ()
    noise: float | None = None

    @classmethod
    def of(cls, shift: "Shift") -> "Entry":
        given = shift.variations
        signed = [given[key] for key in ("up", "down") if key in given] if len(given) <= 2 else []
        return cls(shift.error, tuple(signed or (given.values() if len(given) == 1 else ())), shift.noise)

    def size_text(self, digits: int) -> str:
        def text(size: float | None, sign: str) -> str:
            return "unknown" if size is None else f"{size:{sign}z.{digits}f}"

        return " / ".join(text(shift, "+") for shift in self.shifts) or text(self.error, "")

    def text(self, digits: int) -> str:
        return self.size_text(digits) + ("" if self.noise is None else f" ({self.noise:.{digits}f})")


@dataclass(frozen=True)
class Row:
    name: str
    entries: Mapping[str, Entry]
    members: Sequence["Row"] = ()


def quantities_of(result: "Result") -> dict[str, Value]:
    """The masses, the peaks and a measured edge, by the keys of the systematic errors."""
    edge = {"edge": result.edge} if result.edge and result.edge.source == "measured" else {}
    masses = {name: mass for name, mass in result.masses.items() if name not in result.assumed}
    return {**masses, **{f"peak_{name}": peak for name, peak in result.peaks.items()}, **edge}


def measured_keys(result: "Result") -> list[str]:
    return [key for key, quantity in quantities_of(result).items() if result.valid and quantity.value is not None]


def leading_keys(result: "Result") -> list[str]:
    """The masses that have values, or else the observables."""
    return [key for key in measured_keys(result) if key in result.masses] or measured_keys(result)


def source_rows(result: "Result", keys: Sequence[str]) -> list[Row]:
    """Each source or group that enters the total, largest first by its error on the first of `keys`."""
    if not (errors := result.systematics) or not keys:
        return []

    def ranked(rows: list[Row]) -> list[Row]:
        sizes = [[row.entries[key].error for key in keys] for row in rows]
        order = [[-math.inf if size is None else -size for size in row] for row in sizes]  # an unknown may be any size
        return [rows[at] for at in sorted(range(len(rows)), key=order.__getitem__)]

    def row_of(source: str) -> Row:
        shifts = errors.sources[source]
        entries = {key: Entry.of(shifts[key]) if key in shifts else Entry(None) for key in keys}
        if source in _UNSIGNED:
            entries = {key: Entry(entry.error) for key, entry in entries.items()}
        return Row(label(source, result.settings), entries)

    grouped = {member for group in errors.groups.values() for member in group.members}
    rows = [row_of(source) for source in errors.sources if source not in grouped]
    for name, group in errors.groups.items():
        members = ranked([row_of(member) for member in group.members if member in errors.sources])
        entries = {key: Entry(group.errors.get(key)) for key in keys}
        rows.append(
            Row(
                f"{label(name, result.settings)} ({group.how.replace('_', ' ')})",
                entries,
                members if len(members) > 1 else (),
            )
        )
    return ranked(rows)


def error_parts(quantity: Value) -> dict[str, float | None]:
    """What the error is made of, apart from the systematic sources, by readers' names."""
    parts: Mapping[str, float | None] = quantity.error_parts or {"data": quantity.error}
    return {_PARTS.get(part, part.replace("_", " ")): size for part, size in parts.items()}


def total_rows(result: "Result", keys: Sequence[str]) -> list[Row]:
    quantities = quantities_of(result)
    parts = {key: error_parts(quantities[key]) for key in keys}
    rows = [
        Row(name, {key: Entry(parts[key].get(name, 0.0)) for key in keys})
        for name in dict.fromkeys(name for sizes in parts.values() for name in sizes)
    ]
    if result.systematics:
        rows.insert(0, Row("total systematic", {key: Entry(quantities[key].systematic) for key in keys}))
    return rows


def digits_of(quantity: Value) -> int:
    return decimals_for(quantity.error) + 1


def error_sections(result: "Result") -> list[Section]:
    """One table, or if that would be wide, one for the masses and one for the rest."""
    keys = measured_keys(result)
    if len(keys) <= _MOST_COLUMNS:
        return [_section(result, keys, "Errors by source")]
    masses = [key for key in keys if key in result.masses]
    return [
        _section(result, masses, "Errors by source"),
        _section(result, [key for key in keys if key not in masses], "Errors by source, on the observables"),
    ]


def _section(result: "Result", keys: Sequence[str], title: str) -> Section:
    quantities, sources, totals = quantities_of(result), source_rows(result, keys), total_rows(result, keys)

    def cells(row: Row, indent: str = "") -> list[str]:
        return [indent + row.name, *(row.entries[key].text(digits_of(quantities[key])) for key in keys)]

    rows = []
    for row in [*sources, *totals] if len(sources) + len(totals) > 1 else ():
        rows += [cells(row), *(cells(member, "  · ") for member in row.members[:_MOST_MEMBERS])]
        if more := row.members[_MOST_MEMBERS:]:
            rows.append([f"  · {len(more)} smaller", *[""] * len(keys)])
    legend = legend_of([shown for row in sources for shown in (row, *row.members)])
    return Section(f"{title} [GeV{legend}]", ["source", *(quantity_name(key, result.settings) for key in keys)], rows)


def legend_of(rows: Sequence[Row]) -> str:
    """How to read these rows' cells."""
    entries = [entry for row in rows for entry in row.entries.values()]
    signed, noisy = any(entry.shifts for entry in entries), any(entry.noise is not None for entry in entries)
    return "; shifts up / down" * signed + " (their statistical noise)" * noisy

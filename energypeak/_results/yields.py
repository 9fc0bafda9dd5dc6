"""A fill in short: the selected events by process, and the cutflow by role."""

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from energypeak._io.display import Section, number, plus_minus
from energypeak._results.names import collisions, label

if TYPE_CHECKING:
    from energypeak._results.cutflow import Cutflow


def processes_by_role(cutflow: "Cutflow", among: Collection[str] | None = None) -> dict[str, dict[str, list[str]]]:
    """Role → process → datasets. The largest background comes first."""
    roles: dict[str, dict[str, list[str]]] = {"data": {}, "signal": {}, "background": {}}
    for process, names in cutflow.processes().items():
        if chosen := [name for name in names if among is None or name in among]:
            roles[cutflow.datasets[names[0]].role][process] = chosen
    roles["background"] = dict(sorted(roles["background"].items(), key=lambda item: -_selected(cutflow, item[1])[1]))
    return roles


def _selected(cutflow: "Cutflow", names: Sequence[str]) -> tuple[int, float, float]:
    """The events, their weight and its error."""
    rows = [cutflow.datasets[name].cuts[-1] for name in names if cutflow.datasets[name].cuts]
    errors = (row.weighted_error for row in rows)
    return sum(row.events for row in rows), sum(row.weighted for row in rows), math.hypot(*errors)


def is_comparable(cutflow: "Cutflow", names: Sequence[str]) -> bool:
    """Whether these simulated datasets are counts at a luminosity."""
    records = [cutflow.datasets[name] for name in names]
    scaled = all(record.normalised or record.why_empty() for record in records)
    return scaled and (not cutflow.filled or cutflow.luminosity_of(names) is not None)


def yields_section(cutflow: "Cutflow") -> Section:
    """Signals are alternatives to one another, so each has a total of its own."""
    roles, settings = processes_by_role(cutflow), cutflow.settings
    data, backgrounds = ([name for names in roles[role].values() for name in names] for role in ("data", "background"))

    def row(title: str, role: str, names: Sequence[str], *, compared: bool = False) -> list[str]:
        events, expected, error = _selected(cutflow, names)
        if role == "data":
            return [title, role, str(events), number(expected, ".10g"), ""]
        if not is_comparable(cutflow, names):
            return [title, role, str(events), "needs a cross-section and a luminosity", ""]
        _, seen, seen_error = _selected(cutflow, data)
        ratio = ""
        if compared and data and expected > 0:
            share, spread = seen / expected, math.hypot(seen_error, seen * error / expected) / expected
            ratio = plus_minus(share, spread) if share > 1e-3 else number(share, ".2g")
        return [title, role, str(events), plus_minus(expected, error) if events else "0", ratio]

    simulated = roles["background"].items()
    rows = [row(label(process, settings), "background", names) for process, names in simulated]
    if len(simulated) > 1 or (simulated and data and not roles["signal"]):
        rows.append(row("all backgrounds", "", backgrounds, compared=not roles["signal"]))
    for process, names in roles["signal"].items():
        rows.append(row(label(process, settings), "signal", names, compared=not backgrounds))
        if backgrounds and data:
            rows.append(row(f"{label(process, settings)} + backgrounds", "", [*names, *backgrounds], compared=True))
    if data:
        rows.append(row("data", "data", data))
    header = ["process", "role", "events", "yield", "data / simulation"][: 5 if data else 4]
    at = collisions(cutflow.luminosity_of(), settings)
    shown = [cells[: len(header)] for cells in rows] if cutflow.filled and len(cutflow.datasets) > 1 else []
    return Section(f"Selected events{f' at {at}' * bool(at)}, with statistical errors", header, shown)


def short_cutflow(cutflow: "Cutflow", fitted: Sequence[str]) -> Section:
    """One column for each role among the fitted datasets."""
    counts: dict[str, dict[str, int]] = {}
    for name in fitted:
        column = counts.setdefault(cutflow.datasets[name].role, {})
        for cut in cutflow.datasets[name].cuts:
            column[cut.name] = column.get(cut.name, 0) + cut.events
    rows = [(cut, *(str(column.get(cut, "")) for column in counts.values())) for cut in cut_names(cutflow, fitted)]
    return Section("Events left after each cut, unweighted", ("cut", *counts), rows)


def cut_names(cutflow: "Cutflow", datasets: Sequence[str]) -> list[str]:
    """In order, though some cuts apply to some datasets only."""
    names: list[str] = []
    for dataset in datasets:
        at = 0
        for cut in cutflow.datasets[dataset].cuts:
            if cut.name not in names:
                names.insert(at, cut.name)
            at = names.index(cut.name) + 1
    return names

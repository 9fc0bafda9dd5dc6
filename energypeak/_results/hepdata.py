"""A result as a HEPData record: https://hepdata-submission.readthedocs.io."""

import io
import itertools
import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import yaml

from energypeak._results.assumptions import assumptions, luminosity_of
from energypeak._results.curves import Curve
from energypeak._results.error_bars import error_bars
from energypeak._results.error_table import Entry, error_parts, measured_keys, quantities_of, source_rows
from energypeak._results.mass_covariance import propagated_masses
from energypeak._results.names import component_name, fit_name, is_whole_chain, quantity_name
from energypeak._results.result import Result
from energypeak._results.values import Mass, Value

Variable: TypeAlias = dict[str, Any]
Table: TypeAlias = tuple[str, str, list[Variable], list[Variable]]  # name, description, independent, dependent

_OF_MASSES = (
    "The covariance of the masses, propagated linearly from that of the observables, without systematic errors. "
    "The errors in the table of masses may differ from its diagonal, since they follow the profile likelihood."
)


def as_hepdata(result: Result) -> bytes:
    """The archive that HEPData's upload takes."""
    energy = (result.settings.get("figures") or {}).get("energy")
    conditions = {"SQRT(S)": (energy and 1000 * energy, "GeV"), "LUMINOSITY": (luminosity_of(result), "fb^-1")}
    qualifiers = [{"name": name, "value": value, "units": unit} for name, (value, unit) in conditions.items() if value]
    keywords = [{"name": "phrases", "values": ["Mass measurement", "Energy peak"]}]
    keywords += [{"name": "cmenergies", "values": [1000 * energy]}] if energy else []
    marks = "BLINDED. " * result.blind + "Simulation. " * bool(result.simulated)
    made = f"{marks}Masses from energy peaks, by energypeak {result.versions['energypeak']}."
    entries: list[dict[str, Any]] = [{"comment": " ".join([made, *assumptions(result), *result.warnings])}]
    files = {}
    for name, description, independent, dependent in _tables(result):
        file = f"{name.lower().replace(' ', '_')}.yaml"
        qualified = [variable | {"qualifiers": qualifiers} for variable in dependent]
        files[file] = _yaml([{"independent_variables": independent, "dependent_variables": qualified}])
        entries.append({"name": name, "description": marks + description, "keywords": keywords, "data_file": file})
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for file, text in {"submission.yaml": _yaml(entries), **files}.items():
            archive.writestr(zipfile.ZipInfo(file), text)  # with no date, so that one result gives one archive
    return content.getvalue()


def _yaml(documents: Sequence[Mapping[str, Any]]) -> str:
    unshared = json.loads(json.dumps(documents))  # or what is repeated would be written as an alias
    return str(yaml.safe_dump_all(unshared, sort_keys=False))


def _variable(name: str, values: Sequence[Any], units: str = "") -> Variable:
    cells = [value if isinstance(value, dict) else {"value": "-" if value is None else value} for value in values]
    return {"header": {"name": name} | ({"units": units} if units else {}), "values": cells}


def _tables(result: Result) -> Iterator[Table]:
    quantities = quantities_of(result)
    names = {key: quantity_name(key, result.settings) for key in (*quantities, *result.observables)}
    fitted = names | ({"edge": "edge that the fit implies"} if is_whole_chain(result.settings) else {})
    if result.raw and result.edge and not result.edge.calibrated:
        names["edge"] = "edge (uncalibrated)"
    sources = source_rows(result, measured_keys(result))
    cells = {
        key: _measured(item, {row.name: row.entries[key] for row in sources if key in row.entries})
        for key, item in quantities.items()
    }
    masses = [key for key in quantities if key in result.masses]
    for title, keys in (("Masses", masses), ("Observables", [key for key in quantities if key not in masses])):
        description = f"{title}, {'calibrated, ' * bool(result.raw)}with their errors by source. Limits are at 95%."
        quantity = _variable("Quantity", [names[key] for key in keys])
        columns = {"Value": [cells[key] for key in keys]} | _interval_ends([quantities[key] for key in keys])
        yield title, description, [quantity], [_variable(name, column, "GeV") for name, column in columns.items()]
    if len(result.observables) > 1:
        matrix = _covariance([fitted[key] for key in result.observables], result.covariance)
        yield "Covariance", "The covariance of the fit's observables, without systematic errors.", *matrix
    if solution := propagated_masses(result):
        errors = np.array([mass.error for mass in solution.masses.values()])
        covariance = np.array(solution.correlation) * np.outer(errors, errors)
        matrix = _covariance([names[key] for key in solution.masses], covariance.tolist())
        yield "Covariance of the masses", _OF_MASSES, *matrix
    for number, (name, fit) in enumerate(result.fits.items(), 1):
        if fit.curve.values:
            description = f"The entries in each bin, and {fit_name(name, result.settings)}."
            yield f"Spectrum {number}", description, *_spectrum(fit.curve, result.settings)


def _covariance(
    names: Sequence[str], matrix: Sequence[Sequence[float | None]]
) -> tuple[list[Variable], list[Variable]]:
    pairs = list(itertools.product(names, repeat=2))
    axes = [_variable(f"Quantity {at + 1}", [pair[at] for pair in pairs]) for at in range(2)]
    return axes, [_variable("Covariance", [entry for row in matrix for entry in row], "GeV^2")]


def _measured(quantity: Value, sources: Mapping[str, Entry]) -> dict[str, Any]:
    if quantity.value is None:
        return {"value": quantity._text().removesuffix(" (95%)").replace("undetermined", "-")}
    errors = [{"symerror": size, "label": name} for name, size in error_parts(quantity).items() if size]
    for name, entry in sources.items():
        if entry.error is None:
            errors.append({"symerror": "", "label": f"{name} (unknown)"})
        elif len(entry.shifts) == 2:
            errors.append({"asymerror": dict(zip(("plus", "minus"), entry.shifts, strict=True)), "label": name})
        else:
            errors.append({"symerror": entry.error, "label": name})
    return {"value": quantity.value} | ({"errors": errors} if errors else {})


def _interval_ends(quantities: Sequence[Value]) -> dict[str, list[Any]]:
    intervals = [item.interval if isinstance(item, Mass) and item.value else (None, None) for item in quantities]
    return {
        f"{end} end of the 68% interval, without systematic errors": [interval[at] for interval in intervals]
        for at, end in enumerate(("Low", "High"))
    }


def _spectrum(curve: Curve, settings: Mapping[str, Any]) -> tuple[list[Variable], list[Variable]]:
    window = range(curve.first_fitted, curve.first_fitted + len(curve.pulls))
    bins = [{"low": curve.edges[at], "high": curve.edges[at + 1]} for at in window]
    down, up = error_bars(np.array(curve.values), np.square(curve.errors)).tolist()
    seen = [_entries(curve.values[at], down[at], up[at]) for at in window]
    fitted = {"Fit": [sum(contents) for contents in zip(*curve.components.values(), strict=True)]}
    fitted |= {f"Fit: {component_name(key, settings)}": contents for key, contents in curve.components.items()}
    dependent = [_variable("Entries", seen), *(_variable(name, contents) for name, contents in fitted.items())]
    return [_variable(curve.label.removesuffix(" [GeV]"), bins, "GeV")], dependent


def _entries(value: float, down: float, up: float) -> dict[str, Any]:
    if not up:
        return {"value": value}
    error = {"symerror": up} if up == down else {"asymerror": {"plus": up, "minus": -down}}
    return {"value": value, "errors": [error | {"label": "statistical"}]}

"""One measurement → its `Result`."""

from typing import Any

import numpy as np

from energypeak._inference.cascade_records import CHI2_95, cascade_record, mass_records, peak_records
from energypeak._inference.diagnosis import failures, warnings
from energypeak._inference.fit_input import FitInput
from energypeak._inference.fit_records import edge_curve, fit_record, plain_curve
from energypeak._inference.measurement import Measurement, at_level
from energypeak._inference.procedure import Procedure
from energypeak._physics.solving import assumed_by
from energypeak._results.binned import Binned
from energypeak._results.curves import Curve
from energypeak._results.result import EdgeRecord, Result, SystematicErrors, Uncalibrated
from energypeak._results.solutions import all_solutions, finite_matrix, value_of
from energypeak._results.spectra import LABELS
from energypeak._results.values import Mass, Value

_PAIR_MASS_BINS = 70


def result_of(procedure: Procedure, fit_input: FitInput, measurement: Measurement, **provenance: Any) -> Result:
    analysis, chain, observables = procedure.analysis, procedure.analysis.chain, measurement.observables
    wide = at_level(procedure, measurement, CHI2_95)
    masses = mass_records(measurement.masses, wide.masses)
    if chain.solve != "known":  # a mass that was only assumed to vanish is not bounded
        masses = {name: masses.get(name, Mass(value=None, error=None)) for name in chain.particles}
    raw = Uncalibrated(
        peaks=peak_records(measurement.raw, chain.decaying),
        masses=masses | mass_records(measurement.raw_masses, wide.raw_masses),
    )
    has_edge = bool(np.isfinite(observables.values[0, -1]))
    names = [*(f"peak_{particle}" for particle in chain.decaying), *(["edge"] if has_edge else [])]
    solutions = all_solutions(observables.values[0], observables.covariance[0], chain) if measurement.ok[0] else []
    result = Result(
        **provenance,
        settings=analysis.model_dump(mode="json"),
        valid=bool(measurement.ok[0]),
        peaks=peak_records(observables, chain.decaying),
        edge=_edge_record(procedure, measurement),
        masses=masses,
        assumed=dict(assumed_by(chain.solve, chain)),
        raw=raw if procedure.calibration else None,
        observables=names,
        covariance=finite_matrix(observables.covariance[0, : len(names), : len(names)]),
        solutions=solutions,
        fits={
            name: fit_record(fit, measurement.fits[name], fit_input.observed[fit.spectrum], chain.decaying)
            for name, fit in procedure.fits.items()
        },
        cascade=cascade_record(procedure, measurement, raw.masses),
        pair_masses={
            key: _pair_curve(fit_input.observed[key], key)
            for key in ("dijet_mass", "edge_mass")
            if key in fit_input.observed
        },
    )
    if failed := list(failures(result, analysis)):
        nothing = {name: Mass(value=None, error=None) for name in masses}
        result = result.model_copy(update={"valid": False, "masses": nothing, "solutions": [], "cascade": None})
    return result.model_copy(
        update={"warnings": [*failed, *warnings(result, procedure, measurement), *result.warnings]}
    )


def with_systematics(result: Result, errors: SystematicErrors) -> Result:
    def marked(item: Value, name: str) -> Value:
        return item.model_copy(update={"systematic": errors.totals[name].systematic}) if name in errors.totals else item

    lost = [
        source
        for source, shifts in errors.sources.items()
        if any(shift.error is None and errors.totals[name].statistical is not None for name, shift in shifts.items())
    ]
    warning = f"Under {', '.join(lost)} the fit failed or gave only limits, so some systematic errors are unknown."
    update = {
        "systematics": errors,
        "peaks": {name: marked(peak, f"peak_{name}") for name, peak in result.peaks.items()},
        "masses": {name: marked(mass, name) for name, mass in result.masses.items()},
        "edge": result.edge and marked(result.edge, "edge"),
        "warnings": [warning, *result.warnings] if lost else result.warnings,
    }
    return result.model_copy(update=update)


def _edge_record(procedure: Procedure, measurement: Measurement) -> EdgeRecord | None:
    edge, fit = measurement.edge, measurement.edge_fit
    if not np.isfinite(edge.value[0]):
        return None
    return EdgeRecord(
        **dict(value_of(edge.value[0], edge.error[0])),
        source="measured" if fit else "given",
        constrains=bool(measurement.cascade and measurement.cascade.constrained[0]),
        resolution=fit.resolution[0] if fit else None,
        curve=edge_curve(fit) if fit else None,
    )


def _pair_curve(stored: Binned, key: str) -> Curve:
    end = int(stored.nearest(1.15 * stored.quantiles(np.array([0.995]))[0, 0]))
    step = max(round(end / _PAIR_MASS_BINS), 1)
    return plain_curve(stored.rebinned(stored.edges[: max(end, 1) + 1 : step]), LABELS[key])

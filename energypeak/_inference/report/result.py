"""One measurement → its `Result`."""

from typing import Any, TypeVar

import numpy as np

from energypeak._config.chain import Chain
from energypeak._inference.errors.parts import error_shares
from energypeak._inference.fits.chain_record import cascade_record, mass_records
from energypeak._inference.fits.estimates import CHI2_95
from energypeak._inference.fits.method import Procedure
from energypeak._inference.fits.observables import Observables
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.report.fit_records import edge_curve, fit_record, plain_curve
from energypeak._inference.report.notices.quality import failures, warnings
from energypeak._inference.steps import Measurement, at_level, edge_of, peak_estimates
from energypeak._physics.solving import assumed_by
from energypeak._results.binned import Binned
from energypeak._results.curves import Curve
from energypeak._results.result import EdgeRecord, FitRecord, Result, Signal, Uncalibrated
from energypeak._results.solutions import all_solutions, finite, finite_matrix, value_of
from energypeak._results.spectra import LABELS
from energypeak._results.values import Mass, Value

Quantity = TypeVar("Quantity", bound=Value)

_PAIR_MASS_BINS = 70
_NOTHING = Mass(value=None, error=None)


def result_of(procedure: Procedure, fit_input: FitInput, measurement: Measurement, **provenance: Any) -> Result:
    analysis, chain, observables = procedure.analysis, procedure.analysis.chain, measurement.observables
    wide = at_level(procedure, measurement, CHI2_95)
    shares = error_shares(procedure, measurement, fit_input.observed)
    masses = mass_records(measurement.masses, wide.masses)
    if chain.solve != "known":  # a mass that was only assumed to vanish is not bounded
        masses = {name: masses.get(name, _NOTHING) for name in chain.particles}
    peaks, edge = _peak_records(observables, wide.observables, chain), _edge_record(procedure, measurement)
    raw = Uncalibrated(
        peaks=_peak_records(measurement.raw, wide.raw, chain),
        masses=masses | mass_records(measurement.raw_masses, wide.raw_masses),
        edge=value_of(measurement.edge.value[0], measurement.edge.error[0]) if edge and edge.calibrated else None,
    )
    has_edge = bool(np.isfinite(observables.values[0, -1]))
    names = [*(f"peak_{particle}" for particle in chain.decaying), *(["edge"] if has_edge else [])]
    result = Result(
        **provenance,
        settings=analysis.model_dump(mode="json"),
        valid=bool(measurement.ok[0]),
        peaks={name: _with_parts(peak, shares.get(f"peak_{name}")) for name, peak in peaks.items()},
        edge=edge and _with_parts(edge, shares.get("edge")),
        masses={name: _with_parts(mass, shares.get(name)) for name, mass in masses.items()},
        assumed=dict(assumed_by(chain.solve, chain)),
        raw=raw if procedure.calibration else None,
        observables=names,
        covariance=finite_matrix(observables.covariance[0, : len(names), : len(names)]),
        solutions=all_solutions(observables.values[0], observables.quoted.covariance[0], chain)
        if measurement.ok[0]
        else [],
        fits={name: _fit_record(procedure, fit_input, measurement, name) for name in procedure.fits},
        cascade=cascade_record(procedure, measurement, raw.masses) if measurement.has_signal[0] else None,
        pair_masses={
            key: _pair_curve(fit_input.observed[key], key)
            for key in ("dijet_mass", "edge_mass")
            if key in fit_input.observed
        },
    )
    if failed := list(failures(result, analysis)):
        result = _without_masses(result, has_signal=bool(measurement.has_signal[0]))
    found = warnings(result, procedure, fit_input, measurement)
    return result.model_copy(update={"warnings": [*failed, *found, *result.warnings]})


def _without_masses(result: Result, *, has_signal: bool) -> Result:
    """With no signal, the peaks and the edge are a fluctuation's, and go too."""
    masses = dict.fromkeys(result.masses, _NOTHING)
    update: dict[str, Any] = {"valid": False, "masses": masses, "solutions": [], "cascade": None}
    update["raw"] = result.raw and result.raw.model_copy(update={"masses": masses})
    if not has_signal:
        update |= {"peaks": dict.fromkeys(result.peaks, _NOTHING), "raw": None, "observables": [], "covariance": []}
        update["edge"] = result.edge if result.edge and result.edge.source == "given" else None
    return result.model_copy(update=update)


def _peak_records(observables: Observables, wide: Observables, chain: Chain) -> dict[str, Mass]:
    return mass_records(peak_estimates(observables, chain.decaying, 1.0), peak_estimates(wide, chain.decaying, CHI2_95))


def _with_parts(quantity: Quantity, shares: dict[str, float] | None) -> Quantity:
    if not (shares and quantity.error):
        return quantity
    return quantity.model_copy(update={"error_parts": {part: share * quantity.error for part, share in shares.items()}})


def _fit_record(procedure: Procedure, fit_input: FitInput, measurement: Measurement, name: str) -> FitRecord:
    setup, analysis = procedure.fits[name], procedure.analysis
    record = fit_record(setup, measurement.fits[name], fit_input.observed[setup.spectrum], analysis.chain.decaying)
    if not setup.background:
        return record
    evidence, threshold = measurement.significances[name], analysis.background.min_significance
    signal = Signal(
        significance=evidence.anywhere[0],
        local_significance=evidence.local[0],
        threshold=threshold,
        found=(found := bool(evidence.anywhere[0] >= threshold)),
        entries_limit=None if found else finite(evidence.entries_limit[0]),
    )
    return record.model_copy(update={"signal": signal, "background_shape": setup.background.form.kind})


def _edge_record(procedure: Procedure, measurement: Measurement) -> EdgeRecord | None:
    (value, error), fit = edge_of(measurement), measurement.edge_fit
    if not np.isfinite(value[0]):
        return None
    return EdgeRecord(
        **dict(value_of(value[0], error[0])),
        source="measured" if fit else "given",
        constrains=bool(measurement.cascade and measurement.cascade.constrained[0]),
        calibrated=bool(procedure.calibration and "edge" in procedure.calibration.lines and not measurement.cascade),
        resolution=fit.resolution[0] if fit else None,
        curve=edge_curve(fit) if fit else None,
    )


def _pair_curve(stored: Binned, key: str) -> Curve:
    end = int(stored.nearest(1.15 * stored.quantiles(np.array([0.995]))[0, 0]))
    step = max(round(end / _PAIR_MASS_BINS), 1)
    return plain_curve(stored.rebinned(stored.edges[: max(end, 1) + 1 : step]), LABELS[key])

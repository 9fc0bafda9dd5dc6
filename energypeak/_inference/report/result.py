"""The findings of one measurement, written down as its `Result`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.intervals import Answer
from energypeak._inference.report.findings import Findings
from energypeak._inference.report.fit_records import edge_curve, fit_record, signal_record
from energypeak._inference.report.notices.registry import notices_of
from energypeak._inference.report.quoting import quoted, with_wider_limits
from energypeak._physics.solving import assumed_by
from energypeak._results.binned import Binned
from energypeak._results.curves import Curve
from energypeak._results.notices import Notice, texts_of
from energypeak._results.result import EdgeRecord, FitRecord, Result, Uncalibrated
from energypeak._results.solutions import all_solutions, finite_matrix, value_of
from energypeak._results.spectra import axis_label
from energypeak._results.unstored import Unstored
from energypeak._results.values import Mass

_PAIR_MASSES = ("dijet_mass", "edge_mass")
_PAIR_MASS_BINS = 70
_NOTHING = Mass(value=None, error=None)


def result_of(findings: Findings, about_input: Sequence[Notice] = (), **provenance: Any) -> Result:
    """`provenance` has the fields that say what was fitted. The notices `about_input` follow the fit's own."""
    result = _records(findings, provenance)
    if not findings.has_signal:
        result = _without_peaks(result)
    notices = [*notices_of(result, findings), *about_input]
    result = result.model_copy(update={"notices": notices, "warnings": texts_of(notices)})
    result._live = Unstored(findings.fit.zfit_result)
    return result


def _records(findings: Findings, provenance: dict[str, Any]) -> Result:
    fit = findings.fit
    budget = findings.budget
    answer = findings.intervals.answer
    observables = answer.observables
    valid = bool(fit.ok[0])
    edge = _edge_record(fit)
    names = list(fit.observable_names if np.isfinite(observables.values[0, -1]) else fit.peak_names)
    masses = {name: quoted(mass, name, budget) for name, mass in _masses(fit, answer).items()}
    return Result(
        **provenance,
        settings=fit.method.analysis.model_dump(mode="json"),
        valid=valid,
        fitter=fit.method.analysis.fitter,
        peaks={name: quoted(peak, f"peak_{name}", budget) for name, peak in answer.peaks.items()},
        edge=edge and quoted(edge, "edge", budget),
        masses={name: with_wider_limits(mass) for name, mass in masses.items()},
        assumed=dict(assumed_by(fit.chain.solve, fit.chain)),
        raw=_uncalibrated(fit, findings.intervals.raw, edge) if fit.lines else None,
        observables=names,
        covariance=finite_matrix(observables.covariance[0, : len(names), : len(names)]),
        solutions=all_solutions(observables.values[0], observables.quoted_covariance[0], fit.chain) if valid else [],
        fits={name: _fit_record(findings, name) for name in fit.method.models},
        cascade=findings.intervals.chain,
        systematics=budget.systematics,
        pair_masses={key: _pair_curve(fit.observed[key], key) for key in _PAIR_MASSES if key in fit.observed},
        hypothesis=findings.check,
        assumption_shifts=budget.assumption_shifts,
    )


def _masses(fit: Fit, answer: Answer) -> dict[str, Mass]:
    """A mass that was only assumed to vanish is listed, as one that is not bounded."""
    names = answer.masses if fit.chain.solve in ("known", "none") else fit.chain.particles
    return {name: answer.masses.get(name, _NOTHING) for name in names}


def _uncalibrated(fit: Fit, raw: Answer, edge: EdgeRecord | None) -> Uncalibrated:
    raw_edge = value_of(fit.edge.value[0], fit.edge.error[0]) if edge and edge.calibrated else None
    return Uncalibrated(peaks=raw.peaks, masses=_masses(fit, raw), edge=raw_edge)


def _without_peaks(result: Result) -> Result:
    """With no signal, the peaks and a measured edge are a fluctuation's."""
    update: dict[str, Any] = {
        "peaks": dict.fromkeys(result.peaks, _NOTHING),
        "edge": result.edge if result.edge and result.edge.source == "given" else None,
        "raw": None,
        "observables": [],
        "covariance": [],
    }
    return result.model_copy(update=update)


def _fit_record(findings: Findings, name: str) -> FitRecord:
    fit = findings.fit
    model = fit.method.models[name]
    evidence = findings.significances.get(name)
    signal = signal_record(evidence, fit.method.analysis.background.min_significance) if evidence else None
    return fit_record(model, fit.minima[name], fit.observed, signal)


def _edge_record(fit: Fit) -> EdgeRecord | None:
    edge = fit.reported_edge()
    if not np.isfinite(edge.value[0, 0]):
        return None
    measured = fit.edge.fit
    return EdgeRecord(
        **dict(value_of(edge.value[0, 0], edge.error[0, 0])),
        source="measured" if measured else "given",
        constrains=bool(fit.edge.constrains[0]),
        calibrated=bool(fit.lines and "edge" in fit.lines.lines and not fit.implies_edge),
        resolution=measured.resolution[0] if measured else None,
        curve=edge_curve(measured) if measured else None,
    )


def _pair_curve(stored: Binned, key: str) -> Curve:
    """Up to a little beyond the last pair masses."""
    last = stored.quantiles(np.array([0.995]))[0, 0]
    end = max(int(stored.nearest(1.15 * last)), 1)
    step = max(round(end / _PAIR_MASS_BINS), 1)
    return Curve._of(stored.rebinned(stored.edges[: end + 1 : step]), axis_label(key))

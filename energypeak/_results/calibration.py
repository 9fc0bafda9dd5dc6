"""A calibration: a linear map from true observables to fitted ones, and its inverse."""

from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.response_use import check_response_use
from energypeak._config.validation import differences
from energypeak._errors import InputError
from energypeak._io.display import Section, number, plus_minus
from energypeak._results.documents import Document, Record
from energypeak._results.names import quantity_name
from energypeak._results.response import LearntResponse


class Line(Record):
    """fitted = offset + slope × (true − pivot), plus such a term for each other observable in `cross_slopes`."""

    column: int
    pivot: float
    offset: float
    slope: float
    cross_slopes: dict[str, float]
    offset_error: float
    slope_error: float
    range: tuple[float, float]  # of the true values


class Closure(Record):
    """A quantity of one sample, calibrated on the others."""

    truth: float
    value: float | None
    error: float | None


class CalibrationPoint(Record):
    masses: tuple[float, ...]
    true: dict[str, float]
    fitted: dict[str, float]
    errors: dict[str, float]
    left_out: dict[str, Closure]


class Calibration(Document):
    """How the detector and the selection move the peaks. `calibrate` returns it, and `calibration.json` holds it.

    It holds either straight lines through samples of known masses, or a detector's response. Energies are in GeV.

    Attributes:
        lines: For each observable, the `offset` and `slope` that give its fitted value from its true one.
        covariance: The covariance of each line's offset and of its slope on every observable, in order.
        scatter: The samples' covariance about the lines, beyond their own errors.
        chi2: The χ² of the lines, before that scatter is added.
        ndf: Its degrees of freedom.
        points: Each sample's true and fitted observables, and how it comes out when calibrated on the others.
        massive_shapes: Whether the fitted shapes held the visible particles' masses.
        response: The learnt response, in place of all the above.
        window: The fraction by which the ends of the windows were moved.
        moved_lines: The lines for each such moved window.
    """

    lines: dict[str, Line]
    covariance: list[list[float]]  # of each line's offset and its slope on every observable, in order
    scatter: list[list[float]]  # the covariance of samples about the lines, beyond their own errors
    chi2: float
    ndf: int
    points: dict[str, CalibrationPoint]
    massive_shapes: bool = False  # whether its peaks were fitted with the visible masses in their shapes
    response: LearntResponse | None = None  # the other kind of calibration, with which the lines are empty
    window: float | None = None  # the fraction by which each end of the windows was moved for `moved_lines`
    moved_lines: dict[str, dict[str, Line]] = {}

    def _for_variation(self, name: str, window: float | None) -> "Calibration":
        """A fit in another window has a calibration of its own."""
        if name not in self.moved_lines or window != self.window:
            return self
        return self.model_copy(update={"lines": self.moved_lines[name]})

    def _apply(self, values: Array, covariance: Array, pulls: Array | None = None) -> tuple[Array, Array]:
        """Calibrated observables. With standard normal `pulls` (row, line), each row gets its own draw of the lines."""
        columns = np.array([line.column for line in self.lines.values()])
        pivot, offset = np.array([(line.pivot, line.offset) for line in self.lines.values()]).T
        inverse, measured = np.linalg.inv(self._slopes()), values[:, columns]
        # Only an edge that is measured apart can be missing, and no other line depends on that.
        distance = np.nan_to_num(measured - offset) @ inverse.T
        design = line_design(distance)
        own = design @ np.array(self.covariance) @ design.transpose(0, 2, 1) + np.array(self.scatter)
        if pulls is not None:
            distance += np.einsum("rpq,rq->rp", np.linalg.cholesky(own), pulls) @ inverse.T
        values, covariance, jacobian = values.copy(), np.nan_to_num(covariance), np.eye(values.shape[1])
        values[:, columns] = np.where(np.isnan(measured), np.nan, pivot + distance)
        jacobian[np.ix_(columns, columns)] = inverse
        covariance[:, columns[:, None], columns] += own
        return values, jacobian @ covariance @ jacobian.T

    def _slopes(self) -> Array:
        """(fitted, true)."""
        rows = [line.cross_slopes | {name: line.slope} for name, line in self.lines.items()]
        return np.array([[row.get(name, 0.0) for name in self.lines] for row in rows])

    def _check(self, analysis: Analysis, source: str) -> None:
        made_with = Analysis.model_validate(self.settings)
        if self.response:
            check_response_use(analysis, made_with, source)
            return
        wanted = _calibrated_settings(with_fits_of_lines(analysis, self))
        changed = differences(wanted, _calibrated_settings(with_fits_of_lines(made_with, None)))
        if changed:
            raise InputError(
                f"{source}: this calibration was made with other cuts or another fit ({changed}). "
                "Calibrate again with this analysis."
            )

    def _sections(self) -> list[Section]:
        if self.response:
            return [Section.notes("Warnings", self.warnings), *self.response._sections()]
        lines = [
            (
                quantity_name(name, self.settings),
                f"{plus_minus(line.offset, line.offset_error)} at {line.pivot:.1f}",
                plus_minus(line.slope, line.slope_error),
                "{:.1f} to {:.1f}".format(*line.range),
            )
            for name, line in self.lines.items()
        ]
        closure = [
            (
                sample,
                quantity_name(name, self.settings),
                f"{item.truth:.2f}",
                plus_minus(item.value, item.error),
                number((item.value - item.truth) / item.error if item.value and item.error else None, "+.1f"),
            )
            for sample, point in self.points.items()
            for name, item in point.left_out.items()
        ]
        title = f"Calibration [GeV] (χ²/ndf {self.chi2:.1f}/{self.ndf})"
        return [
            Section.notes("Warnings", self.warnings),
            Section(title, ("observable", "fitted value", "slope", "true range"), lines),
            Section("Leave-one-out closure [GeV]", ("sample", "quantity", "true", "calibrated", "pull"), closure),
        ]


def line_design(distance: Array) -> Array:
    """The derivative (row, observable, parameter) of the lines by their offsets and slopes."""
    return np.kron(np.eye(distance.shape[1]), np.column_stack([np.ones(len(distance)), distance])[:, None, :])


def with_fits_of_lines(analysis: Analysis, calibration: Calibration | None) -> Analysis:
    """The analysis with the shapes that this calibration's lines belong to; without one, those to make lines with."""
    made_with = Analysis.model_validate(calibration.settings).fits if calibration else {}
    fits = {name: fit.under_lines(made_with.get(name)) for name, fit in analysis.fits.items()}
    return analysis.model_copy(update={"fits": fits})


def _calibrated_settings(analysis: Analysis) -> dict[str, Any]:
    """Everything that moves a fitted observable."""
    fitting = analysis.model_dump(mode="json", include={"fits": True, "edge": {"use"}})
    fitting["edge"]["given"] = analysis.edge.value is not None
    selection = analysis._selection()
    selection["chain"] |= {
        "particles": list(analysis.chain.particles),
        "visible_masses": list(analysis.chain.emitted_masses),
        "polarisation": analysis.chain.assumed_polarisation,
    }
    del selection["tagging"]["seed"]
    return selection | fitting | _background_settings(analysis)


def _background_settings(analysis: Analysis) -> dict[str, Any]:
    """How firmly an estimate is held, and how freely its smooth shape bends, change errors and not what is read."""
    background = analysis.background
    regions = {background.control, *(background.abcd or ())} - {None}
    method = {
        "mode": background.mode if background.mode in ("free", "none") else "estimated",
        "shape": background.shape if background.shape == "template" else "smooth",
        "control": background.control,
        "abcd": background.abcd and list(background.abcd),
    }
    used = {name: region.model_dump(mode="json") for name, region in analysis.regions.items() if name in regions}
    return {"background": method, "regions": used}

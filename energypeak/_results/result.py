"""The result of a fit. It carries its curves, so that figures need no zfit."""

from typing import Any, Literal

from pydantic import PrivateAttr

from energypeak._io.display import Section
from energypeak._results.cascade import CascadeRecord
from energypeak._results.curves import Curve
from energypeak._results.documents import Document, Record
from energypeak._results.hypothesis import HypothesisCheck
from energypeak._results.notices import Notice
from energypeak._results.result_text import result_sections
from energypeak._results.unstored import Unstored
from energypeak._results.values import Mass, Value


class Quality(Record):
    converged: bool
    chi2: float | None
    ndf: int
    p_value: float | None
    parameters: dict[str, Value]
    covariance: list[list[float | None]]
    at_limit: list[str]


class Signal(Record):
    """The evidence for a peak over the background, allowing for its free position and width."""

    significance: float
    local_significance: float
    threshold: float
    found: bool
    entries_limit: float | None  # at 95%, on a peak's entries in the window; only if none is found


class FitRecord(Quality):
    shape: str
    window: tuple[float, float]
    effective_entries: float
    curve: Curve
    slices: dict[str, Curve] = {}  # by their range of |η|, if the fit has them
    control: Curve | None = None
    background_entries: Value | None = None  # the estimate that went into the fit
    background_fit: Quality | None = None
    background_shape: str | None = None  # the one that was used
    signal: Signal | None = None  # if the fit has a background


class EdgeRecord(Value):
    source: Literal["measured", "given"]
    constrains: bool
    calibrated: bool = False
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


class Uncalibrated(Record):
    peaks: dict[str, Mass]
    masses: dict[str, Mass]
    edge: Value | None = None


class Shift(Record):
    """How a source moves a quantity: in each of its variations, and the largest of them."""

    variations: dict[str, float | None]
    error: float | None
    noise: float | None = None  # the statistical noise of the largest, where it is known


class SourceGroup(Record):
    """Sources whose variations are combined into one error, which the total takes in place of theirs."""

    members: list[str]
    how: str
    errors: dict[str, float | None]


class Total(Record):
    statistical: float | None
    systematic: float | None


class SystematicErrors(Record):
    sources: dict[str, dict[str, Shift]]
    totals: dict[str, Total]
    groups: dict[str, SourceGroup] = {}


class Result(Document):
    """The outcome of a measurement. `peak`, `fit` and `measure` return it, and `result.json` holds it.

    Energies and masses are in GeV. The manual's page "Outputs" describes the nested records field by field.

    Attributes:
        valid: False if a fit failed or found no significant signal. There are then no masses.
        notices: The `warnings`, each as a `Notice` with a code that a program can test for.
        fitter: `"zfit"` if zfit confirmed the minimum, or `"batched"` if it was not asked to.
        fitted: The names of the datasets that were added up and fitted.
        peaks: For each decaying particle, the energy of its visible daughter in its rest frame, as a `Mass`.
        edge: The largest mass that the two visible particles of a chain can have together, if one was found or given.
        masses: Each particle's `Mass`. Like the peaks, they are calibrated if a calibration was given.
        assumed: The masses that were taken as known.
        true_masses: Those of the simulated signal, for comparison. The fit never sees them.
        raw: With a calibration's lines, the `peaks`, `masses` and `edge` before it.
        observables: The names of the peaks and of the edge, in the order of `covariance`.
        covariance: Their covariance in GeV², without systematic errors.
        solutions: The masses by each way of solving for them, for each assignment of the peaks to the decays.
        fits: By name, each fit's window, quality, parameters and `Curve`.
        cascade: For a fit of a whole chain, the masses' profiles and contours, and the other order of the peaks.
        systematics: The shifts by source of systematic error, their groups, and the totals.
        pair_masses: The histograms of the visible pairs' masses.
        hypothesis: The `HypothesisCheck` of the assumed decay.
        assumption_shifts: How far another polarisation or matrix element would move each value. No error holds this.
        luminosity: The luminosity that the fitted datasets stand for, in 1/fb, if it is known.
        simulated: Whether they are all simulation, if that is known.
        blind: Whether the values carry secret offsets.
    """

    valid: bool
    notices: list[Notice] = []
    fitter: Literal["zfit", "batched"] = "zfit"
    fitted: list[str]
    peaks: dict[str, Mass]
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
    hypothesis: HypothesisCheck | None = None
    assumption_shifts: dict[str, dict[str, float | None]] = {}
    luminosity: float | None = None
    simulated: bool | None = None
    blind: bool = False

    _live: Unstored = PrivateAttr(default_factory=Unstored)

    @property
    def zfit_result(self) -> Any:
        """zfit's `FitResult`, from which the minimum and its covariance come.

        It is `None` in a result that was loaded from a file, that failed, or that the batched fitter made alone.
        """
        return self._live.thing

    def _sections(self) -> list[Section]:
        return result_sections(self)

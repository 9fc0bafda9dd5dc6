"""The correction by a calibration's lines, which map fitted observables to true ones."""

from collections.abc import Iterator
from dataclasses import replace

from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Corrected, Correction
from energypeak._inference.corrections.expansion import with_kernels
from energypeak._inference.models.boosts import Freedom
from energypeak._inference.models.spectrum import Measured, SpectrumModel
from energypeak._results.calibration import Calibration, with_fits_of_lines
from energypeak._results.notices import Notice, NoticeKind, Settings
from energypeak._thresholds import CALIBRATION_MARGIN
from energypeak.zfit_models._kernels import KernelSource

_TYPICAL_ENTRIES = 10_000  # free boosts under lines get the freedom of such a sample

EXTRAPOLATED = NoticeKind(
    "calibration_extrapolated",
    "The {quantity:quantity}, {value:.1f} GeV, lies outside the calibration's range, {low:.1f} to {high:.1f} GeV, so "
    "it is extrapolated. Calibrate with masses nearer to this result.",
)
NO_MOVED_LINES = NoticeKind(
    "calibration_lacks_windows",
    "The calibration has no lines for these moved windows, so their systematic errors count a shift that it would "
    "remove. Calibrate again with this systematics.window.",
)
ABOUT_CALIBRATION = NoticeKind("calibration", "Calibration: {remark}", public=("remark",))


class LineCorrection(Correction):
    """Lines on top of an `inner` correction. While the lines are still being made, the calibration is None."""

    covers_detector = True

    def __init__(self, inner: Correction, calibration: Calibration | None) -> None:
        super().__init__(with_fits_of_lines(inner.analysis, calibration))
        self._inner = inner
        self._calibration = calibration
        self.window_margin = inner.window_margin
        self.assumes_production = inner.assumes_production

    @property
    def kernels(self) -> KernelSource | None:
        return self._inner.kernels

    @property
    def lines(self) -> Calibration | None:
        return self._calibration

    def prepared(self, model: SpectrumModel, measured: Measured) -> SpectrumModel:
        """Lines need the same fit of every sample, so nothing about the shape is left to the sample."""
        if self._calibration and not self._calibration.massive_shapes:  # they correct for the massless shape already
            model = replace(model, massive=False)
        if model.settings.has_free_boosts:
            freedom = Freedom.for_sample(_TYPICAL_ENTRIES, whole_chain=model.holds_masses)
            model = replace(model, freedom=freedom)
        return with_kernels(model, measured, self.kernels)

    def for_analysis(self, analysis: Analysis) -> Correction:
        return LineCorrection(self._inner.for_analysis(analysis), self._calibration)

    def alternatives(self) -> Iterator[tuple[str, Correction]]:
        for name, inner in self._inner.alternatives():
            yield name, LineCorrection(inner, self._calibration)

    def notices(self, corrected: Corrected, settings: Settings) -> Iterator[Notice]:
        yield from self._inner.notices(corrected, settings)
        if self._calibration is None:
            return
        for name, line in self._calibration.lines.items():
            value = float(corrected.observables[line.column])
            low, high = line.range
            margin = CALIBRATION_MARGIN * (high - low)
            if not low - margin <= value <= high + margin:
                yield EXTRAPOLATED(settings, quantity=name, value=value, low=low, high=high)
        moved_by = self.analysis.systematics.window
        if moved_by and moved_by != self._calibration.window:
            yield NO_MOVED_LINES(settings)
        for remark in self._calibration.warnings:
            yield ABOUT_CALIBRATION(settings, remark=remark)

"""A correction takes a measurement from the energies that are seen to the true ones.

It can act in two places. Its kernels are folded into the model, so that the fit itself gives true values. Its lines
map the fitted values to true ones afterwards.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.expansion import with_kernels
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import Measured, SpectrumModel
from energypeak._results.calibration import Calibration
from energypeak._results.notices import Notice, Settings
from energypeak.zfit_models._kernels import Kernel, KernelSource, Trial
from energypeak.zfit_models._templates import Templates

if TYPE_CHECKING:
    from energypeak._inference.corrections.response.detector import Detector


@dataclass(frozen=True)
class Corrected:
    """Where a correction has been used."""

    observables: Array  # the corrected peaks, then the edge, in GeV
    trial: Trial | None  # the point at which the kernel was made; None without one, or without physical masses


class Correction:
    """The interface of every correction. This class itself corrects nothing, and a subclass overrides what it does."""

    window_margin = 2.0
    """An automatic window starts no lower than this multiple of the pT cut, near which the cut bends the spectrum."""

    covers_detector = False
    """It corrects for all that lies between partons and histograms, so that results need no further calibration."""

    assumes_production = False
    """Its kernels rest on an assumed production of the parents, which `alternatives` varies."""

    accuracy = 0.01
    """How closely quick events at the fitted masses follow the fit, in the logarithms of the peaks and the edge."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis

    @classmethod
    def chosen(cls, analysis: Analysis, calibration: Calibration | None) -> "Correction | None":
        """This correction, if the analysis and the calibration call for it."""
        return cls(analysis)

    @property
    def kernels(self) -> KernelSource | None:
        """The function that makes the kernel at trial masses, if this correction is folded into the model."""
        return None

    @property
    def templates(self) -> Templates | None:
        """The seen spectra themselves, if this correction brings them in place of a kernel."""
        return None

    @property
    def lines(self) -> Calibration | None:
        return None

    @property
    def detector(self) -> "Detector | None":
        """The detector that quick events pass through, if one is known."""
        return None

    @property
    def takes_jets_for_partons(self) -> bool:
        """Whether it assumes that the jets have lost no energy, so that the check of the decay holds them to that."""
        return False

    def for_sample(self, fit_input: FitInput, models: Mapping[str, SpectrumModel]) -> "Correction":
        """The same correction, after it has learnt what it can from the sample itself."""
        return self

    def prepared(self, model: SpectrumModel, measured: Measured) -> SpectrumModel:
        """The model for this sample, with its kernels folded in."""
        model = with_kernels(model, measured, self.kernels)
        freer = model.loosened(measured)
        return with_kernels(freer, measured, self.kernels) if freer else model

    def for_analysis(self, analysis: Analysis) -> "Correction":
        """The same correction for a slightly different decay."""
        return type(self)(analysis)

    def alternatives(self) -> Iterator[tuple[str, "Correction"]]:
        """Named variations of this correction. Each is fitted in full, as a source of systematic error."""
        yield from ()

    def kernel_errors(self, trial: Trial) -> dict[str, list[Kernel]]:
        """By source, kernels that each differ from this trial's by one standard deviation of something independent."""
        return {}

    def transfer_errors(self, observables: Array) -> dict[str, Array]:
        """By source, the fraction by which this correction may have got each of these observables wrong."""
        return {}

    def notices(self, corrected: Corrected, settings: Settings) -> Iterator[Notice]:
        yield from ()

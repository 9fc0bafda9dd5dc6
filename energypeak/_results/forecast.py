"""The errors that a measurement can be expected to have, at each of several masses and luminosities."""

from typing import Literal

from energypeak._io.display import Section, decimals_for, number
from energypeak._results.documents import Document, Record
from energypeak._results.names import label, quantity_name
from energypeak._results.notices import Notice
from energypeak._results.values import Mass


class ForecastPoint(Record):
    """What to expect for one set of masses and one luminosity. Energies and masses are in GeV.

    Attributes:
        masses: The true masses, by particle.
        xsec_fb: The rate that was given for them, in fb.
        luminosity: In 1/fb.
        events: The number of signal events that pass the selection.
        outcome: `"measured"` if every quantity gets a value, `"limits"` if some get only a limit, and `"nothing"` if
            there are too few events, no significant signal or no peak.
        quantities: The fit of the expected spectra, for each `peak_PARTICLE`, the `edge` and each particle's mass.
            An `error` is the one to expect. With the outcome `"nothing"`, this is empty.
    """

    masses: dict[str, float]
    xsec_fb: float
    luminosity: float
    events: float
    outcome: Literal["measured", "limits", "nothing"]
    quantities: dict[str, Mass]


class Forecast(Document):
    """The errors that a measurement can be expected to have. `forecast` returns it, and `forecast.json` holds it.

    Attributes:
        assumptions: Sentences that say what production, detector and background were assumed.
        notices: The `warnings`, each with a code that a program can test for.
        points: One for each set of masses at each luminosity. The luminosity changes fastest.
    """

    assumptions: list[str]
    notices: list[Notice] = []
    points: list[ForecastPoint]

    @property
    def _shown(self) -> list[str]:
        """The masses that are measured or, if there are none, the peaks."""
        names = dict.fromkeys(name for point in self.points for name in point.quantities)
        return [name for name in names if name in self.points[0].masses] or list(names)

    def _sections(self) -> list[Section]:
        particles = [label(name, self.settings) for name in self.points[0].masses]
        errors = [f"σ({quantity_name(name, self.settings)})" for name in self._shown]
        header = (*particles, "fb⁻¹", "events", *(errors or ["error"]))
        return [
            Section.notes("Warnings", self.warnings),
            Section("Expected statistical errors [GeV]", header, [self._row(point) for point in self.points]),
            Section.notes("This assumes", self.assumptions),
        ]

    def _row(self, point: ForecastPoint) -> list[str]:
        given = [f"{value:g}" for value in (*point.masses.values(), point.luminosity)]
        errors = [_error_text(point.quantities.get(name)) for name in self._shown]
        return [*given, f"{point.events:.0f}", *(errors or [_error_text(None)])]


def _error_text(quantity: Mass | None) -> str:
    if quantity is None:
        return "no measurement"
    if quantity.value is None:
        return quantity._text()
    return number(quantity.error, f".{decimals_for(quantity.error)}f")

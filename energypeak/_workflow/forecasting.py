"""The public function that says what errors to expect, by fitting the expected spectra themselves."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import NONE, NUMBER, PATH, check_types
from energypeak._errors import InputError
from energypeak._inference.corrections.registry import correction_for
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.steps import build_method, measure_batch
from energypeak._io.outputs import replacing_outputs
from energypeak._io.storage import PathLike, output_directory
from energypeak._progress import progress_bar
from energypeak._results.binned import Binned
from energypeak._results.calibration import Calibration
from energypeak._results.forecast import Forecast, ForecastPoint
from energypeak._results.notices import Notice, NoticeKind, Settings, texts_of
from energypeak._results.values import Mass
from energypeak._simulation.production import MEAN_BOOSTS, HadronCollider, LeptonCollider
from energypeak._thresholds import CHI2_68, CHI2_95, FEWEST_ENTRIES, FORECAST_BIAS, FORECAST_QUICK_EVENTS
from energypeak._workflow.datasets import true_quantities, with_pairs
from energypeak._workflow.expected_spectra import ExpectedSignal, expected_signal
from energypeak._workflow.inputs import SpectraLike, as_calibration, as_spectra
from energypeak._workflow.mass_points import MassPoint, mass_points, numbers_of
from energypeak._workflow.toy_parent import added, scaled, with_unit_weights

_QUICK_EVENTS = 2**17

IMPOSSIBLE_POINTS = NoticeKind(
    "impossible_points", "{count} of the grid's points are left out, since their masses do not allow the decay."
)
HOOK_NOT_RUN = NoticeKind(
    "hook_not_run",
    "The analysis's hook is not run on a forecast's events. Put the efficiency of its cuts into the rate. If they bend "
    "the spectrum, run `toys` on a simulated sample instead.",
)
FEW_QUICK_EVENTS = NoticeKind(
    "few_quick_events",
    "At {count} of the masses, the first being {masses} GeV, the cuts keep so few of the forecast's own events that "
    "its errors are rough. Loosen the cuts, or run `toys` on a large sample.",
)
BIASED = NoticeKind(
    "forecast_biased",
    "At {count} of the points the fit misses the truth by more than its error: at {masses} GeV and {luminosity:g} "
    "fb⁻¹, the {quantity:quantity} is off by {bias:.3g} GeV. The cuts or the detector do that. Loosen the cuts, or "
    "plan for a calibration and its errors.",
)


def forecast(
    analysis: PathLike | Analysis,
    masses: Any,
    *,
    xsec_fb: Any,
    lumi: Any = None,
    mean_boost: float | None = None,
    background: "SpectraLike | None" = None,
    calibration: PathLike | Calibration | None = None,
    out: PathLike | None = None,
) -> Forecast:
    """Say what statistical errors a measurement can be expected to have, with no event files.

    >>> expected = forecast("photon", [400], xsec_fb=20, lumi=[30, 3000])
    >>> few, many = (point.quantities["neutralino"].error for point in expected.points)
    >>> many < few / 4
    True

    Args:
        analysis: A preset's name, the path of a TOML file, or an `Analysis`.
        masses: In GeV, for each particle of the chain: as a list with the heaviest first, or as a dict by name. A
            known mass may be left out. Give a particle a list of masses to make a grid.
        xsec_fb: The cross-section in fb, times the branching ratios and any efficiency that the analysis does not
            state. It is one number, or one for each mass of the first particle.
        lumi: One luminosity or several, in 1/fb. The default is the analysis's.
        mean_boost: The parents' mean Lorentz factor at a hadron collider. The default is that of strong pair
            production at 14 TeV.
        background: Spectra that hold backgrounds, or one histogram. Either is taken to be for the luminosity that it
            states, or else the analysis's.
        calibration: A detector's response, from `calibrate` with `response=True`.
        out: A folder, in which to write `forecast.json` and a map for each mass.

    Returns:
        The expected errors at every point. Printing it gives a table, and what was assumed.

    Raises:
        InputError: An argument, a file or a setting is wrong. The message names it, and the remedy.
    """
    check_types(mean_boost=(mean_boost, NUMBER | NONE), out=(out, PATH | NONE))
    analysis = Analysis.load(analysis)
    grid, impossible = mass_points(masses, xsec_fb, analysis.chain)
    if any(fit.shape == "directions" for fit in analysis.fits.values()):
        raise InputError(
            'fits: shape = "directions" has the events of its reference, so it needs no forecast. Run `energypeak '
            "toys` on those, with --lumi."
        )
    if lumi is None and analysis.luminosity is None:
        raise InputError("lumi: the analysis has no luminosity. Give one, in inverse femtobarns.")
    luminosities = numbers_of(analysis.luminosity if lumi is None else lumi, "lumi")
    setting = _Setting(
        analysis, _production(analysis, mean_boost), _background(background, analysis), _response(calibration, analysis)
    )
    directory = None if out is None else output_directory(out)

    points: list[ForecastPoint] = []
    rough: list[MassPoint] = []
    with progress_bar("Forecast", len(grid)) as advance, np.errstate(all="ignore"):
        for point in grid:
            signal = setting.signal_at(point.masses)
            points += [setting.expected(point, signal, luminosity) for luminosity in luminosities]
            if signal.quick_events < FORECAST_QUICK_EVENTS and points[-1].quantities:
                rough.append(point)
            advance(1)

    settings = analysis.model_dump(mode="json")
    notices = [*_of_the_inputs(analysis, impossible, rough, settings), *_of_biases(points, analysis, settings)]
    result = Forecast(
        settings=settings,
        inputs=[str(given) for given in (background, calibration) if PATH.accepts(given)],
        assumptions=setting.assumptions,
        points=points,
        notices=notices,
        warnings=texts_of(notices),
    )
    if directory:
        from energypeak.plots._forecast import forecast_drawings

        with replacing_outputs(directory, "forecast") as folder:
            result.save(folder / "forecast.json")
            for drawing in forecast_drawings(result):
                drawing.save(folder)
    return result


@dataclass(frozen=True)
class _Setting:
    """All that a forecast's points have in common."""

    analysis: Analysis
    production: HadronCollider | LeptonCollider
    background: dict[str, Binned]  # in 1/fb of data
    response: Calibration | None

    @property
    def assumptions(self) -> list[str]:
        detector = "Energies are measured exactly." if self.response is None else "The detector is the response's."
        background = "The background is as given." if self.background else "There is no background."
        return [
            self.production.words,
            "An event holds nothing but the decays, which follow phase space. Cuts on any other particle are passed.",
            f"{detector} {background} No systematic error is included.",
        ]

    def signal_at(self, masses: tuple[float, ...]) -> ExpectedSignal:
        parents = self.production.parents(masses[0], _QUICK_EVENTS)
        detector = correction_for(self.analysis, self.response).detector
        bins = {key: histogram.edges for key, histogram in self.background.items()}
        return expected_signal(parents, masses, self.analysis, detector, bins)

    def expected(self, point: MassPoint, signal: ExpectedSignal, luminosity: float) -> ForecastPoint:
        masses = dict(zip(self.analysis.chain.particles, point.masses, strict=True))
        produced = point.xsec_fb * luminosity
        events = produced * signal.selected
        could_be_fitted = events * len(self.analysis.chain.emitted) * self.analysis.chain.parents >= FEWEST_ENTRIES
        quantities = self._fitted(masses, scaled(signal.histograms, produced), luminosity) if could_be_fitted else {}
        has_limits = any(quantity.value is None for quantity in quantities.values())
        return ForecastPoint(
            masses=masses,
            xsec_fb=point.xsec_fb,
            luminosity=luminosity,
            events=events,
            outcome="limits" if has_limits else "measured" if quantities else "nothing",
            quantities=quantities,
        )

    def _fitted(self, masses: dict[str, float], signal: dict[str, Binned], luminosity: float) -> dict[str, Mass]:
        """Whatever mass the analysis takes as known has its true value. A failed fit gives no quantities."""
        chain = self.analysis.chain
        known = {name: masses[name] for name in chain.known}
        analysis = self.analysis.model_copy(update={"chain": chain.model_copy(update={"known": known})})
        if any(chain.spectrum_of(particle) not in signal for particle in chain.decaying):
            return {}
        background = scaled({key: self.background[key] for key in signal if key in self.background}, luminosity)
        fit_input = FitInput(with_unit_weights(added(signal, background)), background)
        method = build_method(fit_input, correction_for(analysis, self.response))
        fit = measure_batch(method, fit_input.observed)
        return fit.quantities(CHI2_68).records(fit.quantities(CHI2_95)) if fit.ok[0] else {}


def _production(analysis: Analysis, mean_boost: float | None) -> HadronCollider | LeptonCollider:
    collision_energy = analysis.chain.collision_energy
    if mean_boost is None:
        return LeptonCollider(collision_energy) if collision_energy else HadronCollider()
    if collision_energy:
        raise InputError("mean_boost: chain.collision_energy sets the boosts already. Leave it out.")
    if not MEAN_BOOSTS[0] <= mean_boost <= MEAN_BOOSTS[1]:
        raise InputError(f"mean_boost is {mean_boost}. Give one from {MEAN_BOOSTS[0]:g} to {MEAN_BOOSTS[1]:g}.")
    return HadronCollider(mean_boost)


def _response(calibration: PathLike | Calibration | None, analysis: Analysis) -> Calibration | None:
    loaded = as_calibration(calibration, analysis)
    if loaded and not loaded.response:
        raise InputError(
            "calibration: its lines do not say what the detector does to a spectrum, and a forecast needs that. Make "
            "it with `energypeak calibrate --response`."
        )
    return loaded


def _background(given: "SpectraLike | None", analysis: Analysis) -> dict[str, Binned]:
    """The background's histograms, for 1/fb. A lone histogram is the background, whatever its role."""
    if analysis.background.control:
        raise InputError("background.control: a forecast does not fill control regions. Remove it.")
    if given is None:
        return {}
    spectra = as_spectra(given, analysis)
    records = {name: record for name, record in spectra.cutflow.datasets.items() if not record.variation_of}
    names = [name for name, record in records.items() if record.role == "background"]
    if not names and (spectra.cutflow.filled or len(records) > 1):
        raise InputError('background: it holds no dataset with the role "background". Give one that role.')
    names = names or list(records)
    luminosity = spectra.cutflow.luminosity_of(names) or analysis.luminosity
    if not luminosity or not all(records[name].normalised for name in names):
        raise InputError(
            "background: the luminosity that it stands for is not known. Set luminosity in the analysis, and give "
            "every simulated background its cross-section."
        )
    histograms = with_pairs(spectra, names)
    for name in map(analysis.chain.spectrum_of, analysis.chain.decaying):
        if name not in histograms:
            raise InputError(f"background: it has no '{name}' histogram. Fill it with this analysis.")
    return scaled(histograms, 1 / luminosity)


def _listed(masses: tuple[float, ...]) -> str:
    return ", ".join(f"{mass:g}" for mass in masses)


def _of_the_inputs(analysis: Analysis, impossible: int, rough: list[MassPoint], settings: Settings) -> Iterator[Notice]:
    if analysis.input.prepare:
        yield HOOK_NOT_RUN(settings)
    if impossible:
        yield IMPOSSIBLE_POINTS(settings, count=impossible)
    if rough:
        yield FEW_QUICK_EVENTS(settings, count=len(rough), masses=_listed(rough[0].masses))


def _of_biases(points: list[ForecastPoint], analysis: Analysis, settings: Settings) -> Iterator[Notice]:
    biased = [(point, found) for point in points if (found := _first_bias(point, analysis))]
    if biased:
        point, (quantity, bias) = biased[0]
        masses = _listed(tuple(point.masses.values()))
        yield BIASED(
            settings, count=len(biased), masses=masses, luminosity=point.luminosity, quantity=quantity, bias=bias
        )


def _first_bias(point: ForecastPoint, analysis: Analysis) -> tuple[str, float] | None:
    """The first peak or mass that is off by more than its error, and than the quick events' noise."""
    truths = true_quantities(point.masses, analysis)
    for name, quantity in point.quantities.items():
        if name == "edge" or quantity.value is None or quantity.error is None:
            continue
        bias = quantity.value - truths[name]
        if abs(bias) > max(quantity.error, FORECAST_BIAS * truths[name]):
            return name, bias
    return None

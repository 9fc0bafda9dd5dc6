"""The intervals of a single fit, found once, as they are stored."""

from dataclasses import dataclass

from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.observables import Observables
from energypeak._results.cascade import CascadeRecord
from energypeak._results.values import Mass
from energypeak._thresholds import CHI2_68, CHI2_95


@dataclass(frozen=True)
class Answer:
    """The peaks and masses by particle, each with its 68% and 95% intervals."""

    observables: Observables
    peaks: dict[str, Mass]
    masses: dict[str, Mass]
    unconverged: list[str]  # the quantities with an end that the profile walker could not settle


@dataclass(frozen=True)
class Intervals:
    answer: Answer
    raw: Answer  # before a calibration's lines
    chain: CascadeRecord | None


def find_intervals(fit: Fit) -> Intervals:
    return Intervals(_answer_of(fit), _answer_of(fit.uncalibrated), fit.chain_record() if fit.ok[0] else None)


def _answer_of(fit: Fit) -> Answer:
    peaks = fit.peaks(CHI2_68).records(fit.peaks(CHI2_95))
    masses = fit.masses(CHI2_68).records(fit.masses(CHI2_95))
    narrow = fit.quantities(CHI2_68)
    converged = narrow.converged[0] & fit.quantities(CHI2_95).converged[0]
    return Answer(
        observables=fit.observables(),
        peaks=dict(zip(fit.chain.decaying, peaks.values(), strict=True)),
        masses=masses,
        unconverged=[name for name, settled in zip(narrow.names, converged, strict=True) if not settled],
    )

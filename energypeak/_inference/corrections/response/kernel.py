"""From the references' tables and a trial's events to the entries that each true energy gives.

They are a parton's chance of a tagged jet of each energy, times the chance that its event is then selected, times a
tilt for what the references show and the trial events miss. The jets of no one parton are shared out on top.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.corrections.response.events import TrialTallies
from energypeak._inference.corrections.response.tables import Outcomes, by_energy, combined, rest, smoothed
from energypeak._inference.corrections.response.tilting import fit_tilt
from energypeak._physics.kinematics import chain_peaks
from energypeak._results.response import COARSE, LOG_ENERGIES, LOG_RATIOS, RATIO_STEPS, TILTED_TERMS, Tuning, tally

_TRIAL_ENTRIES = 1e4  # what the trial events count for, against the stiffness of a tilt


@dataclass(frozen=True)
class Choices:
    """The defaults are the best estimate; each change is one source of error."""

    without: int | None = None  # a group of the references' events
    radiation: float = 1.0  # scales the change of the radiation with the masses
    tilt: float = 1.0
    stray_shift: float = 0.0  # in log E


def selection_terms(peak: float, *, coarse: bool = False) -> Array:
    """(true energy, ratio, term): bounded functions on which a chance of selection can depend.

    The first two depend on the energy alone, and the next three on the ratio alone.
    """
    axes = (values.reshape(-1, COARSE if coarse else 1).mean(axis=1) for values in (LOG_ENERGIES, LOG_RATIOS))
    energy, ratio = np.meshgrid(*axes, indexing="ij", sparse=True)
    s, loss = np.tanh((energy - np.log(peak)) / 1.5), ratio.clip(-1, 0.3)
    # Jets that lose a third of their energy, or gain a quarter, have radiated hard or met another.
    tails = expit((-0.45 - ratio) / 0.12), expit((ratio - 0.2) / 0.05)
    return np.stack(np.broadcast_arrays(s, s**2, loss, *tails, s**3, s**4, loss * s), axis=-1)


def selected_chances(
    references: Sequence[Outcomes], chain: Chain, masses: Sequence[float], trial: TrialTallies, choices: Choices
) -> Array:
    """(decay, true energy, ratio): the chance that a parton's own jet is histogrammed, before the tilt."""
    table = combined(references, masses, choices.without, choices.radiation)
    directions, tagged, selected = (
        rest(values, choices.without) for values in (trial.directions, trial.tagged, trial.selected)
    )
    chances = by_energy(table, directions, chain.emitted_masses)
    for decay, peak in enumerate(chain_peaks(masses, chain.emitted_masses)):
        # Where no trial event passes, the selection is taken to be blind to the energy.
        if (total := selected[decay].sum()) > 0:
            terms, unit = selection_terms(peak, coarse=True), _TRIAL_ENTRIES / total
            tilt = fit_tilt(unit * tagged[decay], terms, unit * np.tensordot(selected[decay], terms), _TRIAL_ENTRIES)
            chances[decay] *= np.exp(tilt.log_norm + selection_terms(peak) @ tilt.coefficients)
    return chances


class KernelMaker:
    def __init__(self, references: Mapping[str, Outcomes], tuning: Tuning, chain: Chain, *, every_tag: bool) -> None:
        """`every_tag` says that an event has as many entries as partons, so that a stray jet stands in for one."""
        self._references, self._tuning, self._chain, self._every_tag = references, tuning, chain, every_tag

    def __call__(self, masses: Sequence[float], trial: TrialTallies, choices: Choices) -> Array:
        """(decay, true energy, seen energy)."""
        chances = selected_chances(list(self._references.values()), self._chain, masses, trial, choices)
        produced = rest(trial.directions, choices.without).sum(axis=2)
        yields = np.einsum("de,der->d", produced, chances)
        tilts = choices.tilt * self._tuning.tilts.values[-1 if choices.without is None else choices.without]
        for decay, peak in enumerate(chain_peaks(masses, self._chain.emitted_masses)):
            chances[decay] *= np.exp(selection_terms(peak)[..., :TILTED_TERMS] @ tilts[decay])
        strays, replaced = self._strays(masses, trial, choices)
        if self._every_tag:
            yields = yields.mean() * (1 + replaced.mean()) / (1 + replaced)
        chances *= (self._tuning.scale * yields / (np.einsum("de,der->d", produced, chances) + 1e-300))[:, None, None]
        decays, true = np.arange(len(chances))[:, None, None], np.arange(len(LOG_ENERGIES))[:, None]
        seen = (true + RATIO_STEPS).clip(0, len(LOG_ENERGIES) - 1)
        own = tally((*chances.shape[:2], len(LOG_ENERGIES)), (decays, true, seen), chances)
        entries: Array = own + own.sum(axis=2, keepdims=True) * strays
        return entries

    def _strays(self, masses: Sequence[float], trial: TrialTallies, choices: Choices) -> tuple[Array, Array]:
        """For each own jet: the spectrum of the others, and for each decay how many stand in for its partons.

        Stray jets keep their spectrum at other masses. Those that any event may have count more as more tags are lost.
        The jets of crowded partons harden with them.
        """
        spectra, replaced, weights = [], [], []
        for name, item in self._references.items():
            tallies, more = item.reference.tallies, item.reference.extra_tags * (trial.odds - self._tuning.odds[name])
            own, strays, crowded = (
                rest(t.values, choices.without) for t in (tallies.seen, tallies.strays, tallies.crowded)
            )
            own = own.sum(axis=1)
            hardening = np.log(sum(chain_peaks(masses, self._chain.emitted_masses)) / item.peaks.sum())
            growth = max(1 + more.mean() * own.sum() / max(strays.sum(), 1.0), 0)
            spectrum = growth * _shifted(strays, 3, choices.stray_shift) + _shifted(crowded, 4, hardening)
            spectra.append(spectrum / own.sum())
            replaced.append(np.maximum(more + (own.sum() + strays.sum() + crowded.sum()) / len(own) / own - 1, 0))
            weights.append(item.closeness(masses) * item.reference.selected_events)
        return np.average(spectra, axis=0, weights=weights), np.average(replaced, axis=0, weights=weights)


def _shifted(spectrum: Array, smoothing: float, shift: float) -> Array:
    return np.interp(LOG_ENERGIES - shift, LOG_ENERGIES, np.maximum(smoothed(spectrum, smoothing, 0), 0))

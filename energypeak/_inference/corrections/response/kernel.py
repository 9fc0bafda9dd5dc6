"""A response's kernel holds the entries that a parton of each true energy gives at each seen energy.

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
from energypeak._inference.corrections.response.tables import JetTable, by_energy, combined, smoothed, summed_groups
from energypeak._inference.corrections.response.tilting import fit_tilt
from energypeak._physics.kinematics import chain_peaks
from energypeak._results.response import COARSE, LOG_ENERGIES, LOG_RATIOS, RATIO_STEPS, TILTED_TERMS, Tuning, tally

_TRIAL_ENTRIES = 1e4  # what the trial events count for, against the stiffness of a tilt


@dataclass(frozen=True)
class Choices:
    """The choices that go into a kernel. The defaults are the best estimate, and each change is a source of error."""

    without: int | None = None  # a group of the references' events that is left out
    radiation: float = 1.0  # scales the change of the radiation with the masses
    tilt: float = 1.0  # scales the tilt
    stray_shift: float = 0.0  # in log E


def selection_terms(peak: float, *, coarse: bool = False) -> Array:
    """Bounded functions (true energy, ratio, term), on which a chance of selection can depend.

    The first two depend on the energy alone, and the next three on the ratio alone.
    """
    merged = COARSE if coarse else 1
    log_energy = LOG_ENERGIES.reshape(-1, merged).mean(axis=1)[:, None]
    log_ratio = LOG_RATIOS.reshape(-1, merged).mean(axis=1)[None, :]
    hardness = np.tanh((log_energy - np.log(peak)) / 1.5)
    loss = log_ratio.clip(-1, 0.3)
    # Jets that lose a third of their energy, or gain a quarter, have radiated hard or met another.
    low_tail = expit((-0.45 - log_ratio) / 0.12)
    high_tail = expit((log_ratio - 0.2) / 0.05)
    terms = (hardness, hardness**2, loss, low_tail, high_tail, hardness**3, hardness**4, loss * hardness)
    return np.stack(np.broadcast_arrays(*terms), axis=-1)


def selected_chances(
    tables: Sequence[JetTable], chain: Chain, masses: Sequence[float], trial: TrialTallies, choices: Choices
) -> Array:
    """The chance (decay, true energy, ratio) that a parton's own jet is histogrammed, before the tilt."""
    directions = summed_groups(trial.directions, choices.without)
    tagged = summed_groups(trial.tagged, choices.without)
    selected = summed_groups(trial.selected, choices.without)
    table = combined(tables, masses, choices.without, choices.radiation)
    chances = by_energy(table, directions, chain.emitted_masses)
    for decay, peak in enumerate(chain_peaks(masses, chain.emitted_masses)):
        total = selected[decay].sum()
        if total > 0:  # where no trial event passes, the selection is taken to be blind to the energy
            terms = selection_terms(peak, coarse=True)
            unit = _TRIAL_ENTRIES / total
            sums = unit * np.tensordot(selected[decay], terms)
            tilt = fit_tilt(unit * tagged[decay], terms, sums, _TRIAL_ENTRIES)
            chances[decay] *= np.exp(tilt.log_norm + selection_terms(peak) @ tilt.coefficients)
    return chances


class KernelMaker:
    """A kernel maker puts the references' tables, their tuning and a trial's events together."""

    def __init__(self, tables: Mapping[str, JetTable], tuning: Tuning, chain: Chain, *, every_tag: bool) -> None:
        """`every_tag` says that an event has as many entries as partons, so that a stray jet stands in for one."""
        self._tables = tables
        self._tuning = tuning
        self._chain = chain
        self._every_tag = every_tag

    def __call__(self, masses: Sequence[float], trial: TrialTallies, choices: Choices) -> Array:
        """The entries (decay, true energy, seen energy) for each parton."""
        chances = selected_chances(list(self._tables.values()), self._chain, masses, trial, choices)
        produced = summed_groups(trial.directions, choices.without).sum(axis=2)
        yields = np.einsum("de,der->d", produced, chances)
        strays, replaced = self._strays(masses, trial, choices)
        if self._every_tag:
            yields = yields.mean() * (1 + replaced.mean()) / (1 + replaced)

        # The tilt changes each decay's shape, and leaves its yield. The last tilts are those of all the groups.
        tilts = choices.tilt * self._tuning.tilts.values[-1 if choices.without is None else choices.without]
        for decay, peak in enumerate(chain_peaks(masses, self._chain.emitted_masses)):
            chances[decay] *= np.exp(selection_terms(peak)[..., :TILTED_TERMS] @ tilts[decay])
        tilted_yields = np.einsum("de,der->d", produced, chances) + 1e-300
        chances *= (self._tuning.scale * yields / tilted_yields)[:, None, None]

        own = by_seen_energy(chances)
        entries: Array = own + own.sum(axis=2, keepdims=True) * strays
        return entries

    def stray_shares(self, masses: Sequence[float], trial: TrialTallies) -> Array:
        """(seen energy,): the jets of no one parton, as a share of all the entries that a true energy gives."""
        for_each_own_jet = self._strays(masses, trial, Choices())[0]
        shares: Array = for_each_own_jet / (1 + for_each_own_jet.sum())
        return shares

    def _strays(self, masses: Sequence[float], trial: TrialTallies, choices: Choices) -> tuple[Array, Array]:
        """For each own jet: the spectrum of the others, and for each decay how many stand in for its partons.

        Stray jets keep their spectrum at other masses. Those that any event may have count more as more tags are lost.
        The jets of crowded partons harden with them.
        """
        energy = sum(chain_peaks(masses, self._chain.emitted_masses))
        spectra = []
        replaced = []
        weights = []
        for name, table in self._tables.items():
            reference = table.reference
            own = summed_groups(reference.tallies.seen.values, choices.without).sum(axis=1)  # (decay)
            strays = summed_groups(reference.tallies.strays.values, choices.without)  # (seen energy)
            crowded = summed_groups(reference.tallies.crowded.values, choices.without)  # (seen energy)
            more_strays = reference.extra_tags * (trial.odds - self._tuning.odds[name])  # (decay), for each own jet

            growth = max(1 + more_strays.mean() * own.sum() / max(strays.sum(), 1.0), 0)
            hardening = np.log(energy / table.peaks.sum())
            spectrum = growth * _shifted(strays, 3, choices.stray_shift) + _shifted(crowded, 4, hardening)
            spectra.append(spectrum / own.sum())
            entries_a_decay = (own.sum() + strays.sum() + crowded.sum()) / len(own)
            replaced.append(np.maximum(more_strays + entries_a_decay / own - 1, 0))
            weights.append(table.closeness(masses) * reference.selected_events)
        return np.average(spectra, axis=0, weights=weights), np.average(replaced, axis=0, weights=weights)


def by_seen_energy(chances: Array) -> Array:
    """Chances (decay, true energy, ratio), binned again as (decay, true energy, seen energy)."""
    size = len(LOG_ENERGIES)
    decay = np.arange(len(chances))[:, None, None]
    true = np.arange(size)[:, None]
    seen = (true + RATIO_STEPS).clip(0, size - 1)
    return tally((len(chances), size, size), (decay, true, seen), chances)


def _shifted(spectrum: Array, smoothing: float, shift: float) -> Array:
    """The spectrum, smoothed over so many bins and raised by `shift` in log E."""
    smooth = np.maximum(smoothed(spectrum, smoothing, axis=0), 0)
    return np.interp(LOG_ENERGIES - shift, LOG_ENERGIES, smooth)

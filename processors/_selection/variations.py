"""Shifts of the jets and leptons, carried into the missing momentum."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from energypeak._arrays import Array
from energypeak._config.uncertainties import Systematics
from energypeak.processors._formats.events import Events
from energypeak.processors._selection.merging import nearest_jets
from energypeak.processors._selection.objects import Objects
from energypeak.processors._selection.random import SMEARING, uniform_per_jet

_SAME_DIRECTION = 0.05  # in ΔR


def varied_events(events: Events, systematics: Systematics) -> Iterator[tuple[str, Events]]:
    if systematics.jet_scale:
        yield "jet_scale_up", _rescaled(events, 1 + systematics.jet_scale)
        yield "jet_scale_down", _rescaled(events, 1 - systematics.jet_scale)
    if systematics.jet_resolution:  # smearing can be added but not taken away
        smearing = systematics.jet_resolution * ndtri(uniform_per_jet(events, 0, SMEARING))
        yield "jet_resolution_up", _rescaled(events, np.maximum(1 + smearing, 0.01))


def _rescaled(events: Events, factor: Array | float) -> Events:
    met = events.met and _recoiling(events.met, events.jets.transverse_sum(factor - 1))
    return replace(events, jets=events.jets.scaled(factor), met=met)


def _recoiling(met: tuple[Array, Array], gained: Array) -> tuple[Array, Array]:
    """What the seen objects gain in px + i py, the missing momentum loses."""
    vector = met[0] * np.exp(1j * met[1]) - gained
    return np.where(gained == 0, met[0], np.abs(vector)), np.where(gained == 0, met[1], np.angle(vector))


def following_met(shifted: Events, nominal: Events) -> Events:
    """In the events whose MET the hook has not moved itself, it follows the jets and leptons."""
    if shifted.met is None or nominal.met is None:
        return shifted
    unmoved = (shifted.met[0] == nominal.met[0]) & (shifted.met[1] == nominal.met[1])
    if not unmoved.any():
        return shifted
    gained = _gained(shifted.jets, nominal.jets) + _gained(shifted.leptons, nominal.leptons)
    return replace(shifted, met=_recoiling(shifted.met, gained * unmoved))


def _gained(shifted: Objects, nominal: Objects) -> Array:
    """Objects are matched by direction. One that has crossed a threshold of the hook's was there all along."""
    if _equal([shifted.lists.offsets, shifted.phi], [nominal.lists.offsets, nominal.phi]):
        return replace(shifted, pt=shifted.pt - nominal.pt).transverse_sum(1.0)
    after, before = nearest_jets(nominal, shifted, np.arange(len(shifted.pt)), _SAME_DIRECTION)
    change = np.zeros(len(shifted.pt))
    change[after] = shifted.pt[after] - nominal.pt[before]
    return replace(shifted, pt=change).transverse_sum(1.0)


def is_unchanged(shifted: Events, nominal: Events) -> bool:
    def arrays(events: Events) -> list[Array]:
        momenta = [column for one in (events.jets, events.leptons) for column in (one.pt, one.eta, one.phi, one.mass)]
        return [*momenta, events.weight, *(events.met or ()), *events.cuts.values()]

    return _equal(arrays(shifted), arrays(nominal))


def _equal(ours: Sequence[Array], theirs: Sequence[Array]) -> bool:
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))

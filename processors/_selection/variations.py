"""Variations that move the jets or other objects, and how the missing momentum follows them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from energypeak._arrays import Array
from energypeak._config.uncertainties import Systematics
from energypeak.processors._formats.events import Events
from energypeak.processors._selection.merging import with_nearest_jet
from energypeak.processors._selection.objects import ObjectColumns
from energypeak.processors._selection.random import SMEARING, uniform_per_jet

_SAME_DIRECTION = 0.05  # in ΔR
_LEAST_FACTOR = 0.01  # smearing never turns a jet round


def varied_events(events: Events, systematics: Systematics) -> Iterator[tuple[str, Events]]:
    """The variations of the jets' energy scale and resolution that the settings ask for, by name."""
    if systematics.jet_scale:
        yield "jet_scale_up", _with_scaled_jets(events, 1 + systematics.jet_scale)
        yield "jet_scale_down", _with_scaled_jets(events, 1 - systematics.jet_scale)
    if systematics.jet_resolution:  # smearing can be added but not taken away
        gaussian = ndtri(uniform_per_jet(events, 0, SMEARING))
        factors = np.maximum(1 + systematics.jet_resolution * gaussian, _LEAST_FACTOR)
        yield "jet_resolution_up", _with_scaled_jets(events, factors)


def following_met(shifted: Events, nominal: Events) -> Events:
    """In the events whose MET the hook has not moved itself, it follows the objects."""
    if shifted.met is None or nominal.met is None:
        return shifted
    shifted_pt, shifted_phi = shifted.met
    nominal_pt, nominal_phi = nominal.met
    is_unmoved = (shifted_pt == nominal_pt) & (shifted_phi == nominal_phi)
    if not is_unmoved.any():
        return shifted
    gained = sum(map(_gained, _collections(shifted), _collections(nominal)))
    return replace(shifted, met=_recoiling(shifted.met, gained * is_unmoved))


def is_unchanged(shifted: Events, nominal: Events) -> bool:
    """Whether every momentum, weight and cut is as it was."""
    return _are_equal(_all_columns(shifted), _all_columns(nominal))


def _with_scaled_jets(events: Events, factor: Array | float) -> Events:
    scaled = replace(events, jets=events.jets.scaled(factor))
    if events.met is None:
        return scaled
    gained = events.jets.transverse_sum(factor - 1)
    return replace(scaled, met=_recoiling(events.met, gained))


def _recoiling(met: tuple[Array, Array], gained: Array) -> tuple[Array, Array]:
    """What the seen objects gain in px + i py, the missing momentum loses. Where that is 0, no bit changes."""
    pt, phi = met
    vector = pt * np.exp(1j * phi) - gained
    new_pt = np.where(gained == 0, pt, np.abs(vector))
    new_phi = np.where(gained == 0, phi, np.angle(vector))
    return new_pt, new_phi


def _gained(shifted: ObjectColumns, nominal: ObjectColumns) -> Array:
    """The change of each event's Σ(px + i py).

    Objects are matched by direction. One that has crossed a threshold of the hook's was there all along.
    """
    if _are_equal([shifted.lists.offsets, shifted.phi], [nominal.lists.offsets, nominal.phi]):
        pt_change = shifted.pt - nominal.pt
    else:
        after, before = with_nearest_jet(shifted, nominal, _SAME_DIRECTION)
        pt_change = np.zeros(len(shifted.pt))
        pt_change[after] = shifted.pt[after] - nominal.pt[before]
    return replace(shifted, pt=pt_change).transverse_sum(1.0)


def _collections(events: Events) -> list[ObjectColumns]:
    return [events.jets, events.leptons, *(events.visible[kind] for kind in sorted(events.visible))]


def _all_columns(events: Events) -> list[Array]:
    columns = [events.weight, *(events.met or ()), *events.cuts.values()]
    for objects in _collections(events):
        columns += [objects.pt, objects.eta, objects.phi, objects.mass]
    return columns


def _are_equal(ours: Sequence[Array], theirs: Sequence[Array]) -> bool:
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))

"""Jet energy scale and resolution variations, carried into the missing momentum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from energypeak._arrays import Array
from energypeak._config.uncertainties import Systematics
from energypeak.processors._formats.events import Events
from energypeak.processors._selection.random import SMEARING, uniform_per_jet


def varied_events(events: Events, systematics: Systematics) -> Iterator[tuple[str, Events]]:
    if systematics.jet_scale:
        yield "jet_scale_up", _rescaled(events, 1 + systematics.jet_scale)
        yield "jet_scale_down", _rescaled(events, 1 - systematics.jet_scale)
    if systematics.jet_resolution:  # smearing can be added but not taken away
        smearing = systematics.jet_resolution * ndtri(uniform_per_jet(events, 0, SMEARING))
        yield "jet_resolution_up", _rescaled(events, np.maximum(1 + smearing, 0.01))


def _rescaled(events: Events, factor: Array | float) -> Events:
    met = events.met
    if met is not None:
        vector = met[0] * np.exp(1j * met[1]) - events.jets.transverse_sum(factor - 1)
        met = np.abs(vector), np.angle(vector)
    return replace(events, jets=events.jets.scaled(factor), met=met)

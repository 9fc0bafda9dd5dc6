"""Labelling jets of hadrons by the b hadrons in them."""

import numpy as np

from energypeak._arrays import Array
from energypeak._physics.kinematics import delta_r_squared

JET_RADIUS = 0.4
SOFTEST_JET = 15.0  # GeV
WIDEST_ETA = 5.0  # of the particles that are clustered
_SOFTEST_B_HADRON = 5.0


def is_b_hadron(code: int) -> bool:
    """`code` is a PDG id without its sign."""
    return code < 1_000_000 and 5 in (code // 100 % 10, code // 1000 % 10) and code // 10 % 10 > 0


def b_labels(jet_eta: Array, jet_phi: Array, hadron_pt: Array, hadron_eta: Array, hadron_phi: Array) -> Array:
    """Whether each of an event's jets is the nearest to a b hadron, and has it inside its radius."""
    labels, hard = np.zeros(len(jet_eta), dtype=bool), hadron_pt > _SOFTEST_B_HADRON
    if len(labels) and hard.any():
        distances = delta_r_squared(hadron_eta[hard, None], hadron_phi[hard, None], jet_eta, jet_phi)
        labels[distances.argmin(axis=1)[distances.min(axis=1) < JET_RADIUS**2]] = True
    return labels

"""The calculated spectrum of a single decay's jets in energy and |η|, for each node of the parents' boosts.

It is a quadrature, and draws no random numbers. The visible particle is taken to be massless and isotropic, and the
jets are those of the reference's own table. Only its ratio between two peaks is used, in which most of that cancels.
"""

import numpy as np
from numpy.polynomial.legendre import legvander2d
from scipy.sparse import coo_array

from energypeak._arrays import Array
from energypeak._inference.corrections.response.kernel import by_seen_energy
from energypeak._inference.corrections.response.tables import ETA_BINS, ETA_STEP, JetTable, by_direction
from energypeak._inference.corrections.response.tilting import fit_tilt
from energypeak._results.binned import SLICES, slice_of
from energypeak._results.directions import NODES, node_shares, rapidities
from energypeak._results.response import LOG_ENERGIES, STEP, Production, tally

_ETAS = ETA_STEP * (np.arange(ETA_BINS) + 0.5)
_AZIMUTHS = np.pi * (np.arange(48) + 0.5) / 48  # from the parent's own; the other half is the mirror image
_RAPIDITY_STEP = 0.06
_DEGREE = 5
_NEGLIGIBLE = 1e-5  # of the greatest density of parents
_SMOOTHING_BINS = 2.0  # in log E, to hide the steps of the grids


def calculated_jets(table: JetTable, peaks: Array) -> Array:
    """(peak, node, slice of |η|, seen energy), for one parton in all. The peaks are in GeV."""
    reference = table.reference
    partons = _partons(reference.production)
    in_slice = np.eye(SLICES)[slice_of(_ETAS)]  # (|η|, slice)
    jets = []
    for peak in peaks:
        masses = np.multiply(reference.masses, peak / table.peaks[0])
        chances = by_direction(table.at(masses.tolist(), None, 1.0)[0], _ETAS)
        by_eta = _at_peak(partons, peak) @ by_seen_energy(chances)  # (|η|, node, seen energy)
        jets.append(np.einsum("hs,hne->nse", in_slice, by_eta))
    return np.array(jets)


def _log_ratios() -> Array:
    """The grid of log(E/E*). It has as many points as that of the energies, and the same step."""
    return STEP * (np.arange(len(LOG_ENERGIES)) - len(LOG_ENERGIES) // 2)


def _partons(production: Production) -> Array:
    """The share of the partons (|η|, node, log E/E*).

    In the direction n, a parent of four-velocity (γ, u) gives its daughter the energy E* / (γ − u·n). The chance for
    each unit of solid angle is 1 / (4π (γ − u·n)²), and a unit of η and of azimuth is a solid angle of 1 / cosh²η.
    """
    (across, along), weights = _parents_on_a_grid(production)
    eta = np.concatenate([_ETAS, -_ETAS])[:, None, None]
    azimuth = _AZIMUTHS[:, None]
    doppler = (np.cosh(across) * np.cosh(eta - along) - np.sinh(across) * np.cos(azimuth)) / np.cosh(eta)
    chance = ETA_STEP / (2 * len(_AZIMUTHS) * (doppler * np.cosh(eta)) ** 2)  # (η, azimuth, parent)

    size = len(LOG_ENERGIES)
    place = np.clip((-np.log(doppler) - _log_ratios()[0]) / STEP, 0, size - 1.001)
    below, share_above = np.divmod(place, 1)
    eta_bin, _, parent = np.indices(chance.shape)
    cell = (eta_bin % ETA_BINS * size + below.astype(np.intp)).ravel()
    shares = np.concatenate([(chance * (1 - share_above)).ravel(), (chance * share_above).ravel()])
    places = (np.concatenate([cell, cell + 1]), np.tile(parent.ravel(), 2))
    of_parents = coo_array((shares, places), shape=(ETA_BINS * size, len(weights)))

    by_node = of_parents @ (weights[:, None] * node_shares(np.array([across, along])))
    partons: Array = by_node.reshape(ETA_BINS, size, NODES)
    return partons.transpose(0, 2, 1)


def _parents_on_a_grid(production: Production) -> tuple[Array, Array]:
    """Their rapidities (across or along, parent), and weights that add up to one. Near ones are taken together."""
    cells = (rapidities(production.velocities.values) / _RAPIDITY_STEP).astype(np.intp)
    shape = tuple(cells.reshape(2, -1).max(axis=1) + 1)
    counts = np.maximum(tally(shape, tuple(cells), production.weights.values[:, None]), 0).ravel()
    grid = _RAPIDITY_STEP * (np.indices(shape).reshape(2, -1) + 0.5)
    weights = _smooth_density(grid, counts)
    kept = weights > _NEGLIGIBLE * weights.max()
    return grid[:, kept], weights[kept] / weights[kept].sum()


def _smooth_density(grid: Array, counts: Array) -> Array:
    """The smoothest density that has the parents' own moments, up to some degree.

    Only a few thousand parents are stored. Their fluctuation would put ripples into the ratio of two spectra, which
    a fit would take for information about the peak.
    """
    across, along = 2 * np.tanh(grid / 2) - 1
    degrees = np.add.outer(*[np.arange(_DEGREE + 1)] * 2).ravel()
    terms = legvander2d(across, along, (_DEGREE, _DEGREE))[:, (degrees > 0) & (degrees <= _DEGREE)]
    area = np.tanh(grid[0])  # few parents lie right along the beam
    tilt = fit_tilt(area, terms, counts @ terms, counts.sum())
    density: Array = area * np.exp(tilt.log_norm + terms @ tilt.coefficients)
    return density


def _at_peak(partons: Array, peak: float) -> Array:
    """The same partons (|η|, node, true energy), for this peak in GeV."""
    distances = (LOG_ENERGIES - np.log(peak) - _log_ratios()[:, None]) / STEP
    gaussian = np.exp(-0.5 * (distances / _SMOOTHING_BINS) ** 2) / (np.sqrt(2 * np.pi) * _SMOOTHING_BINS)
    moved: Array = partons @ np.where(gaussian > 1e-12, gaussian, 0.0)  # numbers near underflow are slow to multiply
    return moved

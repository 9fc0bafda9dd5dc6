"""What a joint fit of energies and pair masses could gain on Spectrum II, from the information in event moments.

Each event gives sums of Legendre polynomials. Their means' slopes and their covariance bound the errors of a fit that
had exact templates. The edge is known, the boosts' scale and shape float, and the rapidities are known to 20%.
"""

from unittest import mock

import numpy as np

import energypeak
from energypeak._physics.kinematics import masses_of, observables_of
from energypeak._simulation import phase_space
from energypeak.processors._selection.partons import selected_partons

ANALYSIS, MASSES, EVENTS, SELECTED = energypeak.Analysis.load("gluino"), (1000.0, 500.0, 350.0), 2**19, 6000
*PEAKS, EDGE = observables_of(*MASSES)
PAIRINGS = np.array([[(0, 1), (2, 3)], [(0, 2), (1, 3)], [(0, 3), (1, 2)]])
STEPS, PRIORS = (0.04, 0.04, 0.15, 0.3, 0.25), (0, 0, 0, 0, 25)  # the peaks, and the boosts' scale, shape and rapidity
NAMES = ("energies alone", "by the event's larger pair mass", "by each jet's own pair mass", "and each pair's energy")


def masses_at(log_peaks):
    return np.array(masses_of(*PEAKS * np.exp(log_peaks), EDGE)) ** [1, 1, 0.5]


def selected(point):
    scale, shape, rapidity = np.exp(point[2:])
    phase_space._production.cache_clear()
    with mock.patch.object(phase_space, "_KINETIC_SHAPE", shape * phase_space._KINETIC_SHAPE):
        parents = phase_space.thermal_pairs(0.33 * scale, rapidity * phase_space.RAPIDITY_SPREAD, EVENTS)
    momenta = phase_space.decays(parents, masses_at(point[:2]), ANALYSIS.chain)
    return momenta[:, selected_partons(momenta, ANALYSIS).all(axis=1)]


def legendre(x, low, high, degree):
    return np.polynomial.legendre.legvander(2 * np.clip((x - low) / (high - low), 0, 1) - 1, degree)


def products(one, other):
    return (one[..., :, None] * other[..., None, :]).sum(axis=1).reshape(len(one), -1)


def moments(point):
    jets = selected(point)
    pairs = jets[:, :, PAIRINGS].sum(axis=-1)
    mass, event = np.sqrt(np.maximum(pairs[3] ** 2 - (pairs[:3] ** 2).sum(axis=0), 0)) / EDGE, np.arange(jets.shape[1])
    best = mass.max(axis=2).argmin(axis=1)
    mass, energies = mass[event, best], legendre(np.log(jets[3]), np.log(45), np.log(1400), 7)
    alone, by_mass = energies.sum(axis=1)[:, 1:], legendre(mass, 0, 1, 2)
    by_event = products(energies[..., :5], legendre(mass.max(axis=1, keepdims=True), 0.3, 1, 2)[..., 1:])
    by_pair = products(energies[event[:, None, None], PAIRINGS[best], :5].sum(axis=2), by_mass[..., 1:])
    summed = products(legendre(np.log(pairs[3][event, best]), np.log(200), np.log(2000), 5)[..., 1:], by_mass)
    return [np.hstack([alone, *more]) for more in ([], [by_event], [by_pair], [by_pair, summed])]


def main():
    slopes = [
        [
            (up.mean(axis=0) - down.mean(axis=0)) / (2 * size)
            for up, down in zip(moments(step), moments(-step), strict=True)
        ]
        for size, step in zip(STEPS, np.diag(STEPS), strict=True)
    ]
    to_masses = np.array([(masses_at(step) - MASSES) / 1e-6 for step in 1e-6 * np.eye(2)])
    for name, values, *slope in zip(NAMES, moments(np.zeros(len(STEPS))), *slopes, strict=True):
        information = SELECTED * np.array(slope) @ np.linalg.inv(np.cov(values.T)) @ np.transpose(slope)
        covariance = to_masses.T @ np.linalg.inv(information + np.diag(PRIORS))[:2, :2] @ to_masses
        print(f"{name}: errors of", ", ".join(f"{error:.1f}" for error in np.sqrt(np.diag(covariance))), "GeV")


if __name__ == "__main__":
    main()

"""Toy pairs at a lepton collider. They share no code with the fit."""

import hist
import numpy as np


def lepton_energies(parent, unseen, events, seed, *, resolution=0.005, polarisation=0.0, radiation=0.1, energy=500):
    """(event, lepton), with NaN for those outside the preset's cuts. The pairs fly as sin²θ."""
    random = np.random.default_rng(seed)
    kept = 1 - random.random((2, 2 * events)) ** (1 / radiation)
    first, second = kept[:, kept.prod(axis=0) * energy**2 > 4 * parent**2][:, :events]
    gamma = energy * np.sqrt(first * second) / (2 * parent)
    along = np.sqrt(gamma**2 - 1)
    cosine = np.median(random.uniform(-1, 1, (3, events)), axis=0)
    rapidity = np.log(first / second) / 2
    rest = (parent**2 - unseen**2) / (2 * parent)
    leptons = []
    for sign in (1, -1):
        decay = random.uniform(-1, 1, events)
        decay = np.where(random.random(events) < (1 + polarisation * decay) / 2, decay, -decay)
        in_pair = rest * (gamma + along * decay)
        forward = rest * (along + gamma * decay)
        across = rest * np.sqrt(1 - decay**2) * np.cos(random.uniform(0, 2 * np.pi, events))
        pz = sign * cosine * forward + np.sqrt(1 - cosine**2) * across
        pt = np.sqrt(np.maximum(in_pair**2 - pz**2, 1e-12))
        in_lab = in_pair * np.cosh(rapidity) + pz * np.sinh(rapidity)
        is_seen = (pt > 3) & (in_lab < pt * np.cosh(2.5))
        leptons.append(np.where(is_seen, in_lab * random.normal(1, resolution, events), np.nan))
    return np.column_stack(leptons)


def spectrum(energies):
    both_seen = energies[np.isfinite(energies).all(axis=1)]
    return {"signal": hist.Hist(hist.axis.Regular(4000, 0, 400)).fill(both_seen.ravel())}

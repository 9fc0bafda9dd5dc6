"""Decays with their generator record, seen through a crude detector. None of the package's own code is used."""

import awkward as ak
import numpy as np
from toy_events import _isotropic, _turned, _two_body, write_tree

GLUINO, SBOTTOM, NEUTRALINO = 1000021, 1000005, 1000022
KINEMATICS = ("pt", "eta", "phi", "mass")


def tag_chance(pt):
    return 0.9 - 0.35 * np.tanh(pt / 500)


def detector_events(
    masses, count, seed, *, codes=(GLUINO, SBOTTOM, NEUTRALINO), visible=5, kinetic=0.25, own=(0, 0), polarisation=0
):
    """Jets keep about 0.8 of their parton's energy. The record has copies, decoys and a shuffled order."""
    random = np.random.default_rng(seed)
    gamma = 1 + random.gamma(1.5, kinetic / 1.5, count)
    first, along_beam = _isotropic(random, masses[0] * np.sqrt(gamma**2 - 1), masses[0]), random.normal(0, 0.5, count)
    rows, partons, missing = [], [], 0

    def add(code, momentum, mother, mass):
        rows.append(
            [np.full(count, code), np.full(count, mother), momentum.pt, momentum.eta, momentum.phi, gamma * 0 + mass]
        )
        return len(rows) - 1

    for sign, parent in ((1, first), (-1, _turned(first, True))):
        parent, mother = parent.boostZ(beta=np.tanh(along_beam)), -1
        for step, mass in enumerate(masses[:-1]):
            early = add(sign * codes[step], parent * 1.3, mother, mass)
            gluon = add(21, parent * 0.3, early, 0)
            add(5, parent * 0.1, gluon, 4.8)
            mother = add(sign * codes[step], parent, early, mass)
            partons.append(_two_body(random, parent, mass, masses[step + 1], own[step], 0 if step else polarisation))
            add(visible, partons[-1] * 0.5, add(-sign * visible, partons[-1], mother, own[step]), own[step] / 2)
            parent = parent - partons[-1]
        add(codes[len(masses) - 1], parent, mother, masses[-1])
        missing = missing + parent.px + 1j * parent.py
    order = random.permutation(len(rows))
    code, mother, *kinematics = np.array(rows)[order].transpose(1, 2, 0)
    mother = np.where(mother < 0, -1, np.argsort(order)[mother.astype(int)])
    particles = dict(zip(KINEMATICS, kinematics, strict=True)) | {"pdgId": code.astype(int), "genPartIdxMother": mother}

    pt, eta, phi = (np.array([getattr(parton, name) for parton in partons]).T for name in KINEMATICS[:3])
    seen = pt * 0.8 * np.exp(random.normal(0, 0.1, pt.shape))
    jets = {"pt": seen, "eta": eta, "phi": phi, "mass": np.tile(own[: len(masses) - 1], 2) * seen / pt}
    jets["hadronFlavour"] = 5 * ((random.random(pt.shape) < tag_chance(pt)) & (np.abs(eta) < 2.5))
    missing = missing + ((pt - seen) * np.exp(1j * phi)).sum(axis=1) / 2 + [20, 20j] @ random.normal(size=(2, count))
    return {
        "Jet": ak.from_regular(ak.zip(jets)),
        "GenPart": ak.from_regular(ak.zip(particles)),
        "MET_pt": np.abs(missing),
        "MET_phi": np.angle(missing),
        "genWeight": np.ones(count),
    }


def detector_file(path, *arguments, **options):
    return write_tree(path, detector_events(*arguments, **options))

"""What the jets' |η| could add to a cascade's masses, once the production is free across and along the beam.

python benchmarks/direction_information.py FOLDER

The errors come from the information in smooth moments of 6,000 selected events, and not from a fit. FOLDER holds the
Delphes samples, whose responses stand for the detector.
"""

import sys
from pathlib import Path

import numpy as np
from numpy.polynomial.legendre import legvander
from response_closure import DELPHES

import energypeak
from energypeak._inference.corrections.matching.production import PRODUCTION, usual_pairs
from energypeak._inference.corrections.quick_events import quick_events
from energypeak._inference.corrections.registry import correction_for
from energypeak._physics.kinematics import observables_of, to_collider
from energypeak.processors._selection.partons import entered_weights

EVENTS, SELECTED = 2**19, 6000
ENERGY_ORDERS, SLICED_ORDERS, ETA_ORDERS = 12, 6, 3
MASS_STEP = 0.02
EDGE_ERROR = 0.002  # relative


def seen_jets(masses, production, analysis, detector):
    """The jets' four-momenta (component, event, jet) of the selected events, and which events those are."""
    events = quick_events(usual_pairs(EVENTS).moved(masses[0], production), masses, analysis.chain)
    if detector is None:
        return events.partons, entered_weights(events.partons, analysis).min(axis=1)
    peaks = sum(observables_of(*masses)[:2])
    trial = detector(events.partons, events.steps, events.unseen_pt, np.ones(EVENTS), peaks)
    return trial.jets, trial.entered.min(axis=1)


def moments_of(jets, typical_energy):
    """(event, moment). Those of the energy alone come first."""
    place = np.tanh(np.log(jets[3] / typical_energy) / 1.3)
    of_energy = legvander(place, ENERGY_ORDERS)
    of_eta = legvander(2 * np.tanh(np.abs(to_collider(*jets)[1]) / 1.3) - 1, ETA_ORDERS)[..., 1:]
    products = np.einsum("eja,ejb->eab", of_energy[..., : SLICED_ORDERS + 1], of_eta)
    return np.hstack([of_energy[..., 1:].sum(axis=1), products.reshape(len(products), -1)])


def errors(masses, analysis, detector):
    """The gluino's, from the energies alone and with |η|. Only partons have an edge."""
    usual = dict.fromkeys(PRODUCTION, 0.0)
    typical_energy = np.sqrt(np.prod(observables_of(*masses)[:2]))

    def sample(at=masses, **changes):
        jets, weights = seen_jets(at, usual | changes, analysis, detector)
        passed = weights > 0
        return moments_of(jets[:, passed], typical_energy), weights[passed], passed

    def mean(*arguments, **changes):
        moments, weights, _ = sample(*arguments, **changes)
        return np.average(moments, axis=0, weights=weights)

    moments, weights, passed = sample()
    centre = np.average(moments, axis=0, weights=weights)
    covariance = np.cov(moments.T, aweights=weights) / SELECTED
    steps = MASS_STEP * np.diag(masses)
    slopes = [(mean(masses + step) - mean(masses - step)) / (2 * step.sum()) for step in steps]
    for name, nuisance in PRODUCTION.items():
        if name.startswith("tilt"):
            tilted = weights * usual_pairs(EVENTS).weights(usual | {name: 0.05})[passed]
            slopes.append((np.average(moments, axis=0, weights=tilted) - centre) / 0.05)
        else:
            slopes.append((mean(**{name: nuisance.step}) - mean(**{name: -nuisance.step})) / (2 * nuisance.step))

    prior = np.diag([0, 0, 0, *(nuisance.error**-2 for nuisance in PRODUCTION.values())])
    if detector is None:
        log_edge = [np.log(observables_of(*(masses + step))[2] / observables_of(*(masses - step))[2]) for step in steps]
        by_mass = np.array(log_edge) / (2 * steps.sum(axis=1))
        prior[:3, :3] += np.outer(by_mass, by_mass) / EDGE_ERROR**2
    found = []
    for used in (slice(ENERGY_ORDERS), slice(None)):
        jacobian = np.array(slopes)[:, used]
        information = jacobian @ np.linalg.solve(covariance[used, used], jacobian.T) + prior
        found.append(np.sqrt(np.linalg.inv(information)[0, 0]))
    return found


if __name__ == "__main__":
    print("| events | masses | energies alone | with the directions |")
    for masses in ((1000, 500, 350), (1400, 850, 400)):
        alone, sliced = errors(np.array(masses, dtype=float), energypeak.Analysis.load("gluino"), None)
        print(f"| partons | {masses} | {alone:.1f} | {sliced:.1f} |", flush=True)
    jets = energypeak.Analysis.load("gluino-jets")
    for masses in DELPHES:
        path = Path(sys.argv[1], "_".join(map(str, ("delphes", *masses))) + ".root")
        detector = correction_for(jets, energypeak.calibrate(path, jets, response=True)).detector
        alone, sliced = errors(np.array(masses, dtype=float), jets, detector)
        print(f"| Delphes | {masses} | {alone:.1f} | {sliced:.1f} |", flush=True)

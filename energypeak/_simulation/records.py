"""One Pythia event → jets, leptons and missing momentum."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from energypeak._io.event_tree import CHARGED_LEPTONS, NEUTRINOS, PARTONS, origin
from energypeak._physics.flavour import b_labels, is_b_hadron
from energypeak._simulation.gluino_decays import HEAVY_VISIBLE, NEUTRALINO

_UNSEEN = NEUTRINOS | {NEUTRALINO}
_LIGHT_LEPTONS, _TAU, _W = (11, 13), 15, 24
_NOTED = _UNSEEN | {*_LIGHT_LEPTONS, *filter(is_b_hadron, [*range(500, 30_000), 100553, 200553])}
_STAND_IN_JET_PT = 30.0
HARD_OUTGOING = (5, 6)  # entries 0 to 4 are the system, the beams and the incoming partons
_RESONANCE = 22  # Pythia's status
# Bits of NanoAOD's GenPart_statusFlags.
_PROMPT, _HARD_PROCESS, _FROM_HARD_PROCESS, _FIRST_COPY, _LAST_COPY = (1 << bit for bit in (0, 7, 8, 12, 13))

Row = tuple[float, ...]


@dataclass
class EventRows:
    jets: list[Row] = field(default_factory=list)  # px, py, pz, E, flavour, origin
    leptons: dict[int, list[Row]] = field(default_factory=lambda: {code: [] for code in CHARGED_LEPTONS})
    missing: complex = 0j  # px + i py
    particles: list[Row] = field(default_factory=list)  # pT, η, φ, mass, code, status, flags, mother
    weights: dict[str, float] = field(default_factory=dict)  # by the name of their branch


def _momentum(particle: Any) -> Row:
    return particle.px(), particle.py(), particle.pz(), particle.e()


def _transverse(particle: Any) -> complex:
    return complex(particle.px(), particle.py())


def parton_record(process: Any) -> EventRows:
    """Quarks and gluons are the jets."""
    record = EventRows()
    particles = list(process)
    mothers = [mother if (mother := particle.mother1()) >= HARD_OUTGOING[0] else -1 for particle in particles]
    for index, particle in enumerate(particles):
        if not particle.isFinal():
            continue
        code = 5 if particle.idAbs() in HEAVY_VISIBLE else particle.idAbs()
        if code in _UNSEEN:
            record.missing += _transverse(particle)
        elif code in record.leptons:
            record.leptons[code].append(_momentum(particle))
        elif code in PARTONS:
            record.jets.append((*_momentum(particle), code if code in (4, 5) else 0, origin(index, mothers)))
    return record


def _add_decay_tree(event: Any, index: int, mother: int, rows: list[Row]) -> None:
    """A particle as it was made, and if it is a resonance, as it decayed and then its daughters."""
    last = event[index].iBotCopyId()
    decays = event[index].statusAbs() == _RESONANCE
    for copy in dict.fromkeys((index, last) if decays else (index,)):
        particle = event[copy]
        flags = _PROMPT | _FROM_HARD_PROCESS
        flags |= (_HARD_PROCESS | _FIRST_COPY) * (copy == index) | _LAST_COPY * (copy == last)
        status = 1 if particle.isFinal() else particle.statusAbs()
        rows.append((particle.pT(), particle.eta(), particle.phi(), particle.m(), particle.id(), status, flags, mother))
        mother = len(rows) - 1
    if decays:
        for daughter in event[last].daughterList():
            _add_decay_tree(event, daughter, mother, rows)


def _is_from_w(event: Any, particle: Any) -> bool:
    """Directly, or through a tau."""
    mother = event[event[particle.iTopCopyId()].mother1()]
    return _is_from_w(event, mother) if mother.idAbs() == _TAU else bool(mother.idAbs() == _W)


def hadron_record(event: Any, clustering: Any) -> EventRows:
    """Anti-kT jets of everything visible except leptons from W decays; a b hadron labels its nearest jet."""
    record = EventRows()
    for index in HARD_OUTGOING:
        _add_decay_tree(event, index, -1, record.particles)
    b_hadrons = []
    # Every call into Pythia counts here: an event has some 800 particles.
    for particle in [particle for particle in event if particle.idAbs() in _NOTED]:
        code = particle.idAbs()
        if code in _UNSEEN and particle.isFinal():
            record.missing += _transverse(particle)
        elif code in _LIGHT_LEPTONS and particle.isFinal():
            if _is_from_w(event, particle):
                record.leptons[code].append(_momentum(particle))
                particle.statusNeg()  # hides it from the clustering
        elif is_b_hadron(code):
            b_hadrons.append((particle.pT(), particle.eta(), particle.phi()))
    jets = _cluster(event, clustering)
    axes = np.array([(jet.eta(), jet.phi()) for jet in jets]).reshape(-1, 2)
    labels = b_labels(*axes.T, *np.array(b_hadrons).reshape(-1, 3).T)
    record.jets = [(*_momentum(jet), 5 * label, 0) for label, jet in zip(labels.tolist(), jets, strict=True)]
    return record


def stand_in_record(event: Any, clustering: Any) -> EventRows | None:
    """Z(νν) with exactly four jets, all relabelled b; None for any other event."""
    jets = [jet for jet in _cluster(event, clustering) if jet.pT() > _STAND_IN_JET_PT]
    if len(jets) != 4:
        return None
    unseen = [particle for particle in event if particle.idAbs() in _UNSEEN and particle.isFinal()]
    return EventRows([(*_momentum(jet), 5, 0) for jet in jets], missing=sum(map(_transverse, unseen), 0j))


def _cluster(event: Any, clustering: Any) -> list[Any]:
    clustering.analyze(event)
    return [clustering.p(index) for index in range(clustering.sizeJet())]

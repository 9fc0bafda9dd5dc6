"""HepMC 2 and 3 as text: what showers write. Its particles are clustered as in `simulate --hadronise`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._errors import import_extra
from energypeak._io.event_tree import CHARGED_LEPTONS, PARTONS, Collection, EventTree
from energypeak._io.faults import BadFile, reading
from energypeak._physics.flavour import JET_RADIUS, SOFTEST_JET, WIDEST_ETA, b_labels, is_b_hadron
from energypeak._physics.kinematics import to_collider
from energypeak.processors._formats.format import Statement, TextFormat, stated_cross_section
from energypeak.processors._formats.streams import lines_of, start_of, unpacked
from energypeak.processors._formats.weights import NamedWeights, named_weight

_FINAL, _DECAYED = 1, 2
_LISTING = re.compile(r"^HepMC::(Asciiv3|IO_GenEvent)-START_EVENT_LISTING", re.MULTILINE)
# MadGraph adds the merging scale to the name, and Sherpa's other weights have "Weight" inside theirs.
_NOMINAL = re.compile(r"(?i)|0|default|nominal|weight|weight_merging=[\d.]+")
_FIRST_NUCLEUS = 1_000_000_000


@dataclass(frozen=True)
class _Event:
    jets: list[Sequence[float]]  # px, py, pz, E, flavour
    leptons: list[Sequence[float]]  # px, py, pz, E, PDG id
    missing: complex
    others: set[int]
    weights: Array
    xsec_pb: float  # 0 if it has none


class HepMC(TextFormat):
    name = "HepMC"
    suffixes = (".hepmc", ".hepmc2", ".hepmc3")
    version = 1

    def begins(self, start: str) -> bool:
        return bool(_LISTING.search(start))

    def convert(self, path: str, unseen: frozenset[int], tree: EventTree) -> Statement:
        fastjet = import_extra("fastjet", "hepmc")
        named, others, rates = NamedWeights(), set[int](), list[Array]()
        count = _count(path)
        nominal, doubt = _nominal([name for first in _records(path, min(count, 1)) for name in _weights(first)])
        for events in self.batches(_seen(record, unseen, named, fastjet) for record in _records(path, count)):
            jets, leptons = Collection("hadronFlavour"), Collection("pdgId")
            for event in events:
                jets.add_event(event.jets)
                leptons.add_event(event.leptons)
                others |= event.others
            missing = np.array([event.missing for event in events], dtype=complex)
            weights = named.columns([event.weights for event in events])
            weights["genWeight"] = weights.get(named_weight(nominal), np.ones(len(events)))
            rates.append(np.array([weights["genWeight"], [event.xsec_pb for event in events]]))
            tree.extend(
                {
                    "Jet": jets.array(),
                    "Lepton": leptons.array(),
                    "MET_pt": np.abs(missing),
                    "MET_phi": np.angle(missing),
                    **weights,
                }
            )
        return replace(_cross_section(*np.hstack(rates)), weight_doubt=doubt, other_particles=sorted(others))


def _cross_section(weights: Array, estimates: Array) -> Statement:
    """Each event has a running estimate, so the last is the best. MadGraph's is the sum of the weights so far."""
    last = float(estimates[estimates != 0][-1]) if estimates.any() else 0.0
    statement = stated_cross_section(last, "the last HepMC event")
    so_far = np.cumsum(weights)
    if (
        len(weights) > 2
        and np.allclose(so_far[:2], estimates[:2], atol=0)
        and not np.isclose(so_far[-1], last, 0.01, 0)
    ):
        doubt = (
            f"its cross-section starts as a running sum of weights, but ends at {last:.6g} pb where they add up to "
            f"{so_far[-1]:.6g}. The former is used. If the file was merged from several jobs, give xsec."
        )
        return replace(statement, xsec_doubt=doubt)
    return statement


def _nominal(names: Sequence[str]) -> tuple[str, str | None]:
    """HepMC 3 puts it first, but HepMC 2 sorts the weights by name."""
    found = [name for name in names if _NOMINAL.fullmatch(name)] or list(names)
    if len(found) <= 1 or (found[0] == names[0] and len(found) < len(names)):
        return next(iter(found), ""), None
    return found[0], (
        f"has {len(names)} weights, and their names do not single out the nominal one, so genWeight is "
        f"{named_weight(found[0])}. Name it in input.weight; `energypeak inspect` lists them."
    )


def _count(path: str) -> int:
    """The events in a whole file. pyhepmc takes any damage for the end of it."""
    listings = events = 0
    closed = False
    for line in lines_of(path):
        if line[:2] == "E ":
            events, closed = events + 1, False
        elif line[:7] == "HepMC::":
            listings, closed = listings + bool(_LISTING.match(line)), "END_EVENT_LISTING" in line
    if listings > 1:
        raise BadFile(path, "has several listings of events. Were files joined? List each by itself.")
    if not closed:
        raise BadFile(path, "truncated: it ends before END_EVENT_LISTING. Fetch or generate it again.")
    return events


def _records(path: str, count: int) -> Iterator[Any]:
    pyhepmc = import_extra("pyhepmc", "hepmc")
    pyhepmc.Setup.print_errors = pyhepmc.Setup.print_warnings = False
    pyhepmc.Setup.debug_level = 0
    reader_type = pyhepmc.io.ReaderAscii if b"HepMC::Asciiv3" in start_of(path) else pyhepmc.io.ReaderAsciiHepMC2
    with reading(path), unpacked(path) as stream, pyhepmc.io.pyiostream(stream) as text:
        reader = reader_type(text)
        for at in range(1, count + 1):
            if (record := reader.read()) is None:
                raise BadFile(path, f"event {at} is damaged. Fetch or generate the file again.")
            record.set_units(pyhepmc.Units.GEV, record.length_unit)
            yield record


def _weights(record: Any) -> dict[str, float]:
    weights, names = list(record.weights), list(record.run_info.weight_names) if record.run_info else []
    return dict(zip(names if len(names) == len(weights) else map(str, range(len(weights))), weights, strict=True))


def _is_hadron(code: int) -> bool:
    return 100 < code < 1_000_000 or 9_000_000 < code < 9_900_000 or code > _FIRST_NUCLEUS


def _from_hadron(particle: Any) -> bool:
    waiting, met = [particle], set()
    while waiting:
        for parent in waiting.pop().parents:
            if parent.status == _DECAYED and _is_hadron(abs(parent.pid)):
                return True
            if parent.id not in met:
                met.add(parent.id)
                waiting.append(parent)
    return False


def _seen(event: Any, unseen: frozenset[int], named: NamedWeights, fastjet: Any) -> _Event:
    columns = event.numpy.particles
    momenta = np.array([columns.px, columns.py, columns.pz, columns.e])
    pt, eta, phi, _ = to_collider(*momenta)
    codes, final = np.abs(columns.pid), columns.status == _FINAL
    kinds = {int(code) for code in np.unique(codes)}
    others = {int(c) for c in np.unique(codes[final]) if not _is_hadron(c)} - unseen - PARTONS - CHARGED_LEPTONS - {22}
    escapes, particles = final & np.isin(codes, list(unseen)), event.particles
    charged = np.flatnonzero(final & ~escapes & np.isin(codes, list(CHARGED_LEPTONS)))
    prompt = [at for at in charged if not _from_hadron(particles[at])]
    clustered = final & ~escapes & ~np.isin(codes, list(others)) & (np.abs(eta) < WIDEST_ETA)
    clustered[prompt] = False
    jets = _clustered(momenta[:, clustered], fastjet)
    # Where a shower was not followed by hadronisation, the b quarks themselves are final.
    beauty = np.isin(codes, list(filter(is_b_hadron, kinds))) | (final & (codes == 5))
    labels = b_labels(*to_collider(*jets)[1:3], pt[beauty], eta[beauty], phi[beauty])
    return _Event(
        jets=[(*jet, 5 * label) for jet, label in zip(jets.T, labels, strict=True)],
        leptons=[(*momenta[:, at], columns.pid[at]) for at in prompt],
        missing=complex(*momenta[:2, escapes].sum(axis=1)),
        others=others,
        weights=named.row(_weights(event)),
        xsec_pb=event.cross_section.xsec(0) if event.cross_section else 0.0,
    )


def _clustered(momenta: Array, fastjet: Any) -> Array:
    """Anti-kT jets, as (px, py, pz, E) along the first axis."""
    definition = fastjet.JetDefinition(fastjet.antikt_algorithm, JET_RADIUS)
    sequence = fastjet.ClusterSequence([fastjet.PseudoJet(*row) for row in momenta.T.tolist()], definition)
    jets = [(jet.px(), jet.py(), jet.pz(), jet.E()) for jet in sequence.inclusive_jets(SOFTEST_JET)]
    return np.array(jets, dtype=float).reshape(-1, 4).T

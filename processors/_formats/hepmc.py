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
from energypeak.processors._formats.format import GeneratorRecord, Statement, TextFormat
from energypeak.processors._formats.generated import STABLE, is_hadron
from energypeak.processors._formats.hepmc_text import LISTING, Listing, listing_of, mended
from energypeak.processors._formats.running_rates import final_cross_section, summed_weight
from energypeak.processors._formats.streams import start_of
from energypeak.processors._formats.weights import NamedWeights, named_weight

_FINAL, _DECAYED = 1, 2
# MadGraph adds the merging scale to the name, and Sherpa's other weights have "Weight" inside theirs.
_NOMINAL = re.compile(r"(?i)|0|default|nominal|weight|weight_merging=[\d.]+")
_BEAM = 4
_SHOWER_BOOKKEEPING = range(81, 101)  # the PDG codes that generators use for strings and clusters
_FIRST_EVENTS = 10  # by which the nominal weight is found
_SOURCE = "the last HepMC event"


@dataclass(frozen=True)
class _HepMCEvent:
    jets: list[Sequence[float]]  # px, py, pz, E, flavour
    leptons: list[Sequence[float]]  # px, py, pz, E, PDG id
    record: list[Sequence[float]]  # the same, of each prompt particle that is no parton or hadron
    missing: complex
    others: set[int]
    weights: Array
    xsecs_pb: dict[str, float]  # the estimate so far, for each weight; none if the event has no cross-section


class HepMC(TextFormat):
    name = "HepMC"
    suffixes = (".hepmc", ".hepmc2", ".hepmc3")
    version = 3
    record = GeneratorRecord("Particle", ("pdgId",))

    def keeps(self, code: int) -> bool:
        return bool(_is_kept(np.array(code)))

    def begins(self, start: str) -> bool:
        return bool(LISTING.search(start))

    def convert(self, path: str, unseen: frozenset[int], tree: EventTree) -> Statement:
        fastjet = import_extra("fastjet", "hepmc")
        named, others, rates = NamedWeights(), set[int](), list[Array]()
        listing = listing_of(path)
        nominal, doubt = _nominal(list(_records(path, listing, _FIRST_EVENTS)))
        last_xsecs: dict[str, float] = {}
        records = _records(path, listing, listing.events)
        for events in self.batches(_seen(record, unseen, named, fastjet) for record in records):
            jets = Collection("hadronFlavour")
            leptons = Collection("pdgId")
            particles = Collection("pdgId")
            for event in events:
                jets.add_event(event.jets)
                leptons.add_event(event.leptons)
                particles.add_event(event.record)
                others |= event.others
                last_xsecs = event.xsecs_pb or last_xsecs
            missing = np.array([event.missing for event in events], dtype=complex)
            weights = named.columns([event.weights for event in events])
            weights["genWeight"] = weights.get(named_weight(nominal), np.ones(len(events)))
            rates.append(np.array([weights["genWeight"], [event.xsecs_pb.get(nominal, 0) for event in events]]))
            tree.extend(
                {
                    "Jet": jets.array(),
                    "Lepton": leptons.array(),
                    "Particle": particles.array(),
                    "MET_pt": np.abs(missing),
                    "MET_phi": np.angle(missing),
                    **weights,
                }
            )
        nominal_weights, estimates = np.hstack(rates)
        statement = final_cross_section(nominal_weights, estimates, _SOURCE)
        return replace(
            statement,
            xsec_fb_by_weight=_own_rates(statement, last_xsecs, nominal, is_sure=doubt is None),
            weight_doubt=doubt,
            other_particles=sorted(others),
        )


def _own_rates(statement: Statement, xsecs_pb: dict[str, float], nominal: str, *, is_sure: bool) -> dict[str, float]:
    """The cross-section in fb of each weight that a user may name as the nominal one."""
    if not statement.xsec_fb:
        return {}
    candidates = [nominal] if is_sure else list(xsecs_pb)
    return {
        named_weight(name): statement.xsec_fb * xsecs_pb[name] / xsecs_pb[nominal]
        for name in candidates
        if xsecs_pb.get(name) and xsecs_pb.get(nominal)
    }


def _nominal(records: Sequence[Any]) -> tuple[str, str | None]:
    """Its name, and a warning if that is in doubt. HepMC 3 puts it first, but HepMC 2 sorts the weights by name."""
    weights = [_weights(record) for record in records]
    names = list(weights[0]) if weights else []
    found = [name for name in names if _NOMINAL.fullmatch(name)] or names
    if len(found) <= 1 or (found[0] == names[0] and len(found) < len(names)):
        return next(iter(found), ""), None
    table = np.array([[event.get(name, np.nan) for name in found] for event in weights])
    xsecs = [set(_xsecs_pb(record).values()) for record in records]
    # Where each weight has an estimate of its own, each is a running sum, and none stands out.
    if all(len(estimates) == 1 for estimates in xsecs):
        summed = summed_weight(table, np.array([min(estimates) for estimates in xsecs]))
        if summed is not None:
            return found[summed], None
    return found[0], (
        f"has {len(names)} weights, and their names do not single out the nominal one, so genWeight is "
        f"{named_weight(found[0])}. Name it in input.weight; `energypeak inspect` lists them."
    )


def _records(path: str, listing: Listing, most: int) -> Iterator[Any]:
    pyhepmc = import_extra("pyhepmc", "hepmc")
    pyhepmc.Setup.print_errors = pyhepmc.Setup.print_warnings = False
    pyhepmc.Setup.debug_level = 0
    reader_type = pyhepmc.io.ReaderAscii if b"HepMC::Asciiv3" in start_of(path) else pyhepmc.io.ReaderAsciiHepMC2
    with reading(path), mended(path, listing) as stream, pyhepmc.io.pyiostream(stream) as text:
        reader = reader_type(text)
        for at in range(1, min(listing.events, most) + 1):
            if (record := reader.read()) is None:
                raise BadFile(path, f"event {at} is damaged. Fetch or generate the file again.")
            record.set_units(pyhepmc.Units.GEV, record.length_unit)
            yield record


def _weights(record: Any) -> dict[str, float]:
    weights, names = list(record.weights), list(record.run_info.weight_names) if record.run_info else []
    return dict(zip(names if len(names) == len(weights) else map(str, range(len(weights))), weights, strict=True))


def _xsecs_pb(record: Any) -> dict[str, float]:
    """By the name of each weight. HepMC 3 may give each its own, and HepMC 2 has one for all."""
    stated = record.cross_section
    if not stated:
        return {}
    names = list(_weights(record)) or [""]
    try:
        own = [stated.xsec(at) for at in range(len(names))]
    except (IndexError, RuntimeError):
        own = [0.0]
    if any(own[1:]):
        return dict(zip(names, own, strict=True))
    return dict.fromkeys(names, stated.xsec(0))


def _is_kept(codes: Array) -> Array:
    """For PDG codes without their signs. Partons and hadrons are kept only as jets."""
    kept: Array = ~is_hadron(codes) & ~np.isin(codes, [*PARTONS, *_SHOWER_BOOKKEEPING])
    return kept


def _from_hadron(particle: Any, decayed_hadrons: set[int]) -> bool:
    waiting, met = [particle], set()
    while waiting:
        for parent in waiting.pop().parents:
            if parent.id in decayed_hadrons:
                return True
            if parent.id not in met:
                met.add(parent.id)
                waiting.append(parent)
    return False


def _seen(event: Any, unseen: frozenset[int], named: NamedWeights, fastjet: Any) -> _HepMCEvent:
    columns = event.numpy.particles
    momenta = np.array([columns.px, columns.py, columns.pz, columns.e])
    pt, eta, phi, _ = to_collider(*momenta)
    codes, final = np.abs(columns.pid), columns.status == _FINAL
    kinds = {int(code) for code in np.unique(codes)}
    others = {int(c) for c in np.unique(codes[final]) if not is_hadron(c)} - unseen - PARTONS - CHARGED_LEPTONS - {22}
    escapes, particles = final & np.isin(codes, list(unseen)), event.particles
    decayed_hadrons = set(columns.id[(columns.status == _DECAYED) & is_hadron(codes)].tolist())
    candidates = _is_kept(codes) & (final | (~np.isin(codes, STABLE) & (columns.status != _BEAM)))
    record = [
        at
        for at in np.flatnonzero(candidates)
        if not _from_hadron(particles[at], decayed_hadrons)
        and all(child.pid != columns.pid[at] for child in particles[at].children)  # its last copy
    ]
    prompt = [at for at in record if final[at] and not escapes[at] and codes[at] in CHARGED_LEPTONS]
    clustered = final & ~escapes & ~np.isin(codes, list(others)) & (np.abs(eta) < WIDEST_ETA)
    clustered[prompt] = False
    jets = _clustered(momenta[:, clustered], fastjet)
    # Where a shower was not followed by hadronisation, the b quarks themselves are final.
    beauty = np.isin(codes, list(filter(is_b_hadron, kinds))) | (final & (codes == 5))
    labels = b_labels(*to_collider(*jets)[1:3], pt[beauty], eta[beauty], phi[beauty])
    return _HepMCEvent(
        jets=[(*jet, 5 * label) for jet, label in zip(jets.T, labels, strict=True)],
        leptons=[(*momenta[:, at], columns.pid[at]) for at in prompt],
        record=[(*momenta[:, at], columns.pid[at]) for at in record],
        missing=complex(*momenta[:2, escapes].sum(axis=1)),
        others=others,
        weights=named.row(_weights(event)),
        xsecs_pb=_xsecs_pb(event),
    )


def _clustered(momenta: Array, fastjet: Any) -> Array:
    """Anti-kT jets, as (px, py, pz, E) along the first axis."""
    definition = fastjet.JetDefinition(fastjet.antikt_algorithm, JET_RADIUS)
    sequence = fastjet.ClusterSequence([fastjet.PseudoJet(*row) for row in momenta.T.tolist()], definition)
    jets = [(jet.px(), jet.py(), jet.pz(), jet.E()) for jet in sequence.inclusive_jets(SOFTEST_JET)]
    return np.array(jets, dtype=float).reshape(-1, 4).T

"""The analysis's own selection, applied to quick events that hold nothing but the visible particles of its chains.

Four-momenta are (component, event, particle), in GeV. The particles of an event are those of `chain.emitted`, for one
parent after the other.
"""

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.chain import SPECTRUM_OF, Chain, Visible, spectrum_name
from energypeak._config.selection import Cuts
from energypeak._physics.kinematics import to_collider
from energypeak.processors._formats.events import Events
from energypeak.processors._selection.cuts import Selected, select
from energypeak.processors._selection.objects import Lists, ObjectColumns
from energypeak.processors._selection.observables import DecayProducts
from energypeak.processors._selection.particles import SelectedParticles
from energypeak.processors._selection.seen import Seen
from energypeak.processors._selection.tagging import LIGHT, TAGGED

_JETS = ("bjet", "jet")
# The cuts that look at each kind.
_CUTS_ON = {
    "bjet": ("bjets", "delta_r", "delta_phi", "delta_phi_max"),
    "jet": ("light_jets",),
    "lepton": ("leptons",),
}


def selected_partons(momenta: Array, analysis: Analysis, met: Array | None = None) -> Array:
    """(event, particle): which would be histogrammed."""
    return entered_weights(momenta, analysis, met=met) > 0


def entered_weights(
    momenta: Array,
    analysis: Analysis,
    *,
    tagged: Array | None = None,
    met: Array | None = None,
    efficiency: float = 1.0,
) -> Array:
    """(event, particle): the weight with which each would be histogrammed, or 0. The options are `seen_partons`'s."""
    seen, selected = seen_partons(momenta, analysis, tagged=tagged, met=met, efficiency=efficiency)
    event_count = momenta.shape[1]
    event_weights = np.zeros(event_count)
    event_weights[selected.events] = selected.weights

    is_seen = np.zeros(momenta.shape[1:], dtype=bool)
    for kind in set(analysis.chain.emitted):
        in_collection = _which_are(_JETS if kind in _JETS else (kind,), momenta, analysis.chain)
        is_listed = np.zeros((event_count, in_collection.sum()), dtype=bool)
        is_listed.put(seen.of_kind(kind).lists.members, True)
        is_seen[:, in_collection] |= is_listed
    return is_seen * event_weights[:, None]


def seen_partons(
    momenta: Array,
    analysis: Analysis,
    *,
    tagged: Array | None = None,
    met: Array | None = None,
    efficiency: float = 1.0,
) -> tuple[Seen, Selected]:
    """The objects, and the events that pass every cut.

    `tagged` is (event, particle), and by default true. Without its tag, a b quark is a light jet, and a particle of
    any other kind is lost. `met` is px + i py for each event, and by default minus the sum of the particles.
    `efficiency` is what each b jet multiplies its event's weight by.
    """
    chain = analysis.chain
    is_b = _which_are(("bjet",), momenta, chain)
    if tagged is None:
        tagged = np.ones(momenta.shape[1:], dtype=bool)
    if met is None:
        met = -(momenta[0].sum(axis=1) + 1j * momenta[1].sum(axis=1))

    events = _as_events(momenta, tagged | is_b, met, chain)
    is_tagged_jet = (tagged & is_b).compress(_which_are(_JETS, momenta, chain), axis=1).ravel()
    tags = np.where(is_tagged_jet, np.int8(TAGGED), np.int8(LIGHT))
    seen = Seen(events, tags, analysis)
    return seen, select(events, seen, _cuts_on_the_chain(analysis), efficiency)


def observed_values(seen: Seen, events: Array, chain: Chain) -> dict[str, Array]:
    """By histogram, the (entry, event) values that would be filled. The cuts must have asked for every particle."""
    particles = {kind: SelectedParticles(seen, kind, events) for kind in dict.fromkeys(chain.emitted)}
    found = {spectrum_name(kind): of_kind.entries(of_kind.energy) for kind, of_kind in particles.items()}
    if chain.has_edge:
        products = DecayProducts(particles.__getitem__, chain)
        found.update(products.pair_masses())
        found.update(products.sums_of_four_bjets(seen, events))

    values = {"met": seen.missing_pt(events)[None]}
    for name, entries in found.items():
        per_event = len(entries.values) // len(events) if len(events) else 1
        values[name] = np.ascontiguousarray(entries.values.reshape(len(events), per_event).T)
    return values


def _as_events(momenta: Array, is_found: Array, met: Array, chain: Chain) -> Events:
    count = momenta.shape[1]
    other_kinds = [kind for kind in chain.emitted if kind not in SPECTRUM_OF]
    return Events(
        jets=_collection_of(_JETS, momenta, is_found, chain),
        jet_columns={},
        leptons=_collection_of(("lepton",), momenta, is_found, chain),
        visible={kind: _collection_of((kind,), momenta, is_found, chain) for kind in other_kinds},
        met=(np.abs(met), np.angle(met)),
        other_seen=0.0,
        generator_weight=np.ones(count),
        weight=np.ones(count),
        weight_variations={},
        finite=np.ones(count, dtype=bool),
        first_entry=0,
    )


def _collection_of(kinds: tuple[Visible, ...], momenta: Array, is_found: Array, chain: Chain) -> ObjectColumns:
    wanted = _which_are(kinds, momenta, chain)
    own_momenta = momenta if wanted.all() else momenta.compress(wanted, axis=2)
    _, event_count, per_event = own_momenta.shape
    lists = Lists(np.arange(event_count + 1) * per_event)
    pt, eta, phi, mass = to_collider(*own_momenta)
    pt = pt * is_found.compress(wanted, axis=1)  # no threshold lets a pT of 0 pass
    return ObjectColumns(lists, pt.ravel(), eta.ravel(), phi.ravel(), mass.ravel())


def _which_are(kinds: tuple[Visible, ...], momenta: Array, chain: Chain) -> Array:
    """For each particle of an event, whether it is of one of these kinds."""
    of_one_parent = [kind in kinds for kind in chain.emitted]
    return np.resize(of_one_parent, momenta.shape[2])


def _cuts_on_the_chain(analysis: Analysis) -> Cuts:
    """Particles of other kinds come from elsewhere in the event, so cuts on them do not shape the chain's spectra."""
    unrelated = [key for kind, keys in _CUTS_ON.items() if kind not in analysis.chain.emitted for key in keys]
    return analysis.cuts.model_copy(update=dict.fromkeys(unrelated))

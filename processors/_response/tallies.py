"""What one chunk of a reference sample adds to the response. Everything here can be added up in any order.

A *parton* is any visible particle of the chain, and its *jet* is what is seen of it, whichever kind that is.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._physics.kinematics import delta_r_squared, invariant_mass, to_collider
from energypeak._results.binned import SLICES, slice_of
from energypeak._results.directions import NODES, node_shares, rapidities
from energypeak._results.response import (
    CELLS,
    GROUPS,
    LOG_ENERGIES,
    LOG_RATIOS,
    cell_of,
    energy_bin,
    ratio_bin,
    tally,
)
from energypeak.processors._formats.events import Events
from energypeak.processors._response.decay_tree import Chains
from energypeak.processors._response.matching import crowded, jet_energies, met_terms, own_jets, undisturbed
from energypeak.processors._selection.cuts import Selected
from energypeak.processors._selection.objects import ObjectColumns
from energypeak.processors._selection.seen import Met, Particles, Seen

SAMPLE_EVENTS = 4096
SEPARATIONS: Array = np.linspace(0, 1.5, 76)


@dataclass(frozen=True)
class Sample:
    """The events with the lowest keys: a random sample that does not depend on how the files were cut up."""

    keys: Array
    columns: Mapping[str, Array]  # each begins with the event

    def __add__(self, other: "Sample") -> "Sample":
        keys = np.concatenate([self.keys, other.keys])
        kept = _lowest(keys)
        joined = {name: np.concatenate([column, other.columns[name]]) for name, column in self.columns.items()}
        return Sample(keys[kept], {name: column[kept] for name, column in joined.items()})


def _lowest(keys: Array) -> Array:
    return np.argsort(keys, kind="stable")[:SAMPLE_EVENTS]


def tallies_of(chains: Chains, events: Events, seen: Seen, selected: Selected, chain: Chain) -> dict[str, Any]:
    count, decay, decays = len(chains.events), np.tile(chain.steps, chain.parents), len(chain.decaying)
    made, true = (momenta.reshape(4, count, -1) for momenta in (chains.visible, undisturbed(chains)))
    particles = seen.of_kind(chain.emitted[0])
    objects, lists = particles
    own = own_jets(made, chains.events, objects, lists)
    energy, tagged = jet_energies(objects, own), own >= 0
    # The far decimals of the momenta serve as a random number that belongs to the event.
    group, key = np.divmod(np.abs(made).sum(axis=(0, 2)) * 1e3 * np.pi % GROUPS, 1)
    group = group.astype(np.intp)

    weight, passed = events.weight[chains.events], np.zeros(len(events.weight))
    passed[selected.events] = selected.weights
    passed = passed[chains.events]
    close = crowded(made)
    alone, entered = weight[:, None] * ~close, passed[:, None] * (tagged & ~close)
    cell, ratio, true_bin = cell_of(*to_collider(*true)[:2]), ratio_bin(energy / true[3]), energy_bin(true[3])

    def by_decay(shape: tuple[int, ...], bins: tuple[Array, ...], weights: Array) -> Array:
        return tally((GROUPS, decays, *shape), (group[:, None], decay, *bins), weights)

    strays = np.zeros((GROUPS, len(LOG_ENERGIES)))
    for positions, slots in lists.regular(chains.events):
        unowned = (slots[:, :, None] != own[positions]).all(axis=2)
        strays += tally(
            strays.shape, (group[positions], energy_bin(objects.energy(slots))), unowned * passed[positions]
        )
    kept, extra = _lowest(key), lists.counts[chains.events] - len(decay)
    sample = _sample_columns(chains, kept, made[:, kept], true[:, kept], objects, seen.met)
    return {
        "tallies": {
            "partons": by_decay(CELLS, cell, alone),
            "jets": by_decay((*CELLS, len(LOG_RATIOS)), (*cell, ratio), alone * tagged),
            "produced": by_decay(LOG_ENERGIES.shape, (true_bin,), weight[:, None]),
            "selected": by_decay(LOG_ENERGIES.shape, (true_bin,), entered),
            "ratios": by_decay(LOG_RATIOS.shape, (ratio,), entered),
            "seen": by_decay(LOG_ENERGIES.shape, (energy_bin(energy),), entered),
            "strays": strays,
            "crowded": tally(strays.shape, (group[:, None], energy_bin(energy)), passed[:, None] * (tagged & close)),
        },
        "by_direction": _by_direction(chains, own, particles, passed) if len(chain.steps) == 1 else {},
        "events": count,
        "weights": np.array([[values.sum(), np.square(values).sum()] for values in (weight, passed)]),
        "extra_tags": np.array([weight[tagged.all(axis=1) & (extra == number)].sum() for number in (0, 1)]),
        "separations": _separations(seen, chains.events),
        "sample": Sample(key[kept], sample | {"groups": group[kept], "weights": weight[kept]}),
    }


def _by_direction(chains: Chains, own: Array, particles: Particles, passed: Array) -> dict[str, Array]:
    """The tables of `JetsByDirection`. `own` is each parent's jet (event, parent), and `passed` each event's weight."""
    parents = chains.parents[..., 0]
    shares = node_shares(rapidities(parents[:3] / invariant_mass(*parents)))  # (event, parent, node)
    tables = {name: np.zeros((NODES, SLICES, len(LOG_ENERGIES))) for name in ("own", "strays")}
    objects, lists = particles
    for positions, slots in lists.regular(chains.events):
        is_own = slots[:, :, None] == own[positions]  # (slot, event, parent)
        is_stray = ~is_own.any(axis=2, keepdims=True)
        by_node = {
            "own": np.einsum("sep,epn->sen", is_own, shares[positions]),
            "strays": is_stray * shares[positions].mean(axis=1),
        }
        slices = slice_of(objects.eta.take(slots))
        bins = (np.arange(NODES), slices[..., None], energy_bin(objects.energy(slots))[..., None])
        for name, table in tables.items():
            table += tally(table.shape, bins, by_node[name] * passed[positions, None])
    return tables


def _sample_columns(
    chains: Chains, kept: Array, made: Array, true: Array, objects: ObjectColumns, met: Met
) -> dict[str, Array]:
    events, parents = chains.events[kept], chains.parents[..., 0][:, kept]
    # A jet that lost its tag still mismeasures MET.
    own = own_jets(made, events, objects, objects.lists.where(objects.pt > 0))
    partons = true[0] + 1j * true[1]
    ends = (parents[0] + 1j * parents[1]).sum(axis=1) - partons.sum(axis=1)
    return {
        "masses": chains.masses[kept],
        "velocities": np.moveaxis(parents[:3] / invariant_mass(*parents), 0, 1),
        "met_terms": met_terms(ends, partons, jet_energies(objects, own) / true[3]).T,
        "met": met.pt[events] * np.exp(1j * met.phi[events]),
    }


def _separations(seen: Seen, events: Array) -> Array:
    """A histogram of ΔR between jets, which starts at their radius."""
    counts = np.zeros(len(SEPARATIONS) - 1)
    for _, slots in seen.jets.lists.where(seen.jets.pt > 0).regular(events):
        eta = seen.jets.eta.take(slots)
        phi = seen.jets.phi.take(slots)
        one, other = np.triu_indices(len(slots), 1)
        squared = delta_r_squared(eta[one], phi[one], eta[other], phi[other])
        counts += np.histogram(np.sqrt(squared), SEPARATIONS)[0]
    return counts

"""Links from the objects of one collection to those of another, stored as positions within the event."""

import awkward as ak
import numpy as np

from energypeak.processors._selection.objects import Lists, flat_values


def linked(positions: ak.Array, targets: ak.Array) -> ak.Array:
    """The target's value for each link, of shape (event, link); NaN where a link leads nowhere."""
    links = Lists.of(positions)
    others = Lists.of(targets)
    events = links.owners()
    position = flat_values(positions).astype(np.int64)
    exists = (position >= 0) & (position < others.counts.take(events))
    values = np.full(len(position), np.nan)
    values[exists] = flat_values(targets).take((others.offsets.take(events) + position)[exists])
    return ak.unflatten(values, links.counts)

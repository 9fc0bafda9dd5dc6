"""The four ways of b-tagging."""

import numpy as np

from energypeak._arrays import Array
from energypeak._config.selection import Tagging
from energypeak.processors._formats.events import Events
from energypeak.processors._formats.layout import Tagger
from energypeak.processors._selection.random import TAGGING, uniform_per_jet

# A b jet that failed its random draw is not LIGHT, so that a merged b jet gets one draw and not two.
LIGHT, TAGGED, MISSED = 0, 1, 2


def tag_jets(events: Events, tagging: Tagging, tagger: Tagger) -> Array:
    column = events.jet_columns[tagger.branch]
    if tagger.method == "discriminant":
        chosen = column > tagging.threshold
    elif tagger.method == "bit":
        chosen = (column.astype(np.int64) >> tagging.bit) & 1 == 1
    else:
        chosen = np.abs(column) == 5
    tags: Array = chosen.view(np.int8)
    if tagger.method == "random":
        tags[chosen & (uniform_per_jet(events, tagging.seed, TAGGING) >= tagging.efficiency)] = MISSED
    return tags


def efficiency_weight(tagging: Tagging, tagger: Tagger) -> float:
    """What each b jet multiplies its event's weight by."""
    return tagging.efficiency if tagger.method == "weight" else 1.0

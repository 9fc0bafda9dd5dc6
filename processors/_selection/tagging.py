"""The four ways of b-tagging, and a hook's own tags."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.selection import Tagging
from energypeak.processors._formats.events import Events
from energypeak.processors._formats.layout import Layout, Tagger
from energypeak.processors._selection.random import TAGGING, uniform_per_jet

if TYPE_CHECKING:  # it imports coffea, which the fits that select quick events do not need
    from energypeak.processors._selection.hook_outputs import HookOutput

LIGHT = 0
TAGGED = 1
MISSED = 2  # a b jet that failed its random draw. It is not LIGHT, so that a merged b jet gets one draw and not two
_B_QUARK = 5  # its PDG code


class Tags(NamedTuple):
    """The outcome of one way of tagging."""

    values: Array  # LIGHT, TAGGED or MISSED for each jet; a new array, since merging writes to it
    efficiency: float  # what each b jet multiplies its event's weight by


def tag_jets(events: Events, column: Array, tagging: Tagging, method: str) -> Tags:
    """`column` is each jet's discriminant, tag bits or true flavour, as the method needs."""
    if method == "discriminant":
        is_chosen = column > tagging.threshold
    elif method == "bit":
        is_chosen = (column.astype(np.int64) >> tagging.bit) & 1 == 1
    else:
        is_chosen = np.abs(column) == _B_QUARK
    tags: Array = is_chosen.astype(np.int8)  # TAGGED or LIGHT

    if method == "random":
        fails_draw = uniform_per_jet(events, tagging.seed, TAGGING) >= tagging.efficiency
        tags[is_chosen & fails_draw] = MISSED
    return Tags(tags, tagging.efficiency if method == "weight" else 1.0)


def tags_by_settings(events: Events, layout: Layout, column: Callable[[Tagger], Array]) -> Callable[[Tagging], Tags]:
    """`column` fetches what a tagger looks at: a branch of the file, or a field of the hook's jets."""
    taggers = dict(layout.taggers)

    def tags(tagging: Tagging) -> Tags:
        if not taggers:  # the analysis needs none, and the file has none
            return Tags(np.full(len(events.jets.pt), LIGHT, dtype=np.int8), 1.0)
        tagger = taggers[tagging]
        return tag_jets(events, column(tagger), tagging, tagger.method)

    return tags


def hook_tags(output: "HookOutput", events: Events, analysis: Analysis) -> Callable[[Tagging], Tags]:
    """The tags that the hook has returned. They hold in every region."""
    for name, region in analysis.regions.items():
        if region.tagging != analysis.tagging:
            raise output.fault("tags", f"would override regions.{name}.tagging. Leave one of them out.")
    given = output.tags(events.jets.lists)
    return lambda tagging: Tags(given.astype(np.int8), 1.0)

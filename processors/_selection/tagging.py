"""The four ways of b-tagging, and a hook's own tags."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.selection import Tagging
from energypeak.processors._formats.events import Events
from energypeak.processors._formats.layout import Layout, Tagger
from energypeak.processors._selection.hook_outputs import HookOutput
from energypeak.processors._selection.random import TAGGING, uniform_per_jet

# A b jet that failed its random draw is not LIGHT, so that a merged b jet gets one draw and not two.
LIGHT, TAGGED, MISSED = 0, 1, 2


class Tags(NamedTuple):
    values: Array  # for each jet; a new array, since merging writes to it
    efficiency: float  # what each b jet multiplies its event's weight by


def tag_jets(events: Events, column: Array, tagging: Tagging, method: str) -> Tags:
    if method == "discriminant":
        chosen = column > tagging.threshold
    elif method == "bit":
        chosen = (column.astype(np.int64) >> tagging.bit) & 1 == 1
    else:
        chosen = np.abs(column) == 5
    tags: Array = chosen.view(np.int8)
    if method == "random":
        tags[chosen & (uniform_per_jet(events, tagging.seed, TAGGING) >= tagging.efficiency)] = MISSED
    return Tags(tags, tagging.efficiency if method == "weight" else 1.0)


def tags_by_settings(events: Events, layout: Layout, column: Callable[[Tagger], Array]) -> Callable[[Tagging], Tags]:
    """`column` fetches what a tagger looks at: a branch of the file, or a field of the hook's jets."""
    taggers = dict(layout.taggers)
    return lambda tagging: tag_jets(events, column(taggers[tagging]), tagging, taggers[tagging].method)


def hook_tags(output: HookOutput, events: Events, analysis: Analysis) -> Callable[[Tagging], Tags]:
    for name, region in analysis.regions.items():
        if region.tagging != analysis.tagging:
            raise output.fault("tags", f"would override regions.{name}.tagging. Leave one of them out.")
    given = output.tags(events.jets.lists)
    return lambda tagging: Tags(given.astype(np.int8), 1.0)

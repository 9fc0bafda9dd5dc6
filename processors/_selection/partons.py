"""The analysis's own selection, applied to events that hold nothing but b quarks."""

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._physics.kinematics import to_collider
from energypeak.processors._formats.events import Events
from energypeak.processors._selection.cuts import Seen, select
from energypeak.processors._selection.objects import Lists, Objects
from energypeak.processors._selection.tagging import TAGGED


def selected_partons(momenta: Array, analysis: Analysis) -> Array:
    """Which of the (component, event, particle) four-momenta would be histogrammed."""
    _, count, each = momenta.shape
    jets = Objects(Lists(np.arange(count + 1) * each), *(column.ravel() for column in to_collider(*momenta)))
    missing = -(momenta[0] + 1j * momenta[1]).sum(axis=1)
    events = Events(
        jets=jets,
        jet_columns={},
        leptons=Objects.none(count),
        met=(np.abs(missing), np.angle(missing)),
        other_seen=0.0,
        generator_weight=np.ones(count),
        weight=np.ones(count),
        weight_variations={},
        finite=np.ones(count, dtype=bool),
        first_entry=0,
    )
    seen = Seen(events, np.full(count * each, TAGGED, dtype=np.int8), analysis.objects, 0)
    # Other jets and leptons come from elsewhere in the event, so cuts on them do not shape these spectra.
    *_, last = select(events, seen, analysis.cuts.model_copy(update={"light_jets": None, "leptons": None}), 1.0)
    selected = np.zeros((count, each), dtype=bool)
    selected.ravel()[seen.bjets.index] = True
    selected[np.setdiff1d(np.arange(count), last.events, assume_unique=True)] = False
    return selected

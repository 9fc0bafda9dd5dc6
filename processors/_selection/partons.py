"""The analysis's own selection, applied to events that hold nothing but b quarks."""

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._physics.kinematics import to_collider
from energypeak.processors._formats.events import Events
from energypeak.processors._selection.cuts import Seen, Step, select
from energypeak.processors._selection.objects import Lists, Objects
from energypeak.processors._selection.tagging import TAGGED


def selected_partons(momenta: Array, analysis: Analysis) -> Array:
    """Which of the (component, event, particle) four-momenta would be histogrammed."""
    return entered_weights(momenta, analysis) > 0


def entered_weights(
    momenta: Array,
    analysis: Analysis,
    *,
    tagged: Array | None = None,
    met: Array | None = None,
    efficiency: float = 1.0,
) -> Array:
    """The (event, particle) weight with which each would be histogrammed, or 0.

    By default all are `tagged`, and `met`, as px + i py, is minus their sum.
    """
    _, count, each = momenta.shape
    seen, last = seen_partons(momenta, analysis, tagged=tagged, met=met, efficiency=efficiency)
    is_bjet, weight = np.zeros(count * each, dtype=bool), np.zeros(count)
    is_bjet[seen.bjets.index] = True
    weight[last.events] = last.weights
    return is_bjet.reshape(count, each) * weight[:, None]


def seen_partons(
    momenta: Array,
    analysis: Analysis,
    *,
    tagged: Array | None = None,
    met: Array | None = None,
    efficiency: float = 1.0,
) -> tuple[Seen, Step]:
    """The objects, and the events that pass every cut."""
    _, count, each = momenta.shape
    jets = Objects(Lists(np.arange(count + 1) * each), *(column.ravel() for column in to_collider(*momenta)))
    missing = -(momenta[0].sum(axis=1) + 1j * momenta[1].sum(axis=1)) if met is None else met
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
    tags = np.full(count * each, TAGGED, dtype=np.int8) if tagged is None else tagged.astype(np.int8).ravel()
    seen = Seen(events, tags, analysis.objects, 0)
    # Other jets and leptons come from elsewhere in the event, so cuts on them do not shape these spectra.
    cuts = analysis.cuts.model_copy(update={"light_jets": None, "leptons": None})
    *_, last = select(events, seen, cuts, efficiency)
    return seen, last

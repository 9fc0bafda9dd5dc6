"""One event gives several entries, so the errors are checked by resampling whole events."""

import numpy as np
import pytest
import uproot
from toy_events import decay_events, write_tree

from energypeak import Analysis
from energypeak._inference.fit_input import FitInput
from energypeak._inference.measurement import infer, quantities
from energypeak._results.binned import Binned
from energypeak._workflow.planning import procedure_for
from energypeak.processors._formats.events import read_events
from energypeak.processors._formats.layout import resolve_layout
from energypeak.processors._selection.cuts import Seen, select
from energypeak.processors._selection.observables import entries
from energypeak.processors._selection.tagging import tag_jets

EDGES, RESAMPLES = np.arange(0, 3001.0), 400
WEIGHTS = {
    "even": lambda random, count: np.ones(count),
    "uneven": lambda random, count: random.lognormal(0, 0.7, count),
    "negative": lambda random, count: np.where(random.random(count) < 0.15, -1.0, 1.0),
}


def entries_by_event(path, analysis):
    with uproot.open(path) as file:
        columns = file["Events"].arrays(how=dict)
    layout = resolve_layout(columns, analysis, None, str(path))
    events = read_events(columns, layout, str(path), 0)
    tagging, tagger = layout.taggers[0]
    seen = Seen(
        events, tag_jets(events, events.jet_columns[tagger.branch], tagging, tagger.method).values, analysis.objects, 0
    )
    *_, last = select(events, seen, analysis.cuts, 1.0)
    found = {}
    for name, values, positions in entries(seen, last.events, analysis.chain, None):
        found.setdefault(name, []).append([values.ravel(), np.broadcast_to(positions, values.shape).ravel()])
    return len(last.events), {name: np.hstack(parts) for name, parts in found.items()}


@pytest.mark.parametrize("weighting", WEIGHTS)
@pytest.mark.parametrize("preset", ["gluino", "top"])
def test_errors_match_the_spread_over_resampled_events(tmp_path, repository, preset, weighting):
    analysis, random = Analysis.load(preset), np.random.default_rng(1)
    path = repository / "energypeak/samples/spectrum2.root"
    if preset == "top":
        path = write_tree(tmp_path / "top.root", decay_events((172.5, 80.37), 20_000, seed=1, kinetic=0.4))
    count, found = entries_by_event(path, analysis)
    weights = WEIGHTS[weighting](random, count)

    def histograms(copies):
        filled = {}
        for name, (values, owners) in found.items():
            bins, owners = np.minimum(values.astype(int), len(EDGES) - 2), owners.astype(int)
            sums = [
                [np.bincount(bins, (row * weights**power)[owners], len(EDGES) - 1) for row in copies]
                for power in (1, 2)
            ]
            filled[name] = Binned(EDGES, *np.array(sums))
        return filled

    procedure = procedure_for(FitInput(histograms(np.ones((1, count))), {}), analysis)
    table = quantities(procedure, infer(procedure, histograms(random.poisson(1, (RESAMPLES, count))), random=random))
    for name, values, errors in zip(table.particles, table.value.T, table.error.T, strict=True):
        assert np.isfinite(values).mean() > 0.97, name
        assert np.nanstd(values) / np.nanmedian(errors) == pytest.approx(1, abs=0.25 if name == "edge" else 0.15), name

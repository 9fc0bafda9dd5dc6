"""A first look at each file, before any events are processed."""

from dataclasses import dataclass

import awkward as ak
import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.fileset import Source
from energypeak.processors._formats.event_files import EventFile, Totals, open_events
from energypeak.processors._formats.layout import LHE, Layout, looks_like_data, resolve_layout

SAMPLED_EVENTS = 10_000


@dataclass(frozen=True)
class Survey:
    path: str
    stored_at: str
    tree: str
    format: str
    events: int
    layout: Layout
    basket_edges: tuple[int, ...]
    fingerprint: tuple[object, ...]
    totals: Totals | None
    xsec_fb: float | None
    warnings: tuple[str, ...]


def survey_file(source: Source, analysis: Analysis, role: str | None) -> Survey:
    with open_events(source, analysis.input) as file:
        names = file.branches()
        layout = resolve_layout(names, analysis, role, file.path)
        header = file.les_houches_header()
        warnings = []
        if analysis.cuts.needs_met and not layout.met and layout.dialect is not LHE:
            warnings.append("has no MET, so minus the sum of the seen jets and leptons is used.")
        if analysis.cuts.needs_met and (codes := header.get("other_particles")):
            warnings.append(
                f"has final particles {codes}, which count as seen. If they are not, add them to input.unseen."
            )
        if layout.is_data and layout.dialect.weight in names and not looks_like_data(names, layout.dialect):
            warnings.append("is simulated but listed as data, so its generator weights are not used.")
        for _, tagger in layout.taggers:
            if tagger.method == "discriminant" and filled_range(file, tagger.branch) is None and file.events:
                warnings.append(
                    f"has only placeholders in {tagger.branch}. `energypeak inspect` lists those that are filled."
                )
        return Survey(
            path=file.path,
            stored_at=file.stored_at,
            tree=file.tree_name,
            format=f"{layout.dialect.name} ({file.container})" if layout.dialect is not LHE else LHE.name,
            events=file.events,
            layout=layout,
            basket_edges=file.basket_edges(layout.branches),
            fingerprint=file.fingerprint(),
            totals=None if layout.is_data else file.totals(),
            xsec_fb=header["xsec_fb"] if header.get("xsec_fb", 0) > 0 else None,
            warnings=tuple(warnings),
        )


def filled_range(file: EventFile, branch: str) -> tuple[float, float] | None:
    """A discriminant's range in the first events; None if it is constant or holds only negative sentinels."""
    values = ak.to_numpy(ak.ravel(file.read([branch], 0, min(file.events, SAMPLED_EVENTS))[branch])).astype(float)
    values = values[np.isfinite(values)]
    if not len(values) or values.max() <= -1 or (values.min() == values.max() <= 0):
        return None
    return float(values.min()), float(values.max())

"""The notices of an edge that is missing, blurred, or at odds with the energies."""

from collections.abc import Iterator

import numpy as np

from energypeak._inference.models.edge import EdgeFit
from energypeak._inference.report.findings import Findings
from energypeak._results.notices import Notice, NoticeKind
from energypeak._results.result import Result

NO_EDGE = NoticeKind("no_edge", "{reason}, so no edge is used. If you know it, set edge.value.", public=("reason",))
BLURRED = NoticeKind(
    "blurred_edge",
    "The edge is blurred, as it is for real jets: it may be biased, and it does not constrain the fit. Calibrate it, "
    "or leave it out.",
)
DISAGREES = NoticeKind(
    "edge_disagrees",
    "The edge and the energy spectrum disagree (Δχ² = {delta_chi2:.0f}). With real jets, use the gluino-jets preset "
    "and a calibration; otherwise the decay may not be the one assumed.",
    public=("delta_chi2",),
)


def doubts(result: Result, findings: Findings) -> Iterator[Notice]:
    fit = findings.fit
    if fit.method.analysis.edge.measured and result.edge is None:
        yield NO_EDGE(result.settings, reason=_why_none(fit.edge.fit))
    elif result.edge and not fit.edge.sharp[0]:
        yield BLURRED(result.settings)
    check = result.cascade.edge_check if result.cascade else None
    if check and not check.agree:
        yield DISAGREES(result.settings, delta_chi2=check.delta_chi2)


def _why_none(fit: EdgeFit | None) -> str:
    if fit is None:
        return "The input has no edge_mass histogram"
    return "The pair mass's bins are too wide" if np.any(fit.coarse) else "No step was found in the pair mass"

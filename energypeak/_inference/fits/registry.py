"""Which kind of fit each kind of model gets, and the one function that makes a fit."""

from dataclasses import replace

import numpy as np

from energypeak._arrays import keep_freed_memory
from energypeak._inference.fits.chain_fit import ChainFit
from energypeak._inference.fits.collider_fit import ColliderFit
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.joined_fit import JoinedFit
from energypeak._inference.fits.method import Method
from energypeak._inference.fits.peak_fit import PeakFit
from energypeak._inference.models.chain import ChainModel
from energypeak._inference.models.collider import ColliderModel
from energypeak._inference.models.directions import DirectionModel
from energypeak._inference.models.joined_chain import JoinedChain
from energypeak._inference.models.peaks import PeakModel
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._results.binned import Histograms

_FITS: dict[type[SpectrumModel], type[Fit]] = {
    PeakModel: PeakFit,
    DirectionModel: PeakFit,
    ChainModel: ChainFit,
    JoinedChain: JoinedFit,
    ColliderModel: ColliderFit,
}


def fit_one_solution(method: Method, observed: Histograms, random: np.random.Generator | None = None) -> Fit:
    """Minimise every model in every row. With `random`, the rows are pseudo-experiments.

    They are searched less thoroughly, and each gets its own draw of every outside measurement.
    """
    keep_freed_memory()
    edge = method.edge(observed, random)
    measured = {name: model.measured(observed, edge.known, random) for name, model in method.whole_models.items()}
    lines = method.correction.lines
    line_pulls = random.normal(size=(len(edge.value), len(lines.lines))) if random and lines else None
    kind = _FITS[type(next(iter(method.whole_models.values())))]
    return kind.minimised(
        measured,
        thorough=random is None,
        method=method,
        observed=observed,
        edge=edge,
        lines=lines,
        line_pulls=line_pulls,
    )


def fit_spectra(method: Method, observed: Histograms, random: np.random.Generator | None = None) -> Fit:
    """The same, together with a second solution if the method has one."""
    fit = fit_one_solution(method, observed, random)
    other = method.second_solution and method.second_solution.method
    return replace(fit, second_solution=fit_one_solution(other, observed, random)) if other else fit

"""The same histograms, measured as a slightly different decay: another polarisation, or another matrix element."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args

from energypeak._inference.corrections.acceptance import acceptance_model
from energypeak._inference.corrections.expansion import with_kernels
from energypeak._inference.fits.method import Procedure, constraining_edge, edge_input
from energypeak._inference.models.fit_input import FitInput
from energypeak._physics.dalitz import MatrixElement
from energypeak.zfit_models._kernels import KernelSource

POLARISATION_STEP = 0.1


def with_other_kernels(procedure: Procedure, fit_input: FitInput, source: KernelSource) -> Procedure:
    observed = fit_input.observed
    edge = constraining_edge(procedure, edge_input(procedure, procedure.edge_fit(observed), 1, None))
    fits = {name: with_kernels(fit, fit.data(observed), edge, source) for name, fit in procedure.fits.items()}
    return replace(procedure, fits=fits)


def _with_chain(procedure: Procedure, fit_input: FitInput, **changes: Any) -> Procedure:
    chain = procedure.analysis.chain.model_copy(update=changes)
    analysis = procedure.analysis.model_copy(update={"chain": chain})
    fits = {
        name: replace(fit, chain=chain).with_signal(polarisation=chain.assumed_polarisation)
        for name, fit in procedure.fits.items()
    }
    changed = replace(procedure, analysis=analysis, fits=fits)
    source = procedure.response.for_analysis(analysis) if procedure.response else acceptance_model(analysis)
    return with_other_kernels(changed, fit_input, source) if source else changed


def polarisation_range(procedure: Procedure, fit_input: FitInput) -> Iterator[tuple[str, Procedure]]:
    if isinstance(ends := procedure.analysis.chain.polarisation, tuple):
        for direction, end in zip(("down", "up"), ends, strict=True):
            yield f"polarisation_{direction}", _with_chain(procedure, fit_input, polarisation=end)


def other_matrix_elements(procedure: Procedure, fit_input: FitInput) -> Iterator[tuple[str, Procedure]]:
    chain = procedure.analysis.chain
    for name in get_args(MatrixElement) if chain.bodies == 3 else ():
        if name != chain.matrix_element:
            yield name, _with_chain(procedure, fit_input, matrix_element=name)


def more_polarised(procedure: Procedure, step: float) -> Procedure:
    """The kernels are held, since so small a step hardly moves them."""
    fits = {
        name: fit.with_signal(polarisation=fit.signal_model.polarisation + step) for name, fit in procedure.fits.items()
    }
    return replace(procedure, fits=fits)

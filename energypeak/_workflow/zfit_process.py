"""Where the zfit step of a fit runs.

Loading zfit takes longer than all the rest of a fit. So a command loads it in a second process, while the first fills
and minimises. From Python it runs in the caller's process, so that its `FitResult` can be handed over.
"""

import gc
import importlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from energypeak._parallel import process_pool, worker_count

if TYPE_CHECKING:
    from energypeak._config.analysis import Analysis
    from energypeak._inference.fits.fit import Fit
    from energypeak._inference.models.spectrum import SpectrumModel
    from energypeak._inference.numerics.minimum import Minimum

_ZFIT_STEP = "energypeak._inference.fits.zfit_step"
_MOVED = ("coordinates", "loss", "covariance", "ok")  # the fields of a minimum that zfit changes
_pool_beside: ContextVar[Any] = ContextVar("the process that has loaded zfit", default=None)


def confirmed(fit: "Fit") -> "Fit":
    """A single fit, with zfit's minimum and covariance in place of the batched minimiser's, if its analysis asks."""
    if fit.method.analysis.fitter == "batched":
        return fit
    models = fit.method.whole_models
    before = fit.whole_minima
    pool = _pool_beside.get()
    if pool is None:
        minima, result = importlib.import_module(_ZFIT_STEP).confirmed_minima(models, before)
        return replace(fit.with_minima(minima), zfit_result=result)
    pending = pool.submit(_moved_fields, (models, before))
    importlib.import_module("energypeak.plots._report")  # the figures will need it, and this would otherwise be a wait
    return fit.with_minima({name: replace(before[name], **moved) for name, moved in pending.result().items()})


@contextmanager
def zfit_beside(analysis: "Analysis") -> Iterator[None]:
    """Within this block, the zfit step runs in a second process, which starts to load zfit at once."""
    if analysis.fitter == "batched" or "zfit" in sys.modules or worker_count(None) == 1:
        yield
        return
    with process_pool(1) as pool:
        pool.submit(_load_for_one_fit, _ZFIT_STEP)
        token = _pool_beside.set(pool)
        try:
            yield
        finally:
            _pool_beside.reset(token)


def _load_for_one_fit(module: str) -> None:
    gc.disable()  # this process ends before its garbage could matter
    importlib.import_module(module)


def _moved_fields(task: tuple[Mapping[str, "SpectrumModel"], Mapping[str, "Minimum"]]) -> dict[str, dict[str, Any]]:
    minima = importlib.import_module(_ZFIT_STEP).confirmed_minima(*task)[0]
    return {name: {field: getattr(minimum, field) for field in _MOVED} for name, minimum in minima.items()}

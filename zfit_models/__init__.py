"""Histograms → peaks. These PDFs work in any binned or unbinned zfit model."""

import typing as _typing

from energypeak._lazy import lazy_exports as _lazy_exports

if _typing.TYPE_CHECKING:
    from energypeak.zfit_models._pdfs import Cascade, EnergyPeak, ExpSqrt, FallingTail, LogGaussian, RisingTail

__all__ = ["Cascade", "EnergyPeak", "ExpSqrt", "FallingTail", "LogGaussian", "RisingTail"]
__getattr__, __dir__ = _lazy_exports(__name__, dict.fromkeys(__all__, "_pdfs"))

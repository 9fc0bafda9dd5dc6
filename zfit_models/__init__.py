"""The statistical model. These PDFs work in any binned or unbinned zfit model."""

from energypeak._lazy import lazy_exports as _lazy_exports

__all__ = ["Cascade", "EnergyPeak", "ExpSqrt", "FallingTail", "FreeBoosts", "LogGaussian", "RisingTail", "ThreeBody"]
__getattr__, __dir__ = _lazy_exports(__name__, dict.fromkeys(__all__, "_pdfs"))

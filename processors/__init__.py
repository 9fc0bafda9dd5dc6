"""Events → histograms. `EnergyPeakProcessor` runs in any coffea `Runner`."""

import typing as _typing

from energypeak._lazy import lazy_exports as _lazy_exports

if _typing.TYPE_CHECKING:
    from energypeak.processors._processor import EnergyPeakProcessor

__all__ = ["EnergyPeakProcessor"]
__getattr__, __dir__ = _lazy_exports(__name__, {"EnergyPeakProcessor": "_processor"})

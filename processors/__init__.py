"""Events → histograms. `EnergyPeakProcessor` runs in any coffea `Runner`."""

from energypeak.processors._processor import EnergyPeakProcessor

__all__ = ["EnergyPeakProcessor"]

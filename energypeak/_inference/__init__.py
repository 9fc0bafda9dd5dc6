"""Histograms → peaks and masses, with their errors."""

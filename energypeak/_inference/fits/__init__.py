"""Fits of an analysis to a batch of spectra. Every kind offers the interface of `fit.Fit`."""

"""Columns → objects, tags, cuts and observables."""

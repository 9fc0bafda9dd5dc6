"""Fits of a whole decay chain, with the masses as parameters."""

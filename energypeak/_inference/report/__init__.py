"""The findings of a measurement, written down as records and notices. Nothing here runs a fit."""

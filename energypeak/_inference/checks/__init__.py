"""Tests of a fit's premises: that there is a signal, and that the decay is the one assumed."""

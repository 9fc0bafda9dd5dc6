"""The search for each fit's minimum, and its finish in zfit."""

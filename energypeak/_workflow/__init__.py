"""The steps of an analysis, joined."""

"""Pythia 8 → NanoAOD-like trees."""

"""Figures quoted from Agashe, Franceschini and Kim, arXiv:1309.4776. They are shown, never used in a fit."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Spectrum:
    title: str
    masses: tuple[float, float, float]
    light_masses: tuple[float, ...]  # for the panels of the constraints figure
    xsec_fb: float
    observables: Mapping[str, str]
    solutions: Mapping[tuple[str, str], str]  # by way and particle


BACKGROUNDS = {"z4b": ("Z+4b", "1.15"), "ttbb": ("tt̄bb̄", "0.41")}  # with their fb after the cuts

SPECTRA = {
    "spectrum1": Spectrum(
        title="Spectrum I",
        masses=(1000.0, 930.0, 100.0),
        light_masses=(50.0, 100.0, 200.0),
        xsec_fb=94.1,
        observables={"peak_gluino": "68 ± 7", "peak_sbottom": "457 ± 12", "edge": "exact"},
        solutions={
            ("edge", "gluino"): "errors of order 1000",
            ("massless", "gluino"): "986 ± 63",
            ("massless", "sbottom"): "919 ± 37",
            ("massless_edge", "gluino"): "989 ± 34",
            ("massless_edge", "sbottom"): "919 ± 37",
            ("signed", "neutralino"): "117 ± 366",
        },
    ),
    "spectrum2": Spectrum(
        title="Spectrum II",
        masses=(1000.0, 500.0, 350.0),
        light_masses=(250.0, 350.0, 450.0),
        xsec_fb=108.7,
        observables={"peak_gluino": "372 ± 36", "peak_sbottom": "137 ± 17", "edge": "exact"},
        solutions={
            ("edge", "gluino"): "935 ± 258",
            ("edge", "sbottom"): "439 ± 343",
            ("edge", "neutralino"): "446 ± 464",
            ("known", "gluino"): "978 ± 70",
            ("known", "sbottom"): "495 ± 19",
        },
    ),
}

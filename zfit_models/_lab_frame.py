"""The spectrum in the laboratory is the rest-frame energies ⊗ the parent's boosts. docs/method/cascade.md derives it.

A decay is a sum of lines in the parent's rest frame. A particle's *scale* is (E + p) / 2, which a boost along its
flight multiplies by a factor; for a massless particle it is the energy. A massless line becomes the boosts' profile
F around its scale. A massive one becomes that, less its mirror image around m² / (4 × scale).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._physics.kinematics import energy_and_momentum, scale_of
from energypeak.zfit_models._polarisation import RATIOS, asymmetry_integrals
from energypeak.zfit_models._shape import STEP, Derivatives, Formula, LineSlopes, Shape


@dataclass(frozen=True)
class Lines:
    """These are one decay's particles in the parent's rest frame. The last axis of each field runs over the lines."""

    mass: float
    scale: Numeric  # GeV
    height: Numeric  # a line's share of the particles, over its momentum
    alignment: Numeric  # its share of the parent's polarisation, over its momentum

    @property
    def energy(self) -> Numeric:
        return energy_and_momentum(self.scale, self.mass)[0]

    @property
    def momentum(self) -> Numeric:
        return energy_and_momentum(self.scale, self.mass)[1]

    def images(self) -> Iterator[tuple[float, Numeric]]:
        """The sign and the centres (..., line, 1) of the lines, and of their mirror images if they are massive."""
        centres = self.scale[..., None]
        yield 1.0, centres
        if self.mass:
            yield -1.0, self.mass**2 / (4 * centres)


@dataclass(frozen=True)
class RestFrame:
    """A kind of decay. `lines(xp, *values)` gives the lines of each of its steps. All parameters are logarithmic."""

    parameters: tuple[str, ...]
    lines: Callable[..., list[Lines]]


def single_line(xp: Any, energy: Numeric, mass: float) -> Lines:
    """A two-body decay that gives this energy to a particle of this mass."""
    scale = scale_of(energy * np.ones(1), mass, xp)
    _, momentum = energy_and_momentum(scale, mass)
    height = 1 / momentum
    return Lines(mass, scale, height, alignment=height)


class LabSpectrum(Shape):
    """A rest frame's lines, each spread by the same boosts. Its parameters are the rest frame's, then the boosts'."""

    def __init__(self, rest_frame: RestFrame, boosts: Formula, polarisation: float) -> None:
        self.rest_frame = rest_frame
        self.boosts = boosts
        self.polarisation = polarisation
        self.parameters = (*rest_frame.parameters, *boosts.parameters[1:])
        self.logarithmic = (*rest_frame.parameters, *boosts.logarithmic)

    def of_decay(self, step: int) -> "LabSpectrum":
        """The spectrum of one of its decays alone, with the same parameters."""
        lines = partial(_lines_of_decay, self.rest_frame.lines, step)
        return LabSpectrum(RestFrame(self.rest_frame.parameters, lines), self.boosts, self.polarisation)

    def _split(self, values: Sequence[Numeric]) -> tuple[Sequence[Numeric], list[Numeric]]:
        """The rest frame's values, and the boosts' with an axis for the lines."""
        count = len(self.rest_frame.parameters)
        return values[:count], [value[..., None] for value in values[count:]]

    def summits(self, xp: Any, *values: Numeric) -> list[Numeric]:
        rest, _ = self._split(values)
        decays = self.rest_frame.lines(xp, *rest)
        thresholds = [lines.mass for lines in decays if lines.mass]
        return [*thresholds, *(lines.energy for lines in decays)]

    def spectra(self, xp: Any, energy: Numeric, *values: Numeric) -> list[Numeric]:
        rest, boosts = self._split(values)
        table = self.boosts.density(xp, RATIOS, 1.0, *boosts) if self.polarisation else None
        spectra = []
        for lines in self.rest_frame.lines(xp, *rest):
            seen = _scale_in_lab(xp, energy, lines.mass)
            total = 0.0
            for sign, centres in lines.images():
                profiles = self.boosts.density(xp, seen, centres, *boosts)  # (..., line, energy)
                if self.polarisation:
                    integrals = asymmetry_integrals(xp, table, seen / centres)
                    tilt = self.polarisation * lines.alignment[..., None]
                    profiles = profiles + tilt * _asymmetry(energy, lines, *integrals)
                total = total + profiles if sign > 0 else total - profiles
            spectra.append(xp.sum(lines.height[..., None] * total, axis=-2))
        return spectra

    def derivatives(self, energy: Array, *values: Array) -> list[Derivatives]:
        rest, boosts = self._split(np.broadcast_arrays(*values))
        # A new first axis takes a complex step in the logarithm of each rest-frame parameter in turn.
        steps = 1 + 1j * STEP * np.eye(len(rest))[:, :, None, None]
        stepped = [value * step for value, step in zip(rest, steps, strict=True)]
        return [self._derivatives(energy, lines, boosts) for lines in self.rest_frame.lines(np, *stepped)]

    def _derivatives(self, energy: Array, stepped: Lines, boosts: list[Array]) -> Derivatives:
        """Of one decay. The rest frame's parameters act through each line's scale, height and alignment."""
        lines = Lines(stepped.mass, stepped.scale[0].real, stepped.height[0].real, stepped.alignment[0].real)
        heights = lines.height[:, None, :]  # (row, 1, line)
        log_scale_slopes = _complex_slopes(stepped.scale) / lines.scale[:, None, :]
        height_slopes = _complex_slopes(stepped.height)
        seen = _scale_in_lab(np, energy, lines.mass)

        density: Any = 0.0
        by_rest: Any = 0.0  # (row, parameter, energy)
        by_boosts: Any = 0.0
        for sign, centres in lines.images():
            image = self.boosts.around_lines(seen, sign * lines.height, centres, *boosts)
            if self.polarisation:
                image, asymmetry = self._polarised(image, energy, lines, sign, centres, boosts)
                tilt_slopes = self.polarisation * _complex_slopes(stepped.alignment)
                by_rest += (sign * heights * tilt_slopes) @ asymmetry
            density += ((sign * heights) @ image.profiles)[:, 0]
            by_rest += (sign * height_slopes) @ image.profiles
            # A mirror image is subtracted, and moves against its line: the two signs cancel.
            by_rest += (heights * log_scale_slopes) @ image.by_centre
            by_boosts += image.by_boosts
        return density, [*by_rest.transpose(1, 0, 2), *by_boosts]

    def _polarised(
        self, image: LineSlopes, energy: Array, lines: Lines, sign: float, centres: Array, boosts: list[Array]
    ) -> tuple[LineSlopes, Array]:
        """One image with the parent's polarisation added, and its asymmetry (row, line, energy)."""
        seen = _scale_in_lab(np, energy, lines.mass)
        ((table, (_, *table_slopes)),) = self.boosts.derivatives(RATIOS, np.ones(1), *boosts)
        # The integrals are linear in F, so those of F's derivatives are their derivatives.
        first, second = asymmetry_integrals(np, np.array([table, *table_slopes]), (seen / centres)[None])
        asymmetries = _asymmetry(energy, lines, first, second)
        tilt = self.polarisation * lines.alignment
        profiles = image.profiles + tilt[..., None] * asymmetries[0]
        by_boosts = image.by_boosts + np.einsum("rl,prle->pre", sign * lines.height * tilt, asymmetries[1:])
        # The least and the greatest boosts that reach an energy send the particle straight ahead or back.
        forward = sign * (tilt * lines.momentum)[..., None]
        by_centre = image.by_centre * (1 + forward * np.sign(seen - centres)) - forward * second[0]
        return LineSlopes(profiles, by_centre, by_boosts), asymmetries[0]


def _lines_of_decay(lines: Callable[..., list[Lines]], step: int, xp: Any, *values: Numeric) -> list[Lines]:
    return [lines(xp, *values)[step]]


def _complex_slopes(stepped: Array) -> Array:
    """(parameter, row, line), each after its complex step → the derivatives (row, parameter, line)."""
    slopes: Array = stepped.imag.transpose(1, 0, 2) / STEP
    return slopes


def _scale_in_lab(xp: Any, energy: Numeric, mass: float) -> Numeric:
    if not mass:
        return energy
    return scale_of(xp.maximum(energy, float(mass)), mass, xp)  # below the mass, a line and its image cancel


def _asymmetry(energy: Numeric, lines: Lines, first: Numeric, second: Numeric) -> Numeric:
    """What a fully polarised parent adds to each line's profile, from the two `asymmetry_integrals`."""
    return energy * first - lines.energy[..., None] * second


def two_body(boosts: Formula, visible_mass: float = 0.0, polarisation: float = 0.0) -> Shape:
    """The spectrum of one line. Massless and unpolarised, it is the boosts' profile itself."""
    if not (visible_mass or polarisation):
        return boosts
    return LabSpectrum(RestFrame(("peak",), _OneLine(visible_mass)), boosts, polarisation)


@dataclass(frozen=True)
class _OneLine:
    mass: float

    def __call__(self, xp: Any, peak: Numeric) -> list[Lines]:
        return [single_line(xp, peak, self.mass)]

"""Rest-frame energies ⊗ the parent's boosts: the spectrum in the laboratory. docs/cascade.md derives it.

A decay is a sum of lines in the parent's rest frame. A particle's *scale* is (E + p) / 2, which a boost along its
flight multiplies by a factor; for a massless particle it is the energy. A massless line becomes the boosts' profile
F around its scale. A massive one becomes that, less its mirror image around m² / (4 × scale).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._physics.kinematics import energy_and_momentum, scale_of
from energypeak.zfit_models._polarisation import RATIOS, asymmetry_integrals
from energypeak.zfit_models._shape import STEP, Derivatives, Formula, Shape


@dataclass(frozen=True)
class Lines:
    """One decay's particles in the parent's rest frame. The last axis of each field runs over the lines."""

    mass: float
    scale: Numeric
    height: Numeric  # a line's share of the particles, over its momentum
    alignment: Numeric  # its share of the parent's polarisation, over its momentum

    def images(self) -> Iterator[tuple[float, Numeric]]:
        yield 1.0, self.scale[..., None]
        if self.mass:
            yield -1.0, self.mass**2 / (4 * self.scale[..., None])


@dataclass(frozen=True)
class RestFrame:
    """`lines(xp, *values)` gives the lines of each decay. All its parameters are logarithmic."""

    parameters: tuple[str, ...]
    lines: Callable[..., list[Lines]]


def single_line(xp: Any, energy: Numeric, mass: float) -> Lines:
    scale = scale_of(energy * np.ones(1), mass, xp)
    height = 1 / energy_and_momentum(scale, mass)[1]
    return Lines(mass, scale, height, height)


class LabSpectrum(Shape):
    def __init__(self, rest_frame: RestFrame, boosts: Formula, polarisation: float) -> None:
        self.rest_frame, self.boosts, self.polarisation = rest_frame, boosts, polarisation
        self.parameters = (*rest_frame.parameters, *boosts.parameters[1:])
        self.logarithmic = (*rest_frame.parameters, *boosts.logarithmic)

    def _split(self, values: Sequence[Numeric]) -> tuple[Sequence[Numeric], list[Numeric]]:
        count = len(self.rest_frame.parameters)
        return values[:count], [value[..., None] for value in values[count:]]

    def summits(self, xp: Any, *values: Numeric) -> list[Numeric]:
        decays = self.rest_frame.lines(xp, *self._split(values)[0])
        thresholds = [lines.mass for lines in decays if lines.mass]
        return [*thresholds, *(energy_and_momentum(lines.scale, lines.mass)[0] for lines in decays)]

    def spectra(self, xp: Any, energy: Numeric, *values: Numeric) -> list[Numeric]:
        rest, boosts = self._split(values)
        table = self.boosts.density(xp, RATIOS, 1.0, *boosts) if self.polarisation else None
        spectra = []
        for lines in self.rest_frame.lines(xp, *rest):
            seen, total = _scale_in_lab(xp, energy, lines.mass), 0.0
            for sign, centre in lines.images():
                profile = self.boosts.density(xp, seen, centre, *boosts)
                if self.polarisation:
                    asymmetry = _asymmetry(energy, lines, *asymmetry_integrals(xp, table, seen / centre))
                    profile = profile + self.polarisation * lines.alignment[..., None] * asymmetry
                total = total + profile if sign > 0 else total - profile
            spectra.append(xp.sum(lines.height[..., None] * total, axis=-2))
        return spectra

    def derivatives(self, energy: Array, *values: Array) -> list[Derivatives]:
        rest, boosts = self._split(np.broadcast_arrays(*values))
        steps = 1 + 1j * STEP * np.eye(len(rest))[:, :, None, None]
        stepped = self.rest_frame.lines(np, *(value * step for value, step in zip(rest, steps, strict=True)))
        return [self._derivatives(energy, lines, boosts) for lines in stepped]

    def _derivatives(self, energy: Array, stepped: Lines, boosts: list[Array]) -> Derivatives:
        fields = (stepped.scale, stepped.height, stepped.alignment)
        lines = Lines(stepped.mass, *(field[0].real for field in fields))
        by_scale, by_height, by_alignment = (field.imag.transpose(1, 0, 2) / STEP for field in fields)
        profile, shift, by_boosts, asymmetry = self._profiles(energy, lines, boosts)
        height = lines.height[:, None, :]
        by_rest = by_height @ profile + (height * by_scale / lines.scale[:, None, :]) @ shift
        if asymmetry is not None:
            by_rest += (self.polarisation * height * by_alignment) @ asymmetry
        density, *others = ((height @ part)[:, 0] for part in (profile, *by_boosts))
        return density, [*by_rest.transpose(1, 0, 2), *others]

    def _profiles(
        self, energy: Array, lines: Lines, boosts: list[Array]
    ) -> tuple[Array, Array, list[Array], Array | None]:
        """Each line's spectrum (row, line, energy); its derivatives by log scale and by the boosts; its asymmetry."""
        seen, images = _scale_in_lab(np, energy, lines.mass), []
        for sign, centre in lines.images():
            ((profile, (shift, *by_boosts)),) = self.boosts.derivatives(seen, centre, *boosts)
            parts, asymmetry = [profile, *by_boosts], None
            if self.polarisation:
                ((table, (_, *table_slopes)),) = self.boosts.derivatives(RATIOS, np.ones(1), *boosts)
                first, second = asymmetry_integrals(np, np.array([table, *table_slopes]), (seen / centre)[None])
                asymmetries, tilt = _asymmetry(energy, lines, first, second), self.polarisation * lines.alignment
                parts, asymmetry = list(parts + tilt[..., None] * asymmetries), asymmetries[0]
                # The least and the greatest boosts that reach an energy send the particle straight ahead or back.
                forward = sign * (tilt * energy_and_momentum(lines.scale, lines.mass)[1])[..., None]
                shift = shift * (1 + forward * np.sign(seen - centre)) - forward * second[0]
            images.append((parts, shift, asymmetry))
        parts, shift, asymmetry = images[0]
        for mirrored, mirrored_shift, mirrored_asymmetry in images[1:]:
            parts, shift = [own - other for own, other in zip(parts, mirrored, strict=True)], shift + mirrored_shift
            asymmetry = None if asymmetry is None else asymmetry - mirrored_asymmetry
        return parts[0], shift, parts[1:], asymmetry


def _scale_in_lab(xp: Any, energy: Numeric, mass: float) -> Numeric:
    """Below the mass, a line and its image cancel."""
    return scale_of(xp.maximum(energy, float(mass)), mass, xp) if mass else energy


def _asymmetry(energy: Numeric, lines: Lines, first: Numeric, second: Numeric) -> Numeric:
    return energy * first - energy_and_momentum(lines.scale, lines.mass)[0][..., None] * second


def two_body(boosts: Formula, visible_mass: float = 0.0, polarisation: float = 0.0) -> Shape:
    """One line. Massless and unpolarised, its spectrum is the boosts' profile itself."""
    if not (visible_mass or polarisation):
        return boosts
    return LabSpectrum(RestFrame(("peak",), _OneLine(visible_mass)), boosts, polarisation)


@dataclass(frozen=True)
class _OneLine:
    mass: float

    def __call__(self, xp: Any, peak: Numeric) -> list[Lines]:
        return [single_line(xp, peak, self.mass)]

"""Free boosts: a profile F that can take the form of any production. docs/method/free-boosts.md has the method.

A parent of rapidity y spreads a massless daughter evenly between E* exp(−y) and E* exp(y). So the spectra that boosts
can make are exactly the functions F that are even in u = log(E/E*) and fall with |u|. The density of y is then
−F′(y) sinh y, which is never negative.

Here F = exp(−H), and H is the integral of a positive *rate* over t = w u²/2. At a rate of 1, F is a Gaussian in log E
of variance 1/w. The rate is linear between knots, and constant outside them. Each *bend* is the step of its logarithm
from one knot to the next. A falling rate makes a cusp or a long tail, and a rising one a plateau with an edge.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak.zfit_models._lab_frame import two_body
from energypeak.zfit_models._shape import PDF, Derivatives, Formula, LineSlopes, Shape

# Knots are even in √z, where z = |u| √w counts the Gaussian's standard deviations. So they crowd toward the peak.
_FIRST_KNOT = 0.04  # in z; near enough for the cusp of parents that move along the beam alone
_LAST_KNOT = 4.0
# The bends leave the mean of the rate's logarithm at 0 over this range of z, so that w stays the peak's width.
_BULK_CENTRE = 1.3
_BULK_WIDTH = 0.8
_UNIT_BEND = 1.5  # the step in the logarithm for a bend of 1; the edge of a resonance takes two or three of these
_LARGEST_BEND = 6.0


@dataclass(frozen=True)
class _Spline:
    """H(t) as a quadratic spline. Its pieces are: below the first knot, one for each bend, and above the last knot."""

    bends: int

    @cached_property
    def roots(self) -> Array:
        """√z at each knot."""
        return np.linspace(np.sqrt(_FIRST_KNOT), np.sqrt(_LAST_KNOT), self.bends + 1)

    @cached_property
    def starts(self) -> Array:
        """t at the start of each piece."""
        return np.append(0.0, self.roots**4 / 2)

    @cached_property
    def log_rates(self) -> Array:
        """(bend, knot): the logarithm of the rate at each knot, for a unit of each bend."""
        steps = np.triu(np.ones((self.bends, self.bends + 1)), k=1)
        bulk = np.exp(-0.5 * ((self.roots**2 - _BULK_CENTRE) / _BULK_WIDTH) ** 2)
        centred: Array = steps - np.average(steps, axis=1, weights=bulk, keepdims=True)
        return _UNIT_BEND * centred

    @cached_property
    def polynomials(self) -> Array:
        """(power, knot, piece): H in powers of t less the piece's start, for a unit rate at each knot."""
        at_knots = np.eye(self.bends + 1)
        at_starts = np.hstack([at_knots[:, :1], at_knots])
        widths = np.diff(self.starts)
        areas = widths * (at_starts[:, :-1] + at_starts[:, 1:]) / 2
        nothing = np.zeros((self.bends + 1, 1))
        constant = np.hstack([nothing, np.cumsum(areas, axis=1)])
        quadratic = np.hstack([np.diff(at_starts, axis=1) / (2 * widths), nothing])
        return np.stack([constant, at_starts, quadratic])

    def rates(self, xp: Any, bends: tuple[Numeric, ...]) -> Numeric:
        """(..., knot), where each bend has the shape (...)."""
        stacked = xp.stack(bends, axis=-1)
        log_rates = xp.reshape(stacked, (-1, self.bends)) @ self.log_rates
        return xp.reshape(xp.exp(log_rates), (*stacked.shape[:-1], self.bends + 1))

    def piece_of(self, xp: Any, t: Numeric) -> Numeric:
        spacing = self.roots[1] - self.roots[0]
        root = xp.sqrt(xp.sqrt(2 * t))
        position = xp.minimum((root - self.roots[0]) / spacing + 1, self.bends + 1.0)
        return xp.asarray(xp.where(position > 0, position, 0.0), dtype=xp.int64)  # NaN too must give a piece

    def coefficients(self, xp: Any, rates: Numeric, piece: Numeric) -> list[Numeric]:
        """Those of each power, in each of these pieces."""
        rows = tuple(rates.shape[:-1])
        # One flat table, with an offset for each row, is quicker to look up than one table a row.
        offsets = len(self.starts) * np.arange(np.prod(rows, dtype=int)).reshape(rows)
        index = piece + offsets
        tables = xp.reshape(rates, (1, -1, self.bends + 1)) @ self.polynomials
        flat = xp.reshape(tables, (3, -1))
        return [xp.take(flat[power], index) for power in range(3)]

    def density(self, xp: Any, energy: Numeric, peak: Numeric, w: Numeric, *bends: Numeric) -> Numeric:
        t = w * xp.log(energy / peak) ** 2 / 2
        piece = self.piece_of(xp, t)
        beyond = t - xp.take(self.starts, piece)
        constant, linear, quadratic = self.coefficients(xp, self.rates(xp, bends), piece)
        return xp.exp(-constant - beyond * (linear + beyond * quadratic))

    def line_slopes(self, energy: Array, heights: Array, centres: Array, w: Array, *bends: Array) -> LineSlopes:
        u = np.log(energy) - np.log(centres)  # (row, line, energy)
        t = u * u * (w / 2)
        piece = self.piece_of(np, t)
        beyond = t - self.starts.take(piece)
        rates = self.rates(np, bends)
        constant, linear, quadratic = self.coefficients(np, rates, piece)
        quadratic *= beyond
        linear += quadratic
        profiles = np.exp(-constant - beyond * linear)
        fall = profiles * (linear + quadratic)  # −dF/dt
        by_w = -(heights[:, None, :] @ (fall * t))[:, 0]
        by_bends = self._by_bends(profiles * heights[:, :, None], piece, beyond, rates[:, 0, 0])
        return LineSlopes(profiles, fall * u * w, np.concatenate([by_w[None], by_bends]))

    def _by_bends(self, weighted: Array, piece: Array, beyond: Array, rates: Array) -> Array:
        """(bend, row, energy). The lines are first summed within each piece, so more bends cost little more."""
        rows, _, energies = weighted.shape
        pieces = len(self.starts)
        cells = np.arange(rows * pieces * energies).reshape(rows, pieces, energies)
        cell = (cells[:, :1] + energies * piece).ravel()
        by_log_rates = -self.log_rates * rates[:, None, :]  # (row, bend, knot)
        slopes = np.zeros((rows, self.bends, energies))
        for power in range(3):
            moments = np.bincount(cell, weighted.ravel(), cells.size).reshape(cells.shape)
            slopes += (by_log_rates @ self.polynomials[power]) @ moments
            weighted = weighted * beyond
        return slopes.transpose(1, 0, 2)

    def slopes(self, energy: Array, *values: Array) -> Derivatives:
        """Each row is one line of unit height."""
        broadcast = np.broadcast_arrays(*values)
        shape = (*broadcast[0].shape[:-1], len(energy))
        columns = [value.reshape(-1, 1, 1) for value in broadcast]
        found = self.line_slopes(energy, np.ones((len(columns[0]), 1)), *columns)
        slopes = [slope.reshape(shape) for slope in (found.by_centre, *found.by_boosts)]
        return found.profiles.reshape(shape), slopes

    def start(self, w: float) -> tuple[float, ...]:
        return w, *(0.0,) * self.bends


@cache
def free_boosts(bends: int) -> Formula:
    """F with this many bends, of which it needs one at least."""
    spline = _Spline(bends)
    names = tuple(f"bend_{at + 1}" for at in range(bends))
    return Formula(
        spline.density,
        parameters=("peak", "w", *names),
        logarithmic=("peak", "w"),
        slopes=spline.slopes,
        start=spline.start,
        limits=dict.fromkeys(names, (-_LARGEST_BEND, _LARGEST_BEND)),
        standard_normal=names,
        line_slopes=spline.line_slopes,
    )


def _public_shape(bends: int, visible_mass: float = 0.0, polarisation: float = 0.0) -> Shape:
    return two_body(free_boosts(bends), visible_mass, polarisation)


PUBLIC = PDF(
    "FreeBoosts",
    _public_shape,
    """The spectrum of a particle from a two-body decay, whatever the boosts of its parent.

    `peak` is its energy in the parent's rest frame. `bends` is a list of parameters. With all of them at 0 the
    spectrum is a Gaussian in log E of variance 1/`w`; with any values it is that of some distribution of boosts.
    About ten are enough. Constrain each to 0 ± 1, as `energypeak.fit` does: without that, `w` is not determined.
    `visible_mass` and `polarisation` are as in `EnergyPeak`.

    Example:
        bends = [zfit.Parameter(f"bend_{k}", 0, -6, 6) for k in range(8)]
        pdf = FreeBoosts(peak, w, bends, obs=zfit.Space("energy", 20, 500))
        smooth = zfit.constraint.GaussianConstraint(bends, observation=[0] * 8, sigma=[1] * 8)
    """,
    has_bends=True,
)

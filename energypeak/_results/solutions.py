"""Every way of solving one set of observables, for both assignments of the peaks."""

import math

import numpy as np

from energypeak._arrays import Array, correlation_of
from energypeak._config.chain import Chain
from energypeak._physics.solving import allowed_edges, available_ways, propagate, solve
from energypeak._results.result import Solution
from energypeak._results.values import Value
from energypeak._thresholds import BOUNDED_SIGMAS


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def finite_matrix(matrix: Array) -> list[list[float | None]]:
    return [[finite(entry) for entry in row] for row in matrix]


def value_of(value: float, error: float) -> Value:
    return Value(value=finite(value), error=finite(error) if math.isfinite(value) else None)


def all_solutions(observables: Array, covariance: Array, chain: Chain) -> list[Solution]:
    """`observables` is one row: the peaks, then the edge or NaN."""
    orders = {False: np.arange(len(observables))}
    if chain.is_cascade and chain.emitted[0] == chain.emitted[1]:
        orders[True] = np.array([1, 0, 2])
    return [
        _solution(way, observables[None, order], covariance[np.ix_(order, order)][None], chain, swapped)
        for swapped, order in orders.items()
        for way in available_ways(chain, math.isfinite(observables[-1]))
    ]


def _solution(way: str, observables: Array, covariance: Array, chain: Chain, swapped: bool) -> Solution:
    solved = solve(way, observables, covariance, chain)
    physical, errors = bool(solved.physical[0]), solved.errors[0]
    note = "" if physical else "a squared mass is negative"
    if (observables[0, :-1] < chain.emitted_masses).any():
        note = "a peak lies below the visible particle's mass"
    elif way == "edge":
        note = _edge_note(observables, covariance, chain, physical)
    with np.errstate(all="ignore"):
        correlation = correlation_of(solved.covariance[0])
    return Solution(
        way=way,
        swapped=swapped,
        physical=physical,
        note=note,
        assumed=dict(solved.assumed),
        masses={
            name: value_of(value if physical else math.nan, error)
            for name, value, error in zip(solved.particles, solved.values[0], errors, strict=True)
        },
        correlation=finite_matrix(correlation) if physical else [],
    )


def _edge_note(observables: Array, covariance: Array, chain: Chain, physical: bool) -> str:
    if not physical:
        return "these peaks need an edge between {:.1f} and {:.1f}".format(
            *allowed_edges(list(observables[0, :-1]), chain)
        )

    def margin(rows: Array) -> Array:
        over_infinite_masses: Array = (rows[:, -1] / allowed_edges(list(rows.T[:-1]), chain)[0]) ** 2 - 1
        return over_infinite_masses[:, None]

    excess, variance = propagate(margin, observables, covariance)
    return "not bounded above at 3σ" if excess[0, 0] ** 2 < BOUNDED_SIGMAS**2 * variance[0, 0, 0] else ""

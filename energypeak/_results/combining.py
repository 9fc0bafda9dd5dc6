"""From the shifts under named variations to errors: by source, by group, and in total. NaN stands for unknown."""

import re
from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np

from energypeak._arrays import Array
from energypeak._config.uncertainties import Combination, Systematics
from energypeak._errors import InputError

Sources: TypeAlias = Mapping[str, Mapping[str, Array]]  # by source, then by its variation
_OPPOSITE = {"up": "down", "down": "up"}


def source_of(name: str, names: Collection[str], settings: Systematics) -> tuple[str, str]:
    """A variation's source, and its label there.

    >>> [source_of(name, (), Systematics()) for name in ("jes_down", "puUp", "pileup")]
    [('jes', 'down'), ('pu', 'up'), ('pileup', 'up')]
    """
    if paired := re.fullmatch(r"(.+?)([_-]*)(up|down)", name, re.IGNORECASE):
        stem, mark, direction = paired.groups()
        partner = f"{stem}{mark}{_OPPOSITE[direction.lower()]}".lower()
        if mark or direction[0].isupper() or partner in map(str.lower, names):
            return stem, direction.lower()
    member = re.fullmatch(r"(.+?)_?(\d+)", name)
    if member and name not in settings.groups and settings._group_of(member[1]):
        return member[1], member[2]
    return name, "up"


def by_source(shifts: Mapping[str, Array], settings: Systematics) -> dict[str, dict[str, Array]]:
    sources: dict[str, dict[str, Array]] = {}
    for name in sorted(shifts, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)):
        source, label = source_of(name, shifts, settings)
        if label in sources.setdefault(source, {}):
            raise InputError(f"The variation '{name}' is the second {label} of the source '{source}'. Rename one.")
        sources[source][label] = shifts[name]
    return sources


def largest(variations: Mapping[str, Array]) -> Array:
    size: Array = np.abs(list(variations.values())).max(axis=0)
    return size


def group_errors(sources: Sources, settings: Systematics) -> dict[str, tuple[list[str], Array]]:
    """The members and the error of each group that has members."""
    errors = {}
    for name, group in settings.groups.items():
        if members := {source: shifts for source, shifts in sources.items() if settings._group_of(source) == name}:
            errors[name] = list(members), _combined(name, group.combine, members)
    return errors


def total_error(shifts: Mapping[str, Array], settings: Systematics) -> Array:
    """Groups, and the sources outside them, in quadrature. `shifts` is by variation, and must not be empty."""
    sources = by_source(shifts, settings)
    alone = [largest(variations) for source, variations in sources.items() if not settings._group_of(source)]
    total: Array = np.linalg.norm([*alone, *(error for _, error in group_errors(sources, settings).values())], axis=0)
    return total


def _combined(name: str, how: Combination, members: Sources) -> Array:
    every = np.array([shift for variations in members.values() for shift in variations.values()])
    if (how == "replicas" and len(every) < 2) or (how == "hessian_pairs" and len(every) % 2):
        raise InputError(
            f'systematics.groups.{name}: "{how}" cannot combine {len(every)} variations. Check its sources.'
        )
    if how == "envelope":
        parts = [np.abs(every).max(axis=0)]
    elif how == "replicas":
        parts = [every.std(axis=0, ddof=1)]
    elif how == "hessian_pairs":
        parts = list((every[::2] - every[1::2]) / 2)
    elif how == "hessian":
        parts = [part for variations in members.values() for part in _eigenvectors(variations)]
    else:
        parts = [largest(variations) for variations in members.values()]
    error: Array = np.linalg.norm(parts, axis=0)
    return error


def _eigenvectors(variations: Mapping[str, Array]) -> list[Array]:
    """A pair is one direction, taken both ways. Any other member is a direction of its own."""
    if variations.keys() == _OPPOSITE.keys():
        return [(variations["up"] - variations["down"]) / 2]
    return list(variations.values())

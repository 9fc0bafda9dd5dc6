"""Writing NanoAOD-like trees, for simulated events and for converted text files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from energypeak._arrays import Array
from energypeak._io.storage import atomic
from energypeak._physics.kinematics import to_collider

NEUTRINOS = frozenset({12, 14, 16})
CHARGED_LEPTONS = frozenset({11, 13, 15})  # a tau that has not decayed is one, in every format
PARTONS = frozenset({1, 2, 3, 4, 5, 21})


class Collection:
    """Objects of one kind, gathered event by event as (px, py, pz, E, *labels)."""

    def __init__(self, *labels: str) -> None:
        self._labels = labels
        self._rows: list[Sequence[float]] = []
        self._counts: list[int] = []

    def add_event(self, rows: Sequence[Sequence[float]]) -> None:
        self._rows.extend(sorted(rows, key=lambda row: -(row[0] ** 2 + row[1] ** 2)))
        self._counts.append(len(rows))

    def array(self) -> ak.Array:
        table = np.array(self._rows, dtype=float).reshape(-1, 4 + len(self._labels)).T
        columns: dict[str, Array] = {
            name: values.astype(np.float32)
            for name, values in zip(("pt", "eta", "phi", "mass"), to_collider(*table[:4]), strict=True)
        }
        columns |= {name: values.astype(np.int32) for name, values in zip(self._labels, table[4:], strict=True)}
        return ak.unflatten(ak.zip(columns), np.array(self._counts, dtype=np.int64))


def origin(index: int, mothers: Sequence[int]) -> int:
    """Where a particle sits in its decay chain: 10 × chain + step, or 0 if it came from no decay.

    `mothers` holds the index of each particle's decaying parent, or -1. Chains and steps count from 1.
    """
    step = 0
    while mothers[index] >= 0 and step < 9:
        index, step = mothers[index], step + 1
    if step == 0:
        return 0
    heads = sorted({mother for mother in mothers if mother >= 0 and mothers[mother] < 0} | {index})
    return 10 * min(heads.index(index) + 1, 9) + step


class EventTree:
    def __init__(self, file: Any, mark: str | None) -> None:
        self.file, self._mark = file, mark
        self._tree: Any = None

    def extend(self, branches: Mapping[str, Any]) -> None:
        if self._mark:
            branches = {**branches, self._mark: np.ones(len(branches["genWeight"]), dtype=bool)}
        if self._tree is None:
            types = {name: ak.Array(values).type.content for name, values in branches.items()}
            self._tree = self.file.mktree("Events", types)
        if len(branches["genWeight"]):
            self._tree.extend(branches)


@contextmanager
def event_tree(path: Path, *, mark: str | None = None) -> Iterator[EventTree]:
    """`mark` names a branch that is added only so that the tree can be recognised."""
    # An open file, because uproot would read a colon in a path as the start of an object's name.
    with atomic(path) as scratch, scratch.open("w+b") as stream, uproot.recreate(stream) as file:
        yield EventTree(file, mark)

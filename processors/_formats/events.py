"""The branches of one chunk → checked objects, missing momentum and weights."""

from collections.abc import Mapping
from dataclasses import dataclass

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._io.root_files import BadFile
from energypeak.processors._formats.layout import Layout, factor_terms
from energypeak.processors._selection.objects import Lists, Objects, packed_lists

MAX_OBJECTS = 256  # an event; merging is cubic in this


@dataclass(frozen=True)
class Events:
    jets: Objects
    jet_columns: Mapping[str, Array]  # tags and truth, by branch
    leptons: Objects
    met: tuple[Array, Array] | None  # pT and φ; None if the file has none
    other_seen: Array | float
    generator_weight: Array
    weight: Array
    weight_variations: Mapping[str, Array]
    finite: Array
    first_entry: int


class _Reader:
    """Flattens branches, and notes the events in which any value is NaN or infinite."""

    def __init__(self, columns: Mapping[str, ak.Array], file: str, events: int) -> None:
        self._columns, self._file = columns, file
        self.finite = np.ones(events, dtype=bool)

    def _checked(self, values: Array, lists: Lists | None) -> Array:
        if values.dtype.kind != "f" or (good := np.isfinite(values)).all():
            return values
        self.finite &= good if lists is None else lists.count(~good) == 0
        return np.where(good, values, 0)

    def lists(self, branch: str) -> Lists:
        if self._columns[branch].ndim != 2:
            raise BadFile(self._file, f"'{branch}' is not a list of numbers in each event. Name another collection.")
        lists = Lists.of(self._columns[branch])
        if (most := lists.counts.max(initial=0)) > MAX_OBJECTS:
            raise BadFile(
                self._file, f"an event has {most} entries in '{branch}'; the limit is {MAX_OBJECTS}. Skim the softest."
            )
        return lists

    def flat(self, branch: str, lists: Lists) -> Array:
        column = self._columns[branch]
        packed = packed_lists(column) if column.ndim == 2 else None
        if packed is None or not np.array_equal(packed.offsets.data, lists.offsets):
            raise BadFile(self._file, f"'{branch}' does not have one value for each object. Check the branch.")
        return ak.to_numpy(packed.content)[: lists.offsets[-1]]  # type: ignore[no-any-return]

    def objects(self, branches: tuple[str, ...]) -> Objects:
        lists = self.lists(branches[0])
        pt, eta, phi, *mass = (self._checked(_floating(self.flat(branch, lists)), lists) for branch in branches)
        if len(phi) and not -3.2 < phi.min() <= phi.max() < 6.3:
            phi = np.arctan2(np.sin(phi), np.cos(phi))
        # Rounding leaves some jets with a slightly negative mass.
        return Objects(lists, pt, eta, phi, np.maximum(mass[0], 0) if mass else np.zeros_like(pt))

    def scalar(self, branch: str, position: int = 0) -> Array:
        column = self._columns[branch]
        if column.ndim > 1:  # Delphes keeps even single values in lists
            if ak.any(ak.num(column) <= position):
                raise BadFile(self._file, f"'{branch}' has no entry {position} in some events. Name another branch.")
            column = column[:, position]
        return self._checked(_floating(ak.to_numpy(column)), None)

    def factor(self, expression: str) -> Array:
        value, *divisors = (self.scalar(*term).astype(float) for term in factor_terms(expression))
        for divisor in divisors:
            value = np.divide(value, divisor, out=np.zeros_like(value), where=divisor != 0)
        return value


def _floating(values: Array) -> Array:
    return values if values.dtype.kind == "f" else values.astype(float)


def _joined(collections: list[Objects], events: int) -> Objects:
    """Electrons and muons as one collection."""
    if len(collections) == 1:
        return collections[0]
    offsets = sum((objects.lists.offsets for objects in collections), np.zeros(events + 1, dtype=np.int64))
    if not offsets[-1]:
        return Objects.none(events)
    order = np.argsort(np.concatenate([objects.lists.owners() for objects in collections]), kind="stable")
    columns = zip(*((objects.pt, objects.eta, objects.phi, objects.mass) for objects in collections), strict=True)
    return Objects(Lists(offsets), *(np.concatenate(column).take(order) for column in columns))


def read_events(columns: Mapping[str, ak.Array], layout: Layout, file: str, first_entry: int) -> Events:
    count = len(columns[layout.jets[0]])
    reader = _Reader(columns, file, count)
    jets = reader.objects(layout.jets)
    # A NaN discriminant is how NanoAOD says "no tag", so these are not checked.
    labels = [tagger.branch for _, tagger in layout.taggers] + ([layout.origin] if layout.origin else [])
    generator_weight = reader.factor(layout.weight) if layout.weight else np.ones(count)
    weight = generator_weight
    for factor in layout.scale_factors:
        weight = weight * reader.factor(factor)
    other_seen = [reader.scalar(branch) for branch in layout.other_seen]
    return Events(
        jets=jets,
        jet_columns={branch: reader.flat(branch, jets.lists) for branch in labels},
        leptons=_joined([reader.objects(branches) for branches in layout.leptons], count),
        met=(reader.scalar(layout.met[0]), reader.scalar(layout.met[1])) if layout.met else None,
        other_seen=other_seen[0] + 1j * other_seen[1] if other_seen else 0.0,
        generator_weight=generator_weight,
        weight=weight,
        weight_variations={name: reader.factor(factor) for name, factor in layout.weight_variations},
        finite=reader.finite,
        first_entry=first_entry,
    )

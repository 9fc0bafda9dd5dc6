"""Branches → flat, checked arrays in GeV."""

from collections.abc import Mapping

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._errors import InputError
from energypeak._io.faults import BadFile
from energypeak._physics.kinematics import invariant_mass, to_cartesian, to_collider
from energypeak.processors._formats.generated import Generated, last_prompt_copies
from energypeak.processors._formats.identified import Identified
from energypeak.processors._formats.momenta import Momenta
from energypeak.processors._formats.weights import WeightTerm, factor_terms
from energypeak.processors._selection.objects import Lists, ObjectColumns, packed_lists, wrapped

MAX_OBJECTS = 256  # an event; merging is cubic in this


class Reader:
    """Flattens branches, and notes the events in which any value is NaN or infinite."""

    def __init__(self, columns: Mapping[str, ak.Array], file: str, events: int, to_gev: float = 1.0) -> None:
        self._columns, self._file, self._to_gev = columns, file, to_gev
        self.finite = np.ones(events, dtype=bool)
        self.notes: dict[str, int] = {}

    def note(self, concerned: Array, text: str) -> None:
        if count := int(np.count_nonzero(concerned)):
            self.notes[text] = count

    def _checked(self, values: Array, lists: Lists | None) -> Array:
        if values.dtype.kind != "f" or (good := np.isfinite(values)).all():
            return values
        self.finite &= good if lists is None else lists.count(~good) == 0
        return np.where(good, values, 0)

    def _in_gev(self, values: Mapping[str, Array]) -> dict[str, Array]:
        unchanged = values.keys() if self._to_gev == 1 else ("eta", "phi")
        return {name: column if name in unchanged else column * self._to_gev for name, column in values.items()}

    def lists(self, branch: str) -> Lists:
        if self._columns[branch].ndim != 2:
            raise BadFile(self._file, f"'{branch}' is not a list of numbers in each event. Name another collection.")
        return Lists.of(self._columns[branch])

    def _within_limit(self, lists: Lists, branch: str) -> Lists:
        most = lists.counts.max(initial=0)
        if most > MAX_OBJECTS:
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

    def objects(self, momenta: Momenta) -> ObjectColumns:
        first = next(iter(momenta.values()))
        lists = self._within_limit(self.lists(first), first)
        return self._objects(lists, {name: self.flat(branch, lists) for name, branch in momenta.items()})

    def _objects(self, lists: Lists, coordinates: Mapping[str, Array]) -> ObjectColumns:
        checked = {name: self._checked(_floating(values), lists) for name, values in coordinates.items()}
        return ObjectColumns(lists, *_collider(self._in_gev(checked)))

    def chosen(self, definition: Identified | Generated) -> ObjectColumns:
        """Those of a collection that count as leptons, or as another kind of visible particle."""
        return self._identified(definition) if isinstance(definition, Identified) else self._generated(definition)

    def _identified(self, definition: Identified) -> ObjectColumns:
        objects = self.objects(definition.momenta)
        if not definition.requirements:
            return objects
        passed = np.abs(objects.eta) < (definition.max_eta or np.inf)
        for branch, requirement in definition.requirements:
            values = self.flat(branch, objects.lists)
            if requirement.comparison == "<":  # a negative isolation is a placeholder
                passed &= (values >= 0) & (values < requirement.value)
            else:
                passed &= values >= requirement.value
        kept = (column.compress(passed) for column in (objects.pt, objects.eta, objects.phi, objects.mass))
        return ObjectColumns(Lists(objects.lists.where(passed).offsets), *kept)

    def _generated(self, definition: Generated) -> ObjectColumns:
        """They are picked before they are checked, since a record is long, and its beams have an infinite η."""
        record = self.lists(definition.code)
        codes = self.flat(definition.code, record)
        coordinates = {name: self.flat(branch, record) for name, branch in definition.momenta.items()}
        across_the_beams = np.any([coordinates[name] != 0 for name in coordinates.keys() & {"pt", "px", "py"}], axis=0)
        picked = np.isin(np.abs(codes), definition.codes) & across_the_beams
        if definition.status and definition.mother:
            statuses = self.flat(definition.status, record)
            picked = last_prompt_copies(picked, record, codes, statuses, self.flat(definition.mother, record))
        lists = self._within_limit(Lists(record.where(picked).offsets), str(definition))
        return self._objects(lists, {name: values.compress(picked) for name, values in coordinates.items()})

    def met(self, momenta: Momenta, *, required: bool) -> tuple[Array, Array]:
        """A MET that no cut uses never costs an event."""
        read = self.scalar if required else lambda term: np.nan_to_num(self._values(term), posinf=0, neginf=0)
        values = self._in_gev({name: read(WeightTerm(branch, 0)) for name, branch in momenta.items()})
        if "px" in values:
            return np.hypot(values["px"], values["py"]), np.arctan2(values["py"], values["px"])
        return values["pt"], wrapped(values["phi"])

    def _values(self, term: WeightTerm) -> Array:
        """One number an event; NaN where a list is too short."""
        column = self._columns[term.branch]
        if column.ndim == 1:
            return _floating(ak.to_numpy(column))
        packed = packed_lists(column)
        offsets, position = np.asarray(packed.offsets), term.position or 0
        counts = np.diff(offsets)
        # Delphes keeps even single values in lists.
        if column.ndim > 2 or (term.position is None and counts.max(initial=0) > 1):
            raise InputError(
                f"{self._file}: '{term.branch}' has up to {counts.max(initial=0)} values an event, and a weight is "
                f"one. Pick it, as in {term.branch}[0], or combine them in input.prepare."
            )
        content = _floating(ak.to_numpy(packed.content))
        values, present = np.full(len(counts), np.nan, dtype=content.dtype), counts > position
        values[present] = content.take(offsets[:-1][present] + position)
        return values

    def scalar(self, term: WeightTerm) -> Array:
        values, column = self._values(term), self._columns[term.branch]
        if column.ndim > 1 and np.isnan(values).any() and ak.any(ak.num(column) <= (term.position or 0)):
            raise BadFile(
                self._file, f"'{term.branch}' has no entry {term.position or 0} in some events. Name another branch."
            )
        return self._checked(values, None)

    def factor(self, expression: str) -> Array:
        return _ratio([self.scalar(term) for term in self._terms(expression)])

    def factor_or_nan(self, expression: str) -> Array:
        return _ratio([self._values(term) for term in self._terms(expression)])

    def variation(self, expression: str) -> Array:
        """Generators leave some events without their variations, which must not change the nominal result."""
        factor = self.factor_or_nan(expression)
        missing = ~np.isfinite(factor)
        self.note(missing, f"have no value of {expression}, and keep their nominal weight in that variation.")
        return np.where(missing, 1.0, factor)

    def _terms(self, expression: str) -> list[WeightTerm]:
        terms = factor_terms(expression)
        for branch, position in terms:
            if position and self._columns[branch].ndim == 1:
                raise InputError(f"{self._file}: '{branch}' is one number an event. Remove [{position}] from it.")
        return terms


def _floating(values: Array) -> Array:
    return values if values.dtype.kind == "f" else values.astype(float)


def _ratio(terms: list[Array]) -> Array:
    value, *divisors = (term.astype(float) for term in terms)
    for divisor in divisors:
        with np.errstate(invalid="ignore"):
            value = np.divide(value, divisor, out=np.zeros_like(value), where=divisor != 0)
    return value


def _collider(values: Mapping[str, Array]) -> tuple[Array, Array, Array, Array]:
    """pT, η, φ and mass, from whichever coordinates a file has."""
    nothing = np.zeros_like(next(iter(values.values())))
    if "px" in values:
        pt, eta, phi, _ = to_collider(values["px"], values["py"], values["pz"], nothing)
    else:
        pt, eta, phi = values["pt"], values["eta"], wrapped(values["phi"])
    if "energy" in values:
        px, py, pz, _ = to_cartesian(pt.astype(float), eta.astype(float), phi.astype(float), nothing)
        return pt, eta, phi, invariant_mass(px, py, pz, values["energy"].astype(float)).astype(pt.dtype)
    # Rounding leaves some jets with a slightly negative mass.
    return pt, eta, phi, np.maximum(values.get("mass", nothing), 0)

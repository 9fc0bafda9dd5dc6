"""Branches → flat, checked arrays in GeV."""

from collections.abc import Mapping

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._errors import InputError
from energypeak._io.faults import BadFile
from energypeak._physics.kinematics import invariant_mass, to_cartesian, to_collider
from energypeak.processors._formats.leptons import Leptons
from energypeak.processors._formats.momenta import Momenta
from energypeak.processors._formats.weights import Term, factor_terms
from energypeak.processors._selection.objects import Lists, Objects, packed_lists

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

    def objects(self, momenta: Momenta) -> Objects:
        lists = self.lists(next(iter(momenta.values())))
        values = {name: self._checked(_floating(self.flat(branch, lists)), lists) for name, branch in momenta.items()}
        return Objects(lists, *_collider(self._in_gev(values)))

    def leptons(self, definition: Leptons) -> Objects:
        leptons = self.objects(definition.momenta)
        if not definition.requirements:
            return leptons
        passed = np.abs(leptons.eta) < (definition.max_eta or np.inf)
        for branch, requirement in definition.requirements:
            values = self.flat(branch, leptons.lists)
            if requirement.comparison == "<":  # a negative isolation is a placeholder
                passed &= (values >= 0) & (values < requirement.value)
            else:
                passed &= values >= requirement.value
        kept = (column.compress(passed) for column in (leptons.pt, leptons.eta, leptons.phi, leptons.mass))
        return Objects(Lists(leptons.lists.where(passed).offsets), *kept)

    def met(self, momenta: Momenta, *, required: bool) -> tuple[Array, Array]:
        """A MET that no cut uses never costs an event."""
        read = self.scalar if required else lambda term: np.nan_to_num(self._values(term), posinf=0, neginf=0)
        values = self._in_gev({name: read(Term(branch, 0)) for name, branch in momenta.items()})
        if "px" in values:
            return np.hypot(values["px"], values["py"]), np.arctan2(values["py"], values["px"])
        return values["pt"], _wrapped(values["phi"])

    def _values(self, term: Term) -> Array:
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

    def scalar(self, term: Term) -> Array:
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

    def _terms(self, expression: str) -> list[Term]:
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


def _wrapped(phi: Array) -> Array:
    return np.arctan2(np.sin(phi), np.cos(phi)) if len(phi) and not -3.2 < phi.min() <= phi.max() < 6.3 else phi


def _collider(values: Mapping[str, Array]) -> tuple[Array, Array, Array, Array]:
    """pT, η, φ and mass, from whichever coordinates a file has."""
    nothing = np.zeros_like(next(iter(values.values())))
    if "px" in values:
        pt, eta, phi, _ = to_collider(values["px"], values["py"], values["pz"], nothing)
    else:
        pt, eta, phi = values["pt"], values["eta"], _wrapped(values["phi"])
    if "energy" in values:
        px, py, pz, _ = to_cartesian(pt.astype(float), eta.astype(float), phi.astype(float), nothing)
        return pt, eta, phi, invariant_mass(px, py, pz, values["energy"].astype(float)).astype(pt.dtype)
    # Rounding leaves some jets with a slightly negative mass.
    return pt, eta, phi, np.maximum(values.get("mass", nothing), 0)

"""The dict that a hook returns, as checked and flat arrays. Each fault names its key and its remedy."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np
from coffea.analysis_tools import Weights

from energypeak._arrays import Array
from energypeak._errors import InputError, suggestion
from energypeak.processors._formats.reader import MAX_OBJECTS
from energypeak.processors._selection.hook_weights import varied_weights
from energypeak.processors._selection.objects import Lists, ObjectColumns, flat_values, wrapped

KEYS = ("jets", "leptons", "visible", "tags", "met", "cuts", "weights", "columns")


@dataclass(frozen=True)
class Column:
    """A quantity that a hook gives for a control histogram. An event may have any number of values."""

    values: Array
    events: Array  # the event of each value


class HookOutput:
    """What one call of a hook returned, for a chunk of `events` that starts at `first_entry` of its file.

    Each part is checked as it is asked for. `where` names the hook's call in messages.
    """

    def __init__(self, returned: Any, events: int, first_entry: int, where: str) -> None:
        self._events = events
        self._first_entry = first_entry
        self._where = where
        if not isinstance(returned, Mapping):
            raise InputError(f"{where}: it returned a {type(returned).__name__}. Return a dict, which may be empty.")
        for key in returned:
            if key not in KEYS:
                raise self.fault(str(key), f"is no key of a hook's. {suggestion(str(key), KEYS)}")
        self._parts = {key: value for key, value in returned.items() if value is not None}
        # What the file need not have: the hook's keys, and "visible.NAME" for each kind that it gives.
        kinds = [key for _, key, _ in self._named("visible")]
        self.keys = frozenset((*self._parts, *kinds))

    def fault(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._where}: '{key}' {problem}")

    def objects(self, key: str) -> ObjectColumns:
        """The jets or the leptons."""
        return self._objects(key, self._parts[key])

    def visible(self) -> dict[str, ObjectColumns]:
        """The further kinds of visible particle, by name."""
        return {name: self._objects(key, records) for name, key, records in self._named("visible")}

    def _objects(self, key: str, given: Any) -> ObjectColumns:
        records = self._array(key, given, depth=2, wanted="a list of records")
        fields = {name: self._field(key, records, name) for name in ("pt", "eta", "phi", "mass")}
        lists = Lists.of(fields["pt"])
        most = lists.counts.max(initial=0)
        if most > MAX_OBJECTS:
            raise self.fault(key, f"has {most} entries in one event; the limit is {MAX_OBJECTS}. Drop the softest.")
        coordinates = _without_absent({name: flat_values(field) for name, field in fields.items()})
        checked = [self._finite(f"{key}.{name}", values, lists) for name, values in coordinates.items()]
        return ObjectColumns.tidied(lists, *checked)

    def jet_field(self, name: str) -> Array:
        """A further field of the hook's jets, such as a discriminant, with one value a jet. None becomes 0."""
        remedy = "Return 'tags' too, or set tagging.discriminant to a field that they have."
        field = self._field("jets", ak.Array(self._parts["jets"]), name, remedy)
        values: Array = np.ma.filled(flat_values(field), 0)
        return values

    def tags(self, jets: Lists) -> Array:
        """One boolean for each of these jets."""
        tags = self._array("tags", self._parts["tags"], depth=2, wanted="a list of booleans")
        if not np.array_equal(Lists.of(tags).offsets, jets.offsets):
            whose = "that the hook returns" if "jets" in self.keys else "of the file, since the hook returns no 'jets'"
            raise self.fault("tags", f"needs one boolean for each jet {whose}. Make it from those same jets.")
        return self._booleans("tags", flat_values(tags))

    def met(self) -> tuple[Array, Array]:
        """Its size in GeV and its φ, for each event."""
        records = self._array("met", self._parts["met"], depth=1, wanted="one record")
        pt = self._numbers("met.pt", self._field("met", records, "pt"))
        phi = self._numbers("met.phi", self._field("met", records, "phi"))
        return pt, wrapped(phi)

    def cuts(self) -> dict[str, Array]:
        """By the name of each cut, whether each event passes it."""
        cuts = {}
        for name, key, given in self._named("cuts"):
            passed = self._array(key, given, depth=1, wanted="one boolean")
            cuts[name] = self._booleans(key, ak.to_numpy(passed))
        return cuts

    def weights(self) -> tuple[Array, dict[str, Array], list[str]]:
        """The nominal weights, the varied ones by name, and warnings."""
        given = self._parts.get("weights", np.ones(self._events))
        if not isinstance(given, Weights):
            return self._numbers("weights", given), {}, []
        nominal = self._numbers("weights", given.weight())
        varied, warnings = varied_weights(given)
        checked = {name: self._numbers(f"weights.{name}", values) for name, values in varied.items()}
        return nominal, checked, warnings

    def columns(self, passing: Array) -> dict[str, Column]:
        """None stands for no value. Only the events that pass the hook's cuts are looked at."""
        columns = {}
        for name, key, given in self._named("columns"):
            nested = self._array(key, given, depth=None, wanted="a number or a list of numbers")
            if nested.ndim == 1:
                values = ak.to_numpy(nested)
                events = np.arange(self._events)
            else:
                values = flat_values(nested)
                events = Lists.of(nested).owners()
            wanted = passing.take(events) & ~np.ma.getmaskarray(values)
            events = events[wanted]
            columns[name] = Column(self._finite(key, np.ma.getdata(values)[wanted], events), events)
        return columns

    def _named(self, key: str) -> Iterator[tuple[str, str, Any]]:
        """For each entry of a part that is itself a dict: its name, its key in messages, and its value."""
        table = self._parts.get(key, {})
        if not isinstance(table, Mapping) or not all(isinstance(name, str) and name.strip() for name in table):
            raise self.fault(key, 'should be a dict from names to arrays, as in {"a name": values}.')
        return ((name, f"{key}.{name}", values) for name, values in table.items())

    def _array(self, key: str, given: Any, *, depth: int | None, wanted: str) -> ak.Array:
        """An array with an entry for each event, and `depth` dimensions; None allows one or two."""
        remedy = f"should hold {wanted} for each event"
        if not isinstance(given, ak.Array | np.ndarray | list) or getattr(given, "ndim", 1) == 0:
            raise self.fault(key, f"{remedy}, but is a {type(given).__name__}. Return an awkward or NumPy array.")
        try:
            array = given if isinstance(given, ak.Array) else ak.Array(given)
        except (TypeError, ValueError):
            raise self.fault(key, f"{remedy}, but cannot be read as an array.") from None
        if len(array) != self._events:
            raise self.fault(
                key, f"has {len(array)} entries for {self._events} events. Never drop events: mask them with 'cuts'."
            )
        has_right_depth = array.ndim == depth if depth else array.ndim <= 2
        has_right_content = "record" in wanted or _holds_numbers(array)  # a record's fields are checked one by one
        if not (has_right_depth and has_right_content):
            raise self.fault(key, f"{remedy}, but holds {array.type.content!s:.80}.")
        return array

    def _field(
        self, key: str, records: ak.Array, name: str, remedy: str = "Build its records with ak.zip."
    ) -> ak.Array:
        # A vector in other coordinates has it as a property.
        field = records[name] if name in records.fields else getattr(records, name, None)
        if not isinstance(field, ak.Array):
            raise self.fault(key, f"has no field '{name}'. {remedy}")
        if field.ndim != records.ndim or not _holds_numbers(field):
            raise self.fault(
                f"{key}.{name}", f"should be one number in each record, but is {field.type.content!s:.80}."
            )
        return field

    def _booleans(self, key: str, values: Array) -> Array:
        """None does not pass, as in coffea's PackedSelection."""
        if values.dtype != bool and len(values):
            raise self.fault(key, f"should hold booleans, but holds {values.dtype}. Compare, as in values > 0.")
        return np.asarray(np.ma.filled(values, False), dtype=bool)

    def _numbers(self, key: str, given: Any) -> Array:
        values = ak.to_numpy(self._array(key, given, depth=1, wanted="one number"))
        return self._finite(key, values, np.arange(self._events)).astype(float)

    def _finite(self, key: str, values: Array, owners: Lists | Array) -> Array:
        """Floating-point values, of which none may be missing. `owners` gives each one's event, for the message."""
        floating = values if values.dtype.kind == "f" else values.astype(float)
        filled: Array = np.ma.filled(floating, np.nan)
        is_finite = np.isfinite(filled)
        if is_finite.all():
            return filled
        events = owners.owners() if isinstance(owners, Lists) else owners
        entry = self._first_entry + events[is_finite.argmin()]
        raise self.fault(
            key, f"is NaN, infinite or None in entry {entry}. Replace such values, with ak.nan_to_num or ak.fill_none."
        )


def _without_absent(coordinates: dict[str, Array]) -> dict[str, Array]:
    """An object that is masked to None keeps its place, and its tag, with no momentum."""
    is_absent = np.all([np.ma.getmaskarray(values) for values in coordinates.values()], axis=0)
    if not is_absent.any():
        return coordinates
    filled = {name: np.ma.filled(values.astype(float), np.nan) for name, values in coordinates.items()}
    return {name: np.where(is_absent, 0, values) for name, values in filled.items()}


def _holds_numbers(array: ak.Array) -> bool:
    """Whether an array holds real numbers, booleans or nothing at all, at any depth, and perhaps with None."""
    form = array.layout.form
    while (form.is_list or form.is_option or form.is_indexed) and not form.parameter("__array__"):
        form = form.content
    return bool(form.is_unknown or (form.is_numpy and form.primitive.startswith(("bool", "int", "uint", "float"))))

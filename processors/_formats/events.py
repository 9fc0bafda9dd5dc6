"""The branches of one chunk → checked objects, missing momentum and weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._errors import InputError
from energypeak._io.faults import BadFile
from energypeak._physics.kinematics import invariant_mass, to_cartesian, to_collider
from energypeak.processors._formats.layout import Layout
from energypeak.processors._formats.leptons import Leptons
from energypeak.processors._formats.momenta import Momenta
from energypeak.processors._formats.weights import Term, factor_terms
from energypeak.processors._selection.objects import Lists, Objects, packed_lists

MAX_OBJECTS = 256  # an event; merging is cubic in this
_SURELY_MEV = 5000.0  # no event has only jets above this pT in GeV


@dataclass(frozen=True)
class Events:
    jets: Objects
    jet_columns: Mapping[str, Array]  # tags and truth, by branch
    leptons: Objects
    met: tuple[Array, Array] | None  # pT and φ; None if the file has none
    other_seen: Array | float
    generator_weight: Array  # each event's share of the sample's sum of weights
    weight: Array
    weight_variations: Mapping[str, Array]
    finite: Array
    first_entry: int
    reconstructed: bool = False  # leptons are clustered as jets too
    isolated: bool = False  # every lepton has passed an isolation requirement
    cuts: Mapping[str, Array] = field(default_factory=dict)  # they come before the analysis's own
    groups: Array | None = None  # entries with the same number are parts of one event, and fluctuate together
    notes: Mapping[str, int] = field(default_factory=dict)  # the rest of a warning that starts "N event(s)"


class _Reader:
    """Flattens branches, and notes the events in which any value is NaN or infinite."""

    def __init__(self, columns: Mapping[str, ak.Array], file: str, events: int, to_gev: float) -> None:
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

    def variation(self, expression: str) -> Array:
        """Generators leave some events without their variations, which must not change the nominal result."""
        factor = _ratio([self._values(term) for term in self._terms(expression)])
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
        *momentum, _ = to_cartesian(pt.astype(float), eta.astype(float), phi.astype(float), nothing)
        return pt, eta, phi, invariant_mass(*momentum, values["energy"].astype(float)).astype(pt.dtype)
    # Rounding leaves some jets with a slightly negative mass.
    return pt, eta, phi, np.maximum(values.get("mass", nothing), 0)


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


def unit_notes(jets: Objects, *, in_mev: bool) -> dict[str, int]:
    """Counts the events whose jets are all a thousand times too hard, or too soft."""
    odd = jets.pt < 1 if in_mev else jets.pt > _SURELY_MEV
    count = int(np.count_nonzero(jets.lists.count(odd) == np.maximum(jets.lists.counts, 1))) if odd.any() else 0
    if in_mev:
        text = 'have only jets below 1 GeV. If the file is in GeV, remove input.units = "MeV".'
    else:
        text = 'have only jets above 5 TeV. If the file\'s units are MeV, set input.units = "MeV".'
    return {text: count} if count else {}


def read_events(
    columns: Mapping[str, ak.Array], layout: Layout, file: str, first_entry: int, count: int | None = None
) -> Events:
    """`count` is needed only where a hook supplies so much that no column is read."""
    count = len(columns[layout.branches[0]]) if count is None else count
    reader = _Reader(columns, file, count, layout.to_gev)
    jets = reader.objects(layout.jets) if layout.jets else Objects.none(count)
    weight = generator_weight = reader.factor(layout.weight) if layout.weight else np.ones(count)
    for factor in layout.scale_factors:
        weight = weight * reader.factor(factor)
    if layout.skim_rescale:
        generator_weight = generator_weight * reader.factor(layout.skim_rescale)
    cuts = {}
    if layout.model:
        wanted = reader.factor(layout.model_flag) > 0 if layout.model_flag else np.zeros(count, dtype=bool)
        cuts[f"model {layout.model}"], generator_weight = wanted, generator_weight * wanted
    other_seen = [reader.scalar(Term(branch, 0)) for branch in layout.other_seen]
    variations = {name: reader.variation(factor) for name, factor in layout.weight_variations}
    return Events(
        jets=jets,
        # A NaN discriminant is how NanoAOD says "no tag", so these are not checked.
        jet_columns={branch: reader.flat(branch, jets.lists) for branch in layout.jet_labels},
        leptons=_joined([reader.leptons(definition) for definition in layout.leptons], count),
        met=reader.met(layout.met, required=layout.cuts_on_met) if layout.met else None,
        other_seen=other_seen[0] + 1j * other_seen[1] if other_seen else 0.0,
        generator_weight=generator_weight,
        weight=weight,
        weight_variations=variations,
        finite=reader.finite,
        first_entry=first_entry,
        reconstructed=layout.reconstructed,
        isolated=all(definition.isolated for definition in layout.leptons),
        cuts=cuts,
        groups=ak.to_numpy(columns[layout.group]) if layout.group else None,
        notes=reader.notes | ({} if layout.format.in_gev else unit_notes(jets, in_mev=layout.to_gev != 1)),
    )

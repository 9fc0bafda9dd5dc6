"""What reference samples have taught about a detector, and the grids on which it is tallied."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from energypeak._arrays import Array
from energypeak._io.display import Section, number
from energypeak._results.binned import SLICES
from energypeak._results.cutflow import Cutflow
from energypeak._results.directions import NODES, JetsByDirection
from energypeak._results.documents import Record
from energypeak._results.packed import Packed

STEP = 0.025  # in log E, and in the logarithm of a jet's energy over its parton's
LOG_EDGES: Array = np.log(10.0) + STEP * np.arange(261)
LOG_ENERGIES: Array = LOG_EDGES[1:] - STEP / 2
COARSE = 4  # steps in a bin of pT
LOG_PTS: Array = LOG_EDGES[COARSE::COARSE] - COARSE * STEP / 2
ETA_EDGES: Array = np.array([0.6, 1.2, 1.7, 2.1, 2.5, 3.0])  # between the cells of |η|
RATIO_STEPS: Array = np.arange(-100, 40)
LOG_RATIOS: Array = STEP * RATIO_STEPS
CELLS = (len(LOG_PTS), len(ETA_EDGES) + 1)
GROUPS = 10  # of events, left out in turn to find what a reference's finite size does
TILTED_TERMS = 5
RESPONSE_MARGIN = 1.2  # times the pT cut: below this energy, the bins of pT blur the threshold
_FEW_SELECTED, _WORST_CHI2 = 2000, 2.5


def energy_bin(energy: Array) -> Array:
    """The end bins take what lies beyond them."""
    steps = (np.log(np.maximum(energy, 1.0)) - LOG_EDGES[0]) / STEP
    return np.array(steps.clip(0, len(LOG_ENERGIES) - 1), dtype=np.intp)


def ratio_bin(ratio: Array) -> Array:
    steps = np.log(np.maximum(ratio, 1e-9)) / STEP + 0.5 - RATIO_STEPS[0]
    return np.array(steps.clip(0, len(RATIO_STEPS) - 1), dtype=np.intp)


def cell_of(pt: Array, eta: Array) -> tuple[Array, Array]:
    return energy_bin(pt) // COARSE, np.searchsorted(ETA_EDGES, np.abs(eta))


def tally(shape: tuple[int, ...], bins: tuple[Array, ...], weights: Array) -> Array:
    """A histogram of indices, which are broadcast against each other and the weights."""
    *indices, weights = np.broadcast_arrays(*bins, weights)
    flat = np.ravel_multi_index(tuple(indices), shape)
    return np.bincount(flat.ravel(), weights.ravel(), int(np.prod(shape))).reshape(shape)


class Tallies(Record):
    """Sums of event weights, in units that make a sum its own variance. All begin with the group of events."""

    partons: Packed  # (decay, pT, |η|), of those with no other close by
    jets: Packed  # (decay, pT, |η|, ratio): the tagged jets of those partons
    produced: Packed  # (decay, true energy), of all partons
    selected: Packed  # (decay, true energy), of those whose jet is histogrammed
    ratios: Packed  # (decay, ratio), of the same
    seen: Packed  # (decay, seen energy), of the same
    strays: Packed  # (seen energy): histogrammed jets that belong to no parton
    crowded: Packed  # (seen energy): histogrammed jets of partons with another close by

    def histogrammed(self) -> Array:
        """(group, seen energy)."""
        entries: Array = self.seen.values.sum(axis=1) + self.strays.values + self.crowded.values
        return entries


class Production(Record):
    """A random sample of the events, to be decayed again at other masses."""

    groups: Packed
    weights: Packed
    velocities: Packed  # (γβ along x, y and z; event; parent)
    # MET is these shares of the pT of the chain's end, of the jets' mismeasurement and of their partons, plus the rest.
    met_shares: tuple[float, float, float]
    met_rest: Packed  # (x and y, event)


class Reference(Record):
    masses: tuple[float, ...]
    particles: tuple[int, ...]  # PDG codes
    visible: tuple[int, ...]
    events: float  # effective, with the chain found
    selected_events: float  # effective
    efficiency: float  # of the selection
    extra_tags: float  # the odds of one more tag in an event whose partons all have theirs
    jet_radius: float
    tag_weight: float  # what each b jet multiplies its event's weight by
    read_as: dict[str, str]  # the branches of the jets, and the tagging
    widths: Packed  # (decay, ratio): the shares of rest-frame energies over the peak, which widths spread
    tallies: Tallies
    production: Production
    by_direction: JetsByDirection | None = None  # of a single decay

    @model_validator(mode="after")
    def _on_the_grids(self) -> Self:
        decays, energies, ratios = len(self.masses) - 1, len(LOG_ENERGIES), len(LOG_RATIOS)
        shapes = dict.fromkeys(("produced", "selected", "seen"), (decays, energies)) | {
            "partons": (decays, *CELLS),
            "jets": (decays, *CELLS, ratios),
            "ratios": (decays, ratios),
            "strays": (energies,),
            "crowded": (energies,),
        }
        sample = self.production
        events = {sample.groups.shape, sample.weights.shape, sample.velocities.shape[1:2], sample.met_rest.shape[1:]}
        alike = len(events) == 1 and self.widths.shape == (decays, ratios)
        if self.by_direction:
            alike &= self.by_direction.own.shape == (NODES, SLICES, energies)
        if not alike or any(table.shape != (GROUPS, *shapes[name]) for name, table in self.tallies):
            raise ValueError("its tables do not have the right shapes. Calibrate again.")
        return self


class SelfCheck(Record):
    """A reference's histogrammed energies, beside what the response makes of its own partons."""

    edges: list[float]
    seen: list[float]
    expected: list[float]
    chi2: float
    ndf: int


class Tuning(Record):
    """What the references' selected events add to the trial events made at their own masses."""

    tilts: Packed  # (group left out, or last none; decay; term)
    scale: float
    odds: dict[str, tuple[float, ...]]  # by reference and decay: of losing a tag


class LearntResponse(Record):
    references: Annotated[dict[str, Reference], Field(min_length=1)]
    tuning: Tuning
    checks: dict[str, SelfCheck] = {}

    @model_validator(mode="after")
    def _tuned(self) -> Self:
        shapes = {(GROUPS + 1, len(item.masses) - 1, TILTED_TERMS) for item in self.references.values()}
        if self.tuning.odds.keys() != self.references.keys() or shapes != {self.tuning.tilts.shape}:
            raise ValueError("its tuning does not belong to its references. Calibrate again.")
        return self

    def warnings(self) -> list[str]:
        """Those that hold at any masses."""
        found = [
            f"The response does not give back the spectrum of its own reference {name} (χ²/ndf {check.chi2:.0f}/"
            f"{check.ndf}), so masses may be biased. Loosen any veto on other jets, or hook's cut on the b jets."
            for name, check in self.checks.items()
            if check.chi2 > _WORST_CHI2 * check.ndf
        ]
        return found + self.size_warnings()

    def size_warnings(self) -> list[str]:
        selected = sum(item.selected_events for item in self.references.values())
        if selected >= _FEW_SELECTED:
            return []
        return [
            f"The response's reference is too small: {selected:.0f} of its events are selected, and the error "
            f"from its size is itself rough. Learn it from a sample with {_FEW_SELECTED} or more."
        ]

    def mismatches(self, cutflow: Cutflow, fitted: Sequence[str]) -> list[str]:
        """The same settings can choose other jets and tags in another kind of file."""
        ours = next(iter(self.references.values())).read_as
        theirs = {
            file.branches[key]: ours[key]
            for name in fitted
            for file in cutflow.datasets[name].files
            for key in ours
            if file.branches.get(key, ours[key]) != ours[key]
        }
        return [
            f"The response was learnt with {learnt}, and these events have {used}. If their detector is another, the "
            "masses are wrong: learn the response from a sample that was made as they were."
            for used, learnt in theirs.items()
        ]

    def _sections(self) -> list[Section]:
        rows = []
        for name, reference in self.references.items():
            tallies, check = reference.tallies, self.checks.get(name)

            rows.append(
                (
                    name,
                    ", ".join(number(mass, ".5g") for mass in reference.masses),
                    " → ".join(map(str, reference.particles)),
                    f"{reference.events:.0f}",
                    f"{reference.selected_events:.0f}",
                    f"{tallies.jets.values.sum() / tallies.partons.values.sum() * reference.tag_weight:.1%}",
                    f"{tallies.strays.values.sum() / tallies.histogrammed().sum():.1%}",
                    f"{check.chi2:.0f}/{check.ndf}" if check else "n/a",
                )
            )
        header = (
            "reference",
            "masses [GeV]",
            "PDG codes",
            "events",
            "selected",
            "seen",
            "strays",
            "χ²/ndf",
        )
        return [Section("Detector response [effective numbers of events]", header, rows)]

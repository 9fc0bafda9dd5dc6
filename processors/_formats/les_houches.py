"""Les Houches event files: final quarks and gluons are the jets."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._io.event_tree import CHARGED_LEPTONS, PARTONS, Collection, EventTree, origin
from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import GROUP, OTHER_SEEN, GeneratorRecord, Statement, TextFormat
from energypeak.processors._formats.les_houches_rates import ProcessRate, WeightTally, cross_section
from energypeak.processors._formats.les_houches_text import Block, blocks, matching_setting, number
from energypeak.processors._formats.streams import lines_of
from energypeak.processors._formats.weights import NamedWeights

_FINAL, _DECAYED = 1, 2
_FEWEST_TO_COMPARE = 20
_TRAITS = (
    "the mean number of b quarks",
    "the mean number of other partons",
    "the mean number of leptons",
    "the mean number of final particles",
    "the mean sum of masses",
    "the partons' mean scalar sum of pT",
)


@dataclass(frozen=True)
class _Event:
    process: int
    weight: float
    trials: float
    named_weights: Array
    group: int
    particles: list[list[float]]  # id, status, two mothers, two colours, px, py, pz, E, mass


class LesHouches(TextFormat):
    name = "Les Houches"
    suffixes = (".lhe", ".lhef")
    version = 4
    mets = ()
    record = GeneratorRecord("Particle", ("pdgId",))

    def keeps(self, code: int) -> bool:
        return code not in PARTONS

    def begins(self, start: str) -> bool:
        text = start.lstrip()
        # LHCO files quote a whole banner, with a # before each line.
        opens = re.search(r"^[^#\n]*<LesHouchesEvents", text, re.MULTILINE)
        return bool(opens) or (text.startswith(("<?xml", "<!--")) and "-->" not in text and "<!--" in text)

    def convert(self, path: str, unseen: frozenset[int], tree: EventTree) -> Statement:
        beams, processes = _init(path)
        strategy = int(beams[8])
        shares = _shares(path, processes) if abs(strategy) == 2 and len(processes) > 1 else {}
        grouped = any("<eventgroup" in line for line in lines_of(path))
        tally, others = WeightTally(), Counter[int]()
        named = NamedWeights()
        moments = np.zeros((3, len(_TRAITS)))
        by_group = itertools.groupby(_events(path, named), attrgetter("group"))
        for groups in self.batches(list(parts) for _, parts in by_group):
            events = [event for parts in groups for event in parts]
            for parts in groups:
                tally.add(sum(event.weight for event in parts), parts[0].trials)
            scale = np.array([shares.get(event.process, 1.0) for event in events])
            weights = {"genWeight": np.array([event.weight for event in events], dtype=float)}
            weights |= named.columns([event.named_weights for event in events])
            branches, traits = _objects(events, unseen, others)
            branches |= {name: values * scale for name, values in weights.items()}
            if grouped:
                branches[GROUP] = np.array([event.group for event in events], dtype=np.int64)
            tree.extend(branches)
            moments += [(traits**power).sum(axis=0) for power in range(3)]
        statement = cross_section(strategy, processes, tally)
        matching = matching_setting(path)
        if matching and statement.xsec_fb and not statement.xsec_doubt:
            doubt = (
                f"was generated for jet matching ({matching}), so its cross-section is from before the shower's veto, "
                "and too high. Give the cross-section after the veto as xsec, or use the showered events."
            )
            statement = replace(statement, xsec_doubt=doubt)
        beam_energy = {"the beams' energy": (beams[2] + beams[3], 0.0)}
        idle = [p.label for p in processes if shares and p.xsec > 0 and p.label not in shares]
        return replace(
            statement,
            traits={**beam_energy, **_means(moments), **statement.traits},
            other_particles=sorted(others),
            warnings=[f"has no events of its processes {idle}, whose cross-section goes to the others."] * bool(idle),
        )


def _table(path: str, place: str, block: Block, count_at: int, widths: tuple[int, int]) -> list[list[float]]:
    """A block's first row, and the rows that it announces."""
    try:
        count = abs(int(block.rows[0][count_at]))
        table = [[number(word) for word in row] for row in block.rows[: count + 1]]
        whole = len(table) > count and all(len(row) >= widths[at > 0] for at, row in enumerate(table))
    except (IndexError, ValueError):
        whole = False
    if not whole:
        raise _damaged(path, place)
    return table


def _damaged(path: str, place: str) -> BadFile:
    return BadFile(path, f"{place} is damaged. Fetch or generate the file again.")


def _init(path: str) -> tuple[list[float], list[ProcessRate]]:
    beams, *rows = _table(path, "<init>", next(blocks(path)), count_at=9, widths=(10, 1))
    # A line that lacks some of XSECUP, XERRUP, XMAXUP and LPRUP is a placeholder.
    whole = (row if len(row) >= 4 and all(map(math.isfinite, row[:4])) else [0.0] * 4 for row in rows)
    return beams, [ProcessRate(row[0], abs(row[1]), int(row[3])) for row in whole]


def _events(path: str, named: NamedWeights) -> Iterator[_Event]:
    for at, block in enumerate(itertools.islice(blocks(path), 1, None), 1):
        head, *particles = _table(path, f"event {at}", block, count_at=0, widths=(3, 11))
        try:
            row = named.row({name: number(value) for name, value in block.weights.items()})
            event = _Event(int(head[1]), head[2], number(block.trials or "1"), row, block.group, particles)
        except ValueError:
            raise _damaged(path, f"event {at}") from None
        yield event


def _shares(path: str, processes: Sequence[ProcessRate]) -> dict[int, float]:
    """With IDWTUP = ±2 the reader mixes the processes: a factor for each, that makes its weights add up to XSECUP."""
    sums: dict[int, float] = {}
    for event in _events(path, NamedWeights()):
        sums[event.process] = sums.get(event.process, 0.0) + (event.weight if math.isfinite(event.weight) else 0)
    stated = {process.label: process.xsec for process in processes}
    for label, total in sums.items():
        if len(stated) < len(processes) or not stated.get(label, 0) * total > 0:
            raise BadFile(
                path,
                f"has IDWTUP = ±2, so <init> must give each process its cross-section, but process {label} has none "
                "of its own, or its weights cancel. Correct <init>.",
            )
    return {label: stated[label] / total for label, total in sums.items()}


def _objects(events: Sequence[_Event], unseen: frozenset[int], others: Counter[int]) -> tuple[dict[str, Any], Array]:
    """The branches, and each event's `_TRAITS`."""
    jets = Collection("hadronFlavour", "origin")
    leptons = Collection("pdgId")
    record = Collection("pdgId")
    other_seen, traits = np.zeros((2, len(events)), dtype=np.float32), []
    for entry, event in enumerate(events):
        particles = event.particles
        decayed = {at for at, particle in enumerate(particles, 1) if particle[1] == _DECAYED}
        mothers = [int(particle[2]) - 1 if particle[2] in decayed else -1 for particle in particles]
        final = [(index, particle) for index, particle in enumerate(particles) if particle[1] == _FINAL]
        partons, charged = [], []
        for index, particle in final:
            if (code := abs(int(particle[0]))) in unseen:
                continue
            if code in PARTONS:
                partons.append((*particle[6:10], code if code in (4, 5) else 0, origin(index, mothers)))
            elif code in CHARGED_LEPTONS:
                charged.append((*particle[6:10], particle[0]))
            else:
                other_seen[:, entry] += particle[6:8]
                others[code] += 1
        jets.add_event(partons)
        leptons.add_event(charged)
        outgoing = (particle for particle in particles if particle[1] in (_FINAL, _DECAYED))
        record.add_event([(*particle[6:10], particle[0]) for particle in outgoing if abs(particle[0]) not in PARTONS])
        b_quarks, masses = sum(parton[4] == 5 for parton in partons), sum(particle[10] for particle in particles)
        scalar_sum = sum(math.hypot(*parton[:2]) for parton in partons)
        traits.append((b_quarks, len(partons) - b_quarks, len(charged), len(final), masses, scalar_sum))
    branches: dict[str, Any] = {"Jet": jets.array(), "Lepton": leptons.array(), "Particle": record.array()}
    branches |= dict(zip(OTHER_SEEN, other_seen, strict=True))
    return branches, np.nan_to_num(np.array(traits, dtype=float), posinf=0).reshape(-1, len(_TRAITS))


def _means(moments: Array) -> dict[str, tuple[float, float]]:
    count, totals, squares = moments
    if count[0] < _FEWEST_TO_COMPARE:
        return {}
    means = totals / count
    errors = np.sqrt(np.maximum(squares / count - means**2, 0) / count) + 1 / count  # what is rare may not show
    return {name: (float(mean), float(error)) for name, mean, error in zip(_TRAITS, means, errors, strict=True)}

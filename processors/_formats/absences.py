"""Why a file can give no selected event whatever the cuts: it holds none of a particle that the analysis needs."""

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._formats.format import Statement
from energypeak.processors._formats.jets import TAG_BITS, plain_jets
from energypeak.processors._formats.layout import Layout
from energypeak.processors._formats.reader import Reader

_PHOTON = 22
_B_QUARK = 5
_NAMES = {6: "top quarks", 23: "Z bosons", 24: "W bosons", 25: "Higgs bosons", 1000021: "gluinos"}
_MOST_LISTED = 6


def what_is_lacking(file: EventFile, layout: Layout, analysis: Analysis, statement: Statement) -> str | None:
    """The cause and its remedy, as far as the file's first events tell. It matters only if no event is selected."""
    kinds = list(dict.fromkeys(analysis.chain.emitted))
    if analysis.cuts.bjets and analysis.cuts.bjets.min and "bjet" not in kinds:
        kinds.append("bjet")
    absent = next((kind for kind in kinds if file.events and _has_none(file, layout, kind)), None)
    if absent is None:
        return None
    where = (
        file.path if file.sampled_events == file.events else f"the first {file.sampled_events} events of {file.path}"
    )
    seen = {code for kind in analysis._needs().visible.values() for code in kind.pdg or ()}
    undecayed = [code for code in statement.other_particles if code != _PHOTON and code not in seen]
    noun = "b jet" if absent == "bjet" else absent
    if undecayed:
        particles = " and ".join(_NAMES.get(code, f"particles {code}") for code in undecayed)
        return (
            f"there is no {noun} in {where}, whose {particles} are not decayed. Decay them in the generator, as with "
            "MadSpin, or use the showered events."
        )
    if absent == "bjet":
        return _no_tags(file, layout, where)
    return f"there is no {noun} in {where}. Check with `energypeak inspect` which collection holds them."


def _has_none(file: EventFile, layout: Layout, kind: str) -> bool:
    """What a hook may supply is not known here."""
    if layout.supplied:
        return False
    if kind == "bjet":
        tagging, tagger = layout.taggers[0]
        values = _values(file, tagger.branch)
        if tagger.method == "discriminant":
            return not (values > tagging.threshold).any()
        return tagging.bit not in _bits(values) if tagger.method == "bit" else _B_QUARK not in np.abs(values)
    if kind == "jet":
        return not len(_values(file, next(iter(layout.jets.values()))))
    collections = layout.leptons if kind == "lepton" else (layout.visible[kind],)
    columns = file.read([name for objects in collections for name in objects.branches], 0, file.sampled_events)
    reader = Reader(columns, file.path, file.sampled_events)
    return not any(len(reader.chosen(objects).pt) for objects in collections)


def _no_tags(file: EventFile, layout: Layout, where: str) -> str:
    tagging, tagger = layout.taggers[0]
    values = _values(file, tagger.branch)
    if tagger.method == "discriminant":
        finite = values[np.isfinite(values)]
        greatest = f", where its greatest is {finite.max():.4g}" if len(finite) else ""
        return (
            f"no jet has {tagger.branch} above {tagging.threshold:g} in {where}{greatest}. Correct tagging.threshold, "
            "or choose another of the discriminants that `energypeak inspect` lists."
        )
    by_bits = tagger.method == "bit"
    others = []
    for collection in plain_jets(file.branches()):
        branch = layout.format.branch(collection, TAG_BITS if by_bits else tagger.leaf)
        values = _values(file, branch) if branch in file.branches() else np.zeros(0)
        if by_bits and _bits(values):
            others.append(f"{collection} (bit {' or '.join(map(str, _bits(values)))})")
        elif not by_bits and _B_QUARK in np.abs(values):
            others.append(collection)
    listed = ", ".join(others[:_MOST_LISTED])
    lack = f"the tag bit {tagging.bit} in {tagger.branch}" if by_bits else f"the flavour 5 in {tagger.branch}"
    if not others:
        return f"no jet has {lack} in {where}, nor is any other a b jet. Check that it is the sample you meant."
    keys = "input.jets and tagging.bit" if by_bits else "input.jets"
    return f"no jet has {lack} in {where}. Set {keys} to jets that are tagged: {listed}."


def _values(file: EventFile, branch: str) -> Array:
    values: Array = ak.to_numpy(ak.ravel(file.sample(branch)))
    return values


def _bits(values: Array) -> list[int]:
    """Those that are set for any jet."""
    mask = int(np.bitwise_or.reduce(np.nan_to_num(values).astype(np.int64), initial=0))
    return [bit for bit in range(32) if mask >> bit & 1]

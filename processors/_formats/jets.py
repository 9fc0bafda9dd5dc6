"""Which branches of a file hold its jets, and their b tags."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from energypeak._config.selection import Tagging
from energypeak._errors import nearest
from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import NOMINAL_SUFFIXES, Format
from energypeak.processors._formats.momenta import Momenta, collections_of, whole_momenta
from energypeak.processors._formats.unread import refusal_of_tree

TAG_BITS = "BTag"
_TAGGER_LIKE = re.compile(r"(?i)btag(?!ginglink)|b_tag|mv2|dl1|gn2|csv|deepjet|deepflav")
# Large-radius jets, their subjets and pieces of other objects: never the jets of a b quark's energy.
_NOT_PLAIN_JETS = re.compile(r"(?i)fat|ak8|ak15|kt10|large|sub|soft|corr|track|tau|scale|area|jet(08|1\d)")
_VECTOR_ENDING = re.compile(r"(?i)s?_?(p4|4vec|vec|lv)?s?$")


@dataclass(frozen=True)
class Tagger:
    method: str
    branch: str
    leaf: str  # the same, as a field of a hook's jets


def plain_jets(names: Collection[str]) -> list[str]:
    return [name for name in collections_of(names) if "jet" in name.lower() and not _NOT_PLAIN_JETS.search(name)]


def find_jets(names: Collection[str], format: Format, collection: str, file: str) -> Momenta:
    if momenta := whole_momenta(names, format, collection, file, mass_needed=True):
        return momenta
    raise refusal_of_tree(file, names) or BadFile(file, _no_jets(names, collection))


def _no_jets(names: Collection[str], collection: str) -> str:
    if candidates := plain_jets(names):
        return f"has no '{collection}' collection. Set input.jets to the jets that you mean: {', '.join(candidates)}."
    return (
        f"has no '{collection}' collection, and nothing that looks like ordinary jets. Name them in input.jets, or "
        f"make them in input.prepare. Its collections: {', '.join(collections_of(names)) or 'none'}."
    )


def unused_jet_branches(names: Collection[str], collection: str, jets: Momenta) -> list[str]:
    """Warnings of corrections and selections that an ntuple stores beside its jets, for its reader to apply."""
    if not jets:
        return []
    first = next(iter(jets.values()))
    corrected = [first + suffix for suffix in NOMINAL_SUFFIXES if suffix and first + suffix in names]
    flags = [name for name in names if name.startswith(f"{collection}_select_") and name.endswith("_NOSYS")]
    flags = sorted(name for name in flags if not _TAGGER_LIKE.search(name))
    warnings = []
    if corrected:
        warnings.append(f"has {corrected[0]}, but {first} is read. To use the former, return jets from input.prepare.")
    if flags:
        warnings.append(f"has {flags[0]}, which is not applied. To apply it, return jets from input.prepare.")
    return warnings


def tagger_of(tagging: Tagging, names: Collection[str], format: Format, jets: str) -> Tagger:
    """What a tagging looks at. The file may lack that branch."""
    if tagging.discriminant:
        leaf = tagging.discriminant.removeprefix(format.branch(jets, ""))
        own_name = tagging.discriminant if tagging.discriminant in names else None
        return Tagger("discriminant", format.find(names, jets, leaf) or own_name or format.branch(jets, leaf), leaf)
    if tagging.method == "bit" or (tagging.method == "auto" and format.tagged_by_bits):
        return Tagger("bit", format.branch(jets, TAG_BITS), TAG_BITS)
    method = "random" if tagging.method == "random" else "weight"
    branch = format.find(names, jets, format.flavour) or format.branch(jets, format.flavour)
    return Tagger(method, branch, format.flavour)


def refusal_of_tagger(tagger: Tagger, names: Collection[str], format: Format, jets: str, file: str) -> BadFile:
    """For a file that lacks the tagger's branch."""
    candidates = discriminants(names, format, jets)
    listed = f"Its discriminants: {', '.join(candidates) or 'none'}."
    if format.usual_tagger:
        listed += f" A usual choice is {format.usual_tagger}."
    if tagger.method == "discriminant":
        near = nearest(tagger.leaf, [name.removeprefix(format.branch(jets, "")) for name in candidates])
        hint = f"Did you mean '{near}'? " if near else ""
        return BadFile(file, f"has no branch '{tagger.branch}', for tagging.discriminant. {hint}{listed}")
    lack = "no tag bits" if tagger.method == "bit" else "no true flavour"
    return BadFile(file, f"has {lack} ({tagger.branch}). Set tagging.discriminant and tagging.threshold. {listed}")


def discriminants(names: Collection[str], format: Format, jets: str) -> list[str]:
    """Beside whole four-vectors such as `jetp4`, they have names of their own, such as `jetbtag`."""
    tagger_like = sorted(name for name in names if _TAGGER_LIKE.search(name) and "SF" not in name)
    tagger_like = [name for name in tagger_like if not name.endswith("_size")]
    own = [name for name in tagger_like if name.startswith((format.branch(jets, ""), f"{jets}_", f"{jets}."))]
    stem = _VECTOR_ENDING.sub("", jets, count=1)
    return own or [name for name in tagger_like if stem != jets and name.startswith(stem)]

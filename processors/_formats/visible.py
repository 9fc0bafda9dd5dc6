"""Where a file keeps photons, taus, and the kinds of visible particle that an analysis defines."""

from collections.abc import Collection
from dataclasses import replace

from energypeak._config.reading import Input
from energypeak._config.visible import USUAL_KINDS, VisibleKind
from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import Format, Requirement, TextFormat
from energypeak.processors._formats.generated import Generated
from energypeak.processors._formats.identified import Identified, identified
from energypeak.processors._formats.momenta import collections_of, whole_momenta

_TAU_TAG = "TauTag"  # Delphes's taus are those of its jets that have this


def find_visible(
    name: str, kind: VisibleKind, names: Collection[str], format: Format, settings: Input, file: str
) -> tuple[Identified | Generated, list[str]]:
    """The kind's collection, or else the format's own, or else the generator's particles; and warnings."""
    present = collections_of(names)
    wanted = [kind.collection] if kind.collection else _usual_collections(name, kind, names, format, settings.jets)
    collection = next((candidate for candidate in wanted if candidate in present), None)
    if collection:
        return _in_collection(name, collection, names, format, settings, file)
    # A kind may have both keys, for a fileset that mixes trees with text.
    by_codes = kind.pdg and (not kind.collection or isinstance(format, TextFormat))
    generated = _by_codes(name, kind.pdg or (), names, format, file) if by_codes else None
    if generated:
        warning = (
            f"has its {name} read from the generator's record, {generated}, which no detector has seen. For "
            f"reconstructed ones, set visible.{name}.collection."
        )
        is_mixed = format.reconstructed and settings.level != "generator"
        return generated, [warning] if is_mixed else []
    if kind.collection:
        whole_momenta(names, format, kind.collection, file, mass_needed=False)  # which names a missing branch
    lack = f"'{kind.collection}' collection" if kind.collection else f"collection that is known to hold a {name}"
    if isinstance(format, TextFormat) and format.record:
        raise BadFile(file, f"has no {lack}. For {format} events, set visible.{name}.pdg.")
    raise BadFile(file, f"has no {lack}. Set visible.{name}.collection to what it has: {', '.join(present) or 'none'}.")


def _usual_collections(name: str, kind: VisibleKind, names: Collection[str], format: Format, jets: str) -> list[str]:
    if name not in USUAL_KINDS or kind.pdg != USUAL_KINDS[name].pdg:
        return []
    if name == "photon":
        return list(format.photons(jets))
    tagged_jets = [jets] if format.branch(jets, _TAU_TAG) in names else []
    return [*format.taus(jets), *tagged_jets]


def _in_collection(
    name: str, collection: str, names: Collection[str], format: Format, settings: Input, file: str
) -> tuple[Identified, list[str]]:
    momenta = whole_momenta(names, format, collection, file, mass_needed=False)
    objects, warnings = identified(names, format, collection, momenta, settings, name)
    tag = format.branch(collection, _TAU_TAG)
    if name == "tau" and tag in names:
        objects = replace(objects, requirements=(*objects.requirements, (tag, Requirement(_TAU_TAG))))
    return objects, warnings


def _by_codes(name: str, codes: tuple[int, ...], names: Collection[str], format: Format, file: str) -> Generated | None:
    record = format.record
    if not record or record.collection not in collections_of(names):
        return None
    if unkept := [code for code in codes if not format.keeps(code)]:
        raise BadFile(
            file,
            f"has its quarks, gluons and hadrons only in its jets, so visible.{name}.pdg cannot pick {unkept[0]}. "
            'Use the kinds "jet" and "bjet".',
        )
    branches = [format.branch(record.collection, leaf) for leaf in record.leaves]
    if missing := [branch for branch in branches if branch not in names]:
        raise BadFile(file, f"has no branch '{missing[0]}', for visible.{name}.pdg. Keep it when skimming.")
    momenta = whole_momenta(names, format, record.collection, file, mass_needed=False)
    return Generated(momenta, codes, *branches)

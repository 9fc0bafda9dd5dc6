"""Which branches of one file hold what the analysis needs."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass

from energypeak._config.analysis import Analysis
from energypeak._config.reading import Input
from energypeak._config.selection import Tagging
from energypeak._errors import nearest
from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import GROUP, MODEL_FLAG, OTHER_SEEN, Findings, Format, TextFormat
from energypeak.processors._formats.leptons import Leptons, identified, lepton_collections, lepton_like
from energypeak.processors._formats.momenta import (
    Momenta,
    collections_of,
    lacking,
    met_branches,
    met_collections,
    momentum_branches,
)
from energypeak.processors._formats.registry import format_of
from energypeak.processors._formats.simulated import ORIGIN
from energypeak.processors._formats.unread import refusal_of_tree
from energypeak.processors._formats.weights import SKIM_RESCALE, Term, factor_terms, marks_simulation, resolved_factor

HOOK_PARTS = ("jets", "leptons", "met", "tags")
_TAGGER_LIKE = re.compile(r"(?i)btag|b_tag|mv2|dl1|gn2|csv|deepjet|deepflav")
# Large-radius jets, their subjets and pieces of other objects: never the jets of a b quark's energy.
_NOT_PLAIN_JETS = re.compile(r"(?i)fat|ak8|ak15|large|sub|soft|corr|track|jet(08|1\d)")


@dataclass(frozen=True)
class Tagger:
    method: str
    branch: str
    leaf: str  # the same, as a field of a hook's jets


@dataclass(frozen=True)
class Layout:
    format: Format
    findings: Findings
    is_data: bool
    reconstructed: bool  # leptons are clustered as jets too
    to_gev: float
    supplied: tuple[str, ...]  # by the hook, and so not read
    jets: Momenta
    leptons: tuple[Leptons, ...]
    met: Momenta
    cuts_on_met: bool
    other_seen: tuple[str, ...]
    weight: str | None
    scale_factors: tuple[str, ...]
    weight_variations: tuple[tuple[str, str], ...]  # name, factor
    skim_rescale: str | None
    taggers: tuple[tuple[Tagging, Tagger], ...]  # the signal region's first
    origin: str | None
    group: str | None
    model: str | None  # only its events are wanted from this scan
    model_flag: str | None  # None if the file has none of them
    warnings: tuple[str, ...]

    @property
    def jet_labels(self) -> list[str]:
        if "jets" in self.supplied:
            return []
        return [branch for branch in (*(tagger.branch for _, tagger in self.taggers), self.origin) if branch]

    @property
    def weight_terms(self) -> list[Term]:
        factors = [self.weight, *self.scale_factors, *(factor for _, factor in self.weight_variations)]
        return [term for factor in factors if factor for term in factor_terms(factor)]

    @property
    def branches(self) -> list[str]:
        names = [*self.jets.values(), *(name for leptons in self.leptons for name in leptons.branches)]
        names += [*self.met.values(), *self.other_seen, *self.jet_labels]
        names += [term.branch for term in self.weight_terms]
        names += filter(None, (self.skim_rescale, self.group, self.model_flag))
        return list(dict.fromkeys(names))

    def choices(self) -> dict[str, str]:
        tagger = self.taggers[0][1]
        chosen = {
            "jets": ", ".join(self.jets.values()),
            "leptons": ", ".join(map(str, self.leptons)) or "none",
            "met": ", ".join(self.met.values()) or "none",
            "weight": self.weight or "none",
            "tagging": f"{tagger.method}: {tagger.branch}",
        }
        return chosen | {"tagging" if part == "tags" else part: "from the hook" for part in self.supplied}


def is_collision_data(names: Collection[str], settings: Input, role: str | None) -> bool:
    """Without a role, a file is simulated if it has truth, or the weights that the settings name."""
    if role:
        return role == "data"
    factors = filter(None, (settings.weight, *settings.scale_factors))
    named = (branch for factor in factors for branch, _ in factor_terms(factor) if branch in names)
    return not (format_of(names).is_simulation(names) or any(map(marks_simulation, named)))


def resolve_layout(
    names: Collection[str],
    analysis: Analysis,
    role: str | None,
    file: str,
    supplied: Collection[str] = (),
    findings: Findings | None = None,
) -> Layout:
    """`supplied` names the parts that a hook gives, which the file then need not have."""
    findings = findings or Findings()
    format = format_of(names)
    settings, warnings = settings_for(format, analysis.input)
    is_data = is_collision_data(names, settings, role)
    all_cuts = [analysis.cuts, *(region.cuts for region in analysis.regions.values())]
    cuts_on_met = any(cuts.needs_met for cuts in all_cuts)
    jets = {} if "jets" in supplied else find_jets(names, format, settings.jets, file)
    met: Momenta = {}
    # What no cut needs is read only for a histogram of the MET, so a file may lack it.
    with suppress(*(() if cuts_on_met else (BadFile,))):
        met = {} if "met" in supplied else find_met(names, format, settings, file)
    sums_met = not met and "met" not in supplied
    if sums_met and cuts_on_met and OTHER_SEEN[0] not in names:
        others = ", ".join(met_collections(names, format))
        remedy = f" input.met can name one of {others}." if others else ""
        warnings.append(f"has no MET, so minus the sum of the seen jets and leptons is used.{remedy}")
    uses_leptons = any(cuts.leptons for cuts in all_cuts) or "lepton" in analysis.chain.emitted
    uses_leptons |= bool(analysis.objects.merge_leptons)
    leptons: list[Leptons] = []
    if "leptons" not in supplied and (uses_leptons or sums_met):
        with suppress(*(() if uses_leptons or cuts_on_met else (BadFile,))):
            leptons, doubts = find_leptons(names, format, settings, file)
            warnings += doubts if uses_leptons else []

    def factor(text: str, key: str, relative_to: str | None = None) -> str:
        return resolved_factor(text, key, names, format, file, relative_to=relative_to)

    weight = None if is_data else nominal_weight(names, format, findings)
    weight = factor(settings.weight, "input.weight") if settings.weight and not is_data else weight
    variations = {} if is_data else analysis.systematics._weight_variations()
    taggings = dict.fromkeys([analysis.tagging, *(region.tagging for region in analysis.regions.values())])
    model = settings.model if any(name.startswith(MODEL_FLAG) for name in names) else None
    has_origin = jets and settings.jets == "Jet" and ORIGIN in names
    return Layout(
        format=format,
        findings=findings,
        is_data=is_data,
        reconstructed=format.reconstructed if settings.level == "auto" else settings.level == "reconstructed",
        to_gev=1e-3 if settings.units == "MeV" else 1.0,
        supplied=tuple(part for part in HOOK_PARTS if part in supplied),
        jets=jets,
        leptons=tuple(leptons),
        met=met,
        cuts_on_met=cuts_on_met,
        other_seen=OTHER_SEEN if sums_met and OTHER_SEEN[0] in names else (),
        weight=weight,
        scale_factors=tuple(factor(f, "input.scale_factors", weight) for f in settings.scale_factors if not is_data),
        weight_variations=tuple((name, factor(f, "systematics.weights", weight)) for name, f in variations.items()),
        skim_rescale=SKIM_RESCALE if SKIM_RESCALE in names and not is_data else None,
        taggers=tuple((each, _tagger(each, names, format, settings.jets, file, supplied)) for each in taggings),
        origin=ORIGIN if has_origin and analysis.chain.has_edge else None,
        group=GROUP if GROUP in names else None,
        model=model,
        model_flag=f"{MODEL_FLAG}{model}" if f"{MODEL_FLAG}{model}" in names else None,
        warnings=tuple(warnings),
    )


def nominal_weight(names: Collection[str], format: Format, findings: Findings) -> str | None:
    """The generator weight that is used unless input.weight names another."""
    weight = findings.weight or format.weight
    return weight if weight and factor_terms(weight)[0].branch in names else None


def settings_for(format: Format, settings: Input) -> tuple[Input, list[str]]:
    """Without what does not apply to the format, since one fileset may mix formats; and a warning of that."""
    keys = ["axis", "contents", *["units"] * format.in_gev]
    keys += ["tree", "jets", "leptons", "met"] if isinstance(format, TextFormat) else ["unseen"]
    defaults = Input()
    unused = {key: getattr(defaults, key) for key in keys if getattr(settings, key) != getattr(defaults, key)}
    if not unused:
        return settings, []
    listed = " and ".join(f"input.{key}" for key in unused)
    return settings.model_copy(update=unused), [f"is read without {listed}, which does not apply to {format} events."]


def _momenta(names: Collection[str], format: Format, collection: str, file: str, *, mass_needed: bool) -> Momenta:
    momenta = momentum_branches(names, format, collection)
    if momenta and (missing := lacking(momenta, format, collection, mass_needed=mass_needed)):
        instead = ", nor an energy in its place" if missing.lower().endswith("mass") else ""
        raise BadFile(file, f"has no branch '{missing}'{instead}. Keep it when skimming.")
    return momenta


def plain_jets(names: Collection[str], format: Format) -> list[str]:
    return [n for n in collections_of(names, format) if "jet" in n.lower() and not _NOT_PLAIN_JETS.search(n)]


def find_jets(names: Collection[str], format: Format, collection: str, file: str) -> Momenta:
    if momenta := _momenta(names, format, collection, file, mass_needed=True):
        return momenta
    raise refusal_of_tree(file, names) or BadFile(file, _no_jets(names, format, collection))


def _no_jets(names: Collection[str], format: Format, collection: str) -> str:
    if candidates := plain_jets(names, format):
        return f"has no '{collection}' collection. Set input.jets to the jets that you mean: {', '.join(candidates)}."
    return (
        f"has no '{collection}' collection, and nothing that looks like ordinary jets. Name them in input.jets, or "
        f"make them in input.prepare. Its collections: {', '.join(collections_of(names, format)) or 'none'}."
    )


def find_met(names: Collection[str], format: Format, settings: Input, file: str) -> Momenta:
    usual = ("GenMET", "GenMissingET", *format.mets) if settings.jets.startswith("Gen") else format.mets
    for collection in [settings.met] if settings.met else usual:
        if branches := met_branches(names, format, collection):
            return branches
    if settings.met:
        listed = ", ".join(met_collections(names, format)) or "none"
        raise BadFile(file, f"has no MET called '{settings.met}'. Set input.met to one that it has: {listed}.")
    return {}


def find_leptons(names: Collection[str], format: Format, settings: Input, file: str) -> tuple[list[Leptons], list[str]]:
    collections, warnings = lepton_collections(names, format, settings)
    found = []
    for collection in collections:
        if not (momenta := _momenta(names, format, collection, file, mass_needed=False)):
            listed = ", ".join(lepton_like(names, format) or collections_of(names, format)) or "none"
            raise BadFile(file, f"has no '{collection}' collection. Set input.leptons to what it has: {listed}.")
        leptons, doubts = identified(names, format, collection, momenta, settings)
        found.append(leptons)
        warnings += doubts
    return found, warnings


def _tagger(
    tagging: Tagging, names: Collection[str], format: Format, jets: str, file: str, supplied: Collection[str]
) -> Tagger:
    if "tags" in supplied:
        return Tagger("hook", "", "")
    if tagging.discriminant:
        method, leaf = "discriminant", tagging.discriminant.removeprefix(format.branch(jets, ""))
    elif tagging.method == "bit" or (tagging.method == "auto" and format.tagged_by_bits):
        method, leaf = "bit", "BTag"
    else:
        method, leaf = "random" if tagging.method == "random" else "weight", format.flavour
    branch = format.branch(jets, leaf)
    if branch in names or "jets" in supplied:
        return Tagger(method, branch, leaf)
    candidates = discriminants(names, format, jets)
    listed = f"Its discriminants: {', '.join(candidates) or 'none'}."
    if method == "discriminant":
        near = nearest(leaf, [name.removeprefix(format.branch(jets, "")) for name in candidates])
        hint = f"Did you mean '{near}'? " if near else ""
        raise BadFile(file, f"has no branch '{branch}', for tagging.discriminant. {hint}{listed}")
    lack = f"no tag bits ({branch})" if method == "bit" else f"no true flavour ({branch})"
    raise BadFile(file, f"has {lack}. Set tagging.discriminant and tagging.threshold. {listed}")


def discriminants(names: Iterable[str], format: Format, jets: str) -> list[str]:
    prefix = format.branch(jets, "")
    return sorted(name for name in names if name.startswith(prefix) and _TAGGER_LIKE.search(name) and "SF" not in name)

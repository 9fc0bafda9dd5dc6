"""Which branches of one file hold what the analysis needs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from energypeak._config.analysis import Analysis
from energypeak._config.needs import Needs
from energypeak._config.reading import Input
from energypeak._config.selection import Tagging
from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import GROUP, MODEL_FLAG, OTHER_SEEN, FileTraits, Format, TextFormat
from energypeak.processors._formats.generated import Generated
from energypeak.processors._formats.identified import Identified
from energypeak.processors._formats.jets import Tagger, find_jets, refusal_of_tagger, tagger_of, unused_jet_branches
from energypeak.processors._formats.leptons import find_leptons
from energypeak.processors._formats.momenta import Momenta, collections_of, met_branches, met_collections
from energypeak.processors._formats.registry import format_of
from energypeak.processors._formats.simulated import ORIGIN
from energypeak.processors._formats.visible import find_visible
from energypeak.processors._formats.weights import (
    SKIM_RESCALE,
    WeightTerm,
    factor_terms,
    marks_simulation,
    resolved_factor,
)

__all__ = ["HOOK_PARTS", "Layout", "Tagger", "find_met", "is_collision_data", "nominal_weight", "resolve_layout"]

# Among the parts that a hook supplies, "visible.NAME" is one kind of particle, and this is all of them.
FROM_THE_HOOK = "from the hook"
_EVERY_KIND = "visible.*"
HOOK_PARTS = ("jets", "leptons", "met", "tags", _EVERY_KIND)
_GEV_PER_UNIT = {"GeV": 1.0, "MeV": 1e-3}


@dataclass(frozen=True)
class Layout:
    """The branches that are read from one file, by what they are for."""

    format: Format
    findings: FileTraits
    is_data: bool
    reconstructed: bool  # leptons are clustered as jets too
    to_gev: float
    supplied: tuple[str, ...]  # by the hook, and so not read
    jets: Momenta
    leptons: tuple[Identified, ...]
    visible: Mapping[str, Identified | Generated]  # the further kinds, by name
    met: Momenta
    cuts_on_met: bool
    other_seen: tuple[str, ...]
    weight: str | None
    scale_factors: tuple[str, ...]
    weight_variations: tuple[tuple[str, str], ...]  # name, factor
    skim_rescale: str | None
    taggers: tuple[tuple[Tagging, Tagger], ...]  # the signal region's first; none if every jet is untagged
    origin: str | None
    group: str | None
    model: str | None  # only its events are wanted from this scan
    model_flag: str | None  # None if the file has none of them
    warnings: tuple[str, ...]

    @property
    def jet_labels(self) -> list[str]:
        if not self.jets:
            return []
        return [branch for branch in (*(tagger.branch for _, tagger in self.taggers), self.origin) if branch]

    @property
    def weight_terms(self) -> list[WeightTerm]:
        factors = [self.weight, *self.scale_factors, *(factor for _, factor in self.weight_variations)]
        return [term for factor in factors if factor for term in factor_terms(factor)]

    @property
    def branches(self) -> list[str]:
        names = list(self.jets.values())
        names += [name for objects in (*self.leptons, *self.visible.values()) for name in objects.branches]
        names += [*self.met.values(), *self.other_seen, *self.jet_labels]
        names += [term.branch for term in self.weight_terms]
        names += filter(None, (self.skim_rescale, self.group, self.model_flag))
        return list(dict.fromkeys(names))

    def choices(self) -> dict[str, str]:
        """What the cutflow records about the file."""
        taggers = [f"{tagger.method}: {tagger.branch}" for _, tagger in self.taggers]
        chosen = {
            "jets": ", ".join(self.jets.values()) or "none",
            "leptons": ", ".join(map(str, self.leptons)) or "none",
            "met": ", ".join(self.met.values()) or "none",
            "weight": self.weight or "none",
            "tagging": taggers[0] if taggers else "none",
            **{f"visible.{name}": str(objects) for name, objects in self.visible.items()},
        }
        if self.to_gev != 1:
            chosen["units"] = "MeV"
        from_hook = ("tagging" if part == "tags" else part for part in self.supplied if part != _EVERY_KIND)
        return chosen | dict.fromkeys(from_hook, FROM_THE_HOOK)


def is_collision_data(names: Collection[str], settings: Input, role: str | None, findings: FileTraits) -> bool:
    """Without a role, a file is simulated if it has truth, or the weights that the settings name."""
    if role:
        return role == "data"
    if findings.is_data is not None:
        return findings.is_data
    factors = filter(None, (settings.weight, *settings.scale_factors))
    named = (branch for factor in factors for branch, _ in factor_terms(factor) if branch in names)
    return not (format_of(names).is_simulation(names) or any(map(marks_simulation, named)))


def resolve_layout(
    names: Collection[str],
    analysis: Analysis,
    role: str | None,
    file: str,
    supplied: Collection[str] = (),
    findings: FileTraits | None = None,
) -> Layout:
    """`supplied` names the parts that a hook gives, which the file then need not have.

    `findings` is None if only the names of the branches are known.
    """
    names = frozenset(names)
    format = format_of(names)
    is_in_doubt = findings is None and role != "data" and not analysis.input.weight
    doubts = format.doubts_without_findings(names) if is_in_doubt else []
    findings = findings or FileTraits()
    settings, warnings = settings_for(names, analysis.input, findings)
    is_data = is_collision_data(names, settings, role, findings)
    objects = _ObjectFinder(names, settings, analysis._needs(), file, supplied, findings)
    met = objects.met()
    sums_met = not met and "met" not in supplied
    jets = objects.jets(sums_met=sums_met)
    leptons = objects.leptons(sums_met=sums_met)
    visible = objects.visible()
    taggings = dict.fromkeys([analysis.tagging, *(region.tagging for region in analysis.regions.values())])
    taggers = objects.taggers(list(taggings)) if jets or "jets" in supplied else ()

    def factor(text: str, key: str, relative_to: str | None = None) -> str:
        return resolved_factor(text, key, names, format, file, relative_to=relative_to)

    weight = None if is_data else nominal_weight(names, format, findings)
    weight = factor(settings.weight, "input.weight") if settings.weight and not is_data else weight
    variations = {} if is_data else analysis.systematics._weight_variations()
    model = settings.model if settings.model and any(name.startswith(MODEL_FLAG) for name in names) else None
    has_origin = jets and settings.jets == "Jet" and ORIGIN in names
    return Layout(
        format=format,
        findings=findings,
        is_data=is_data,
        reconstructed=format.reconstructed if settings.level == "auto" else settings.level == "reconstructed",
        to_gev=_GEV_PER_UNIT[settings.units],
        supplied=(*(part for part in HOOK_PARTS if part in supplied), *objects.supplied_kinds),
        jets=jets,
        leptons=leptons,
        visible=visible,
        met=met,
        cuts_on_met=objects.needs.met,
        other_seen=OTHER_SEEN if sums_met and OTHER_SEEN[0] in names else (),
        weight=weight,
        scale_factors=tuple(factor(f, "input.scale_factors", weight) for f in settings.scale_factors if not is_data),
        weight_variations=tuple((name, factor(f, "systematics.weights", weight)) for name, f in variations.items()),
        skim_rescale=SKIM_RESCALE if SKIM_RESCALE in names and not is_data else None,
        taggers=taggers,
        origin=ORIGIN if has_origin and analysis.chain.has_edge else None,
        group=GROUP if GROUP in names else None,
        model=model,
        model_flag=f"{MODEL_FLAG}{model}" if f"{MODEL_FLAG}{model}" in names else None,
        warnings=(*warnings, *doubts, *objects.warnings),
    )


class _ObjectFinder:
    """Finds each collection that the analysis needs and no hook supplies, and gathers the warnings about them."""

    def __init__(
        self,
        names: frozenset[str],
        settings: Input,
        needs: Needs,
        file: str,
        supplied: Collection[str],
        findings: FileTraits,
    ) -> None:
        self._names = names
        self._format = format_of(names)
        self._settings = settings
        self._file = file
        self._supplied = supplied
        self._findings = findings
        self.needs = needs
        self.supplied_kinds = [f"visible.{name}" for name in needs.visible if f"visible.{name}" in supplied]
        self.warnings: list[str] = []

    def met(self) -> Momenta:
        """A MET that no cut needs is read only for its histogram, so a file may lack it."""
        if "met" in self._supplied:
            return {}
        try:
            met = find_met(self._names, self._format, self._settings, self._file)
        except BadFile:
            if self.needs.met:
                raise
            return {}
        if self.needs.met and not met and OTHER_SEEN[0] not in self._names:
            others = ", ".join(met_collections(self._names))
            remedy = f" input.met can name one of {others}." if others else ""
            if self.needs.visible:
                raise BadFile(
                    self._file,
                    f"has no MET, and minus the sum of its jets and leptons would miss each {min(self.needs.visible)}. "
                    f"Remove the cuts on it, or return it from input.prepare.{remedy}",
                )
            self.warnings.append(f"has no MET, so minus the sum of the seen jets and leptons is used.{remedy}")
        return met

    def jets(self, *, sums_met: bool) -> Momenta:
        collection = self._settings.jets
        in_the_sum = sums_met and self.needs.met and collection in collections_of(self._names)
        if "jets" in self._supplied or not (self.needs.jets or in_the_sum):
            return {}
        jets = find_jets(self._names, self._format, collection, self._file)
        self.warnings += unused_jet_branches(self._names, collection, jets)
        return jets

    def leptons(self, *, sums_met: bool) -> tuple[Identified, ...]:
        if "leptons" in self._supplied or not (self.needs.leptons or sums_met):
            return ()
        try:
            leptons, doubts = find_leptons(self._names, self._format, self._settings, self._file)
        except BadFile:
            if self.needs.leptons or self.needs.met:
                raise
            return ()
        self.warnings += doubts if self.needs.leptons else []
        return tuple(leptons)

    def visible(self) -> dict[str, Identified | Generated]:
        """A kind that has neither a collection nor codes is the hook's to give."""
        found = {}
        for name, kind in self.needs.visible.items():
            is_supplied = _EVERY_KIND in self._supplied or f"visible.{name}" in self._supplied
            if not is_supplied and (kind.collection or kind.pdg):
                found[name], doubts = find_visible(name, kind, self._names, self._format, self._settings, self._file)
                self.warnings += doubts
        return found

    def taggers(self, taggings: list[Tagging]) -> tuple[tuple[Tagging, Tagger], ...]:
        if "tags" in self._supplied:
            return tuple((tagging, Tagger("hook", "", "")) for tagging in taggings)
        jets = self._settings.jets
        taggers = tuple((tagging, tagger_of(tagging, self._names, self._format, jets)) for tagging in taggings)
        if "jets" in self._supplied:
            return taggers
        for _, tagger in taggers:
            # Collision data may have the branch of the true flavour, with nothing in it.
            is_unfilled = self._findings.is_data and tagger.leaf == self._format.flavour
            if tagger.branch in self._names and not is_unfilled:
                continue
            if self.needs.tags:
                raise refusal_of_tagger(tagger, self._names, self._format, jets, self._file)
            if self.needs.jets:
                self.warnings.append(
                    f"has no b tags ({tagger.branch}), so every jet counts as untagged. To leave b jets out, set "
                    "tagging.discriminant and tagging.threshold."
                )
            return ()
        return taggers


def nominal_weight(names: Collection[str], format: Format, findings: FileTraits) -> str | None:
    """The generator weight that is used unless input.weight names another."""
    weight = findings.weight or format.weight
    return weight if weight and factor_terms(weight)[0].branch in names else None


def settings_for(names: Collection[str], settings: Input, findings: FileTraits) -> tuple[Input, list[str]]:
    """The settings as they hold for one file, since a fileset may mix formats; and a warning of those that do not."""
    format = format_of(names)
    defaults = Input()
    units = format.units or findings.units or settings.units
    keys = ["axis", "contents"]
    keys += ["units"] if units != settings.units else []
    keys += ["tree", "jets", "leptons", "met"] if isinstance(format, TextFormat) else ["unseen"]
    unused = {key: getattr(defaults, key) for key in keys if getattr(settings, key) != getattr(defaults, key)}
    own: dict[str, str] = {"units": units}
    if settings.jets == defaults.jets and settings.jets not in collections_of(names):
        own["jets"] = format.jets
    listed = " and ".join(f"input.{key}" for key in unused)
    warnings = [f"is read without {listed}, which does not apply to {format} events."] if unused else []
    return settings.model_copy(update=unused | own), warnings


def find_met(names: Collection[str], format: Format, settings: Input, file: str) -> Momenta:
    usual = ("GenMET", "GenMissingET", *format.mets) if settings.jets.startswith("Gen") else format.mets
    for collection in [settings.met] if settings.met else usual:
        if branches := met_branches(names, collection):
            return branches
    if settings.met:
        listed = ", ".join(met_collections(names)) or "none"
        raise BadFile(file, f"has no MET called '{settings.met}'. Set input.met to one that it has: {listed}.")
    return {}

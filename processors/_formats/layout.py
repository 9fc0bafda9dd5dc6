"""Which branches of one file hold what the analysis needs."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from energypeak._config.analysis import Analysis
from energypeak._config.selection import Tagging
from energypeak._errors import suggestion
from energypeak._io.root_files import BadFile


@dataclass(frozen=True)
class Dialect:
    name: str
    separator: str
    kinematics: tuple[str, str, str, str]  # pT, η, φ, mass
    met_collections: tuple[str, ...]
    met: tuple[str, str]
    weight: str
    flavour: str
    leptons: tuple[str, ...] = ("Electron", "Muon")

    def branch(self, collection: str, leaf: str) -> str:
        return f"{collection}{self.separator}{leaf}"

    def collections(self, names: Iterable[str]) -> list[str]:
        """The collections that have a transverse momentum."""
        ends = {self.branch("", self.kinematics[0]), self.branch("", self.met[0])}
        found = {name.removesuffix(end) for name in names for end in ends if name.endswith(end)}
        present = set(names)
        return sorted(
            name
            for name in found
            if self.branch(name, self.kinematics[2]) in present and not (name[:1] == "n" and name[1:] in found)
        )


_NANO_KINEMATICS = ("pt", "eta", "phi", "mass")
NANOAOD = Dialect(
    "NanoAOD", "_", _NANO_KINEMATICS, ("MET", "PFMET", "PuppiMET"), ("pt", "phi"), "genWeight", "hadronFlavour"
)
DELPHES = Dialect(
    "Delphes", ".", ("PT", "Eta", "Phi", "Mass"), ("MissingET",), ("MET", "Phi"), "Event.Weight", "Flavor"
)
LHE = Dialect("Les Houches", "_", _NANO_KINEMATICS, (), ("pt", "phi"), "genWeight", "hadronFlavour", ("Lepton",))
# In a converted Les Houches file: the transverse momentum of what is seen but is no jet or lepton.
OTHER_SEEN = ("Other_px", "Other_py")


def dialect_of(names: Collection[str]) -> Dialect:
    if OTHER_SEEN[0] in names:
        return LHE
    return DELPHES if any(name.endswith(".PT") for name in names) else NANOAOD


@dataclass(frozen=True)
class Tagger:
    method: str
    branch: str


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    is_data: bool
    jets: tuple[str, ...]
    leptons: tuple[tuple[str, ...], ...]  # the mass is left out where there is none
    met: tuple[str, ...]
    other_seen: tuple[str, ...]
    weight: str | None
    scale_factors: tuple[str, ...]
    weight_variations: tuple[tuple[str, str], ...]  # name, factor
    taggers: tuple[tuple[Tagging, Tagger], ...]  # the signal region's first
    origin: str | None

    @property
    def branches(self) -> list[str]:
        factors = [self.weight, *self.scale_factors, *(factor for _, factor in self.weight_variations)]
        names = [*self.jets, *(name for lepton in self.leptons for name in lepton), *self.met, *self.other_seen]
        names += [branch for factor in factors if factor for branch, _ in factor_terms(factor)]
        names += [tagger.branch for _, tagger in self.taggers] + ([self.origin] if self.origin else [])
        return list(dict.fromkeys(names))

    def choices(self) -> dict[str, str]:
        tagger = self.taggers[0][1]
        return {
            "jets": ", ".join(self.jets),
            "leptons": ", ".join(lepton[0] for lepton in self.leptons) or "none",
            "met": ", ".join(self.met) or "none",
            "weight": self.weight or "none",
            "tagging": f"{tagger.method}: {tagger.branch}",
        }


def factor_terms(factor: str) -> list[tuple[str, int]]:
    """`a`, `a[3]` or `a/b` as branches and positions; any after the first divides."""
    matches = [re.fullmatch(r"(.*?)(?:\[(\d+)\])?", term.strip(), re.DOTALL) for term in factor.split("/")]
    return [(match[1], int(match[2] or 0)) for match in matches if match]


def met_branches(names: Collection[str], dialect: Dialect, chosen: str | None) -> tuple[str, ...]:
    for collection in [chosen] if chosen and dialect is not LHE else dialect.met_collections:
        branches = tuple(dialect.branch(collection, leaf) for leaf in dialect.met)
        if chosen or any(branch in names for branch in branches):
            return branches
    return ()


def looks_like_data(names: Collection[str], dialect: Dialect) -> bool:
    return dialect is NANOAOD and not any(name == dialect.weight or name.endswith(dialect.flavour) for name in names)


def resolve_layout(names: Collection[str], analysis: Analysis, role: str | None, file: str) -> Layout:
    dialect, chosen = dialect_of(names), analysis.input
    is_data = role == "data" or (role is None and looks_like_data(names, dialect))
    ours = dialect is LHE  # we chose the names in a converted file
    jets = "Jet" if ours else chosen.jets
    all_cuts = [analysis.cuts, *(region.cuts for region in analysis.regions.values())]
    needs_met = any(cuts.needs_met for cuts in all_cuts)
    met = met_branches(names, dialect, chosen.met) if needs_met else ()
    needs_leptons = (
        analysis.objects.merge_leptons
        or any(cuts.leptons for cuts in all_cuts)
        or "lepton" in analysis.chain.emitted
        or (needs_met and not met)
    )
    present = dialect.collections(names)
    leptons = (
        [name for name in dialect.leptons if name in present] if ours or chosen.leptons is None else chosen.leptons
    )
    for key, collection in [("jets", jets), *(("leptons", name) for name in leptons if needs_leptons)]:
        if not any(dialect.branch(collection, leaf) in names for leaf in dialect.kinematics):
            listed = ", ".join(present) or "none"
            raise BadFile(file, f"has no '{collection}' collection. Set input.{key} to one that it has: {listed}.")

    def kinematics(collection: str, *, mass_needed: bool) -> tuple[str, ...]:
        branches = tuple(dialect.branch(collection, leaf) for leaf in dialect.kinematics)
        return branches if mass_needed or branches[3] in names else branches[:3]

    taggings = dict.fromkeys([analysis.tagging, *(region.tagging for region in analysis.regions.values())])
    weight = chosen.weight or (dialect.weight if dialect.weight in names else None)
    layout = Layout(
        dialect=dialect,
        is_data=is_data,
        jets=kinematics(jets, mass_needed=True),
        leptons=tuple(kinematics(name, mass_needed=False) for name in leptons if needs_leptons),
        met=met,
        other_seen=OTHER_SEEN if ours and needs_met else (),
        weight=None if is_data else weight,
        scale_factors=() if is_data else chosen.scale_factors,
        weight_variations=() if is_data else tuple(weight_variations(analysis).items()),
        taggers=tuple((tagging, _tagger(tagging, names, dialect, jets, file)) for tagging in taggings),
        origin="Jet_origin" if jets == "Jet" and "Jet_origin" in names and analysis.chain.has_edge else None,
    )
    for branch in layout.branches:
        if branch not in names:
            hint = suggestion(branch, names) if len(names) < 30 else suggestion(branch, names).partition("Choose")[0]
            raise BadFile(
                file, f"has no branch '{branch}'. Keep it when skimming, or correct the settings. {hint}".strip()
            )
    return layout


def weight_variations(analysis: Analysis) -> dict[str, str]:
    return {
        f"{name}_{direction}": factor
        for name, factors in analysis.systematics.weights.items()
        for direction, factor in zip(("up", "down"), factors, strict=False)
    }


def _tagger(tagging: Tagging, names: Collection[str], dialect: Dialect, jets: str, file: str) -> Tagger:
    if tagging.discriminant:
        full = tagging.discriminant.startswith(dialect.branch(jets, ""))
        return Tagger("discriminant", tagging.discriminant if full else dialect.branch(jets, tagging.discriminant))
    if tagging.method == "bit" or (tagging.method == "auto" and dialect is DELPHES):
        return Tagger("bit", dialect.branch(jets, "BTag"))
    flavour = dialect.branch(jets, dialect.flavour)
    if flavour not in names:
        listed = ", ".join(discriminants(names, dialect, jets)) or "none"
        raise BadFile(
            file,
            f"has no true flavour ({flavour}), as is usual for collision data. "
            f"Set tagging.discriminant and tagging.threshold. Its discriminants: {listed}.",
        )
    return Tagger("random" if tagging.method == "random" else "weight", flavour)


def discriminants(names: Iterable[str], dialect: Dialect, jets: str) -> list[str]:
    return sorted(name for name in names if name.lower().startswith(dialect.branch(jets, "btag").lower()))

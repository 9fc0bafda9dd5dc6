"""What an analysis needs of its events. A file may lack everything else."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from energypeak._config.chain import Chain
from energypeak._config.selection import Cuts, Objects, Region, Tagging
from energypeak._config.uncertainties import Systematics
from energypeak._config.visible import VisibleKind, defined_kinds

_BJET_CONTROLS = ("bjets", "bjet_pt", "bjet_eta")


@dataclass(frozen=True)
class Needs:
    """The parts of an event that some spectrum, cut or variation depends on."""

    jets: bool
    tags: bool  # without this, the jets of a file that has no tags all count as untagged
    leptons: bool
    met: bool
    visible: Mapping[str, VisibleKind]  # the other kinds, by name

    @property
    def control_variables(self) -> list[str]:
        """The control histograms of the b jets and of each further kind: their number, pT and η."""
        names = list(_BJET_CONTROLS) if self.jets else []
        for kind in self.visible:
            names += [f"{kind}_count", f"{kind}_pt", f"{kind}_eta"]
        return names


def needs_of(
    chain: Chain,
    tables: Mapping[str, VisibleKind],
    objects: Objects,
    regions: list[Region],
    systematics: Systematics,
    controls: Collection[str],
) -> Needs:
    """`regions` includes the signal region. `controls` names the control histograms that have settings."""
    all_cuts = [region.cuts for region in regions]
    sets_tagging = any(region.tagging != Tagging() for region in regions)
    shows_bjets = any(name in controls for name in _BJET_CONTROLS)
    uses_bjets = "bjet" in chain.emitted or any(map(_cuts_on_bjets, all_cuts)) or sets_tagging or shows_bjets
    uses_light_jets = "jet" in chain.emitted or any(cuts.light_jets for cuts in all_cuts)
    uses_leptons = "lepton" in chain.emitted or any(cuts.leptons for cuts in all_cuts)
    changes_jets = objects.merge_jets or objects.merge_leptons or systematics.jet_scale or systematics.jet_resolution
    return Needs(
        jets=uses_bjets or uses_light_jets or bool(changes_jets),
        tags=uses_bjets,
        leptons=uses_leptons or bool(objects.merge_leptons),
        met=any(cuts.needs_met for cuts in all_cuts),
        visible=defined_kinds(chain, tables),
    )


def _cuts_on_bjets(cuts: Cuts) -> bool:
    return any(cut is not None for cut in (cuts.bjets, cuts.delta_r, cuts.delta_phi, cuts.delta_phi_max))

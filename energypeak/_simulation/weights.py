"""Event weights that turn one sample into a varied one. Both have the same events, so their difference is not noisy.

Pythia makes those of the shower (Mrenna and Skands, arXiv:1605.08352) and of the fragmentation (arXiv:2308.13459).
"""

import math
from typing import Any

from energypeak._simulation.records import HARD_OUTGOING

# By the branch that holds it, what each of Pythia's weights changes.
_OF_PYTHIA = {
    "radiationUpWeight": "fsr:X2XG:muRfac=0.5",  # more radiation from b and top quarks
    "radiationDownWeight": "fsr:X2XG:muRfac=2.0",
    "fragmentationWeight": "frag:rFactB=1.055",  # softer b hadrons; Pythia's own value is 0.855
}
_TOP = 6
# CMS's weight for the tops' pT at 8 TeV is exp(a − b ⟨pT⟩), with pT in GeV.
_TOP_PT_A = 0.148
_TOP_PT_B = 0.00129


def weight_settings() -> list[str]:
    def listed(kind: str) -> str:
        return ", ".join(f"{branch} {change}" for branch, change in _OF_PYTHIA.items() if change.startswith(kind))

    return [
        "UncertaintyBands:doVariations = on",
        "UncertaintyBands:nFlavQ = 4",  # so that X stands for b and top quarks
        "UncertaintyBands:overSampleFSR = 1",  # Pythia's 3 doubles the time, and lowers the weights' spread by a third
        f"UncertaintyBands:List = {{{listed('fsr')}}}",
        f"VariationFrag:List = {{{listed('frag')}}}",
    ]


def event_weights(pythia: Any) -> dict[str, float]:
    """The present event's weights, by the name of their branch."""
    info = pythia.infoPython()
    by_name = dict(zip(map(str.lower, info.weightNameVector()), info.weightValueVector(), strict=True))
    weights = {branch: by_name[branch.lower()] for branch in _OF_PYTHIA}

    parents = [pythia.event[pythia.event[index].iBotCopyId()] for index in HARD_OUTGOING]
    if all(parent.idAbs() == _TOP for parent in parents):
        mean_pt = sum(parent.pT() for parent in parents) / len(parents)
        weights["topPtWeight"] = math.exp(_TOP_PT_A - _TOP_PT_B * mean_pt)
    return weights

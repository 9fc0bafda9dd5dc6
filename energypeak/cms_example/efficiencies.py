"""Measure how often your simulated jets are b-tagged, which the weights of untagged jets need.

    python efficiencies.py fileset.json --analysis analysis.toml

It counts the jets of events with two or more, by dataset, true flavour, |η| and pT. It writes efficiencies_ERA.json
beside this file, for correctionlib. Run it again when the samples, the tagger or its working point change.
"""

import argparse
import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np
from correctionlib import schemav2

import energypeak

FOLDER = Path(__file__).absolute().parent
FLAVOURS = (0, 4, 5)  # light, c and b
ETA_EDGES = [0.0, 1.3, 2.5]
PT_EDGES = np.arange(30.0, 1001.0, 10.0)  # GeV; these bins are merged until each has enough jets
ENOUGH = 50  # effective jets in a bin, of the tagged and of the untagged


def counted(inputs: list[str], analysis: str, **options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The histograms of each simulated dataset, and the hook's settings."""
    bins = {"bins": len(PT_EDGES) - 1, "range": [PT_EDGES[0], PT_EDGES[-1]]}
    kinds = itertools.product(("tagged", "untagged"), FLAVOURS, range(len(ETA_EDGES) - 1))
    overrides = {
        "input.prepare": f"{FOLDER / 'prepare.py'}:count_tags",
        "input.hook_files.efficiencies": False,
        "input.hook_settings.eta_edges": ETA_EDGES,
        "input.triggers": False,
        "cuts.bjets": False,  # a cut on the tags would bias their efficiency
        "systematics.shifts": [],
        "controls": {f"{tag}_{flavour}_{region}": bins for tag, flavour, region in kinds},
    }
    counting = energypeak.Analysis.load(analysis, overrides=overrides)
    spectra = energypeak.fill(inputs, counting, **options)
    records = spectra.cutflow.datasets
    simulated = {name: spectra.histograms[name] for name in records if records[name].role != "data"}
    return {name: histograms for name, histograms in simulated.items() if histograms}, counting.input.hook_settings


def sums(datasets: list[Any], flavour: int, region: int) -> Any:
    """The jets of these datasets together, with the shape (pT bin, tagged or untagged, Σw or Σw²)."""
    total = np.zeros((len(PT_EDGES) - 1, 2, 2))
    for histograms, (index, tag) in itertools.product(datasets, enumerate(("tagged", "untagged"))):
        histogram = histograms[f"controls/{tag}_{flavour}_{region}"]
        with_flow = np.column_stack([histogram.values(flow=True), histogram.variances(flow=True)])
        total[:, index] += with_flow[1:-1]
        total[-1, index] += with_flow[-1]
    return total


def effective(weights: float, squares: float) -> float:
    """The number of unweighted jets that would be as precise as these: (Σw)² / Σw²."""
    return weights**2 / squares if weights > 0 else 0.0


def has_enough(bins: Any) -> bool:
    return all(effective(*jets) >= ENOUGH for jets in bins.sum(axis=0))


def efficiency(bins: Any) -> float:
    """Half a jet is added to the tagged and to the untagged (Jeffreys' prior), so it is never 0 or 1."""
    tagged, untagged = bins.sum(axis=0)
    weights, squares = tagged + untagged
    count = effective(weights, squares)
    share = np.clip(tagged[0] / weights, 0, 1) if count else 0.0
    return float((share * count + 0.5) / (count + 1))


def by_pt(bins: Any) -> schemav2.Binning:
    """A bin ends as soon as both it and all that lies above it have enough jets."""
    edges = [0]
    for edge in range(1, len(bins)):
        if has_enough(bins[edges[-1] : edge]) and has_enough(bins[edge:]):
            edges.append(edge)
    edges.append(len(bins))
    values = [efficiency(bins[first:last]) for first, last in itertools.pairwise(edges)]
    return schemav2.Binning(nodetype="binning", input="pt", edges=list(PT_EDGES[edges]), content=values, flow="clamp")


def by_flavour(own: list[Any], everything: list[Any]) -> schemav2.Category:
    """The efficiencies in some datasets. Where those have too few jets, all the simulation stands in."""
    items = []
    for flavour in FLAVOURS:
        regions = []
        for region in range(len(ETA_EDGES) - 1):
            bins = sums(own, flavour, region)
            regions.append(by_pt(bins if has_enough(bins) else sums(everything, flavour, region)))
        by_eta = schemav2.Binning(nodetype="binning", input="abseta", edges=ETA_EDGES, content=regions, flow="clamp")
        items.append(schemav2.CategoryItem(key=flavour, value=by_eta))
    return schemav2.Category(nodetype="category", input="flavor", content=items)


def measure(inputs: list[str], analysis: str, **options: Any) -> Path:
    """Write the efficiencies, and return their path. The options are those of `energypeak.fill`."""
    datasets, settings = counted(inputs, analysis, **options)
    everything = list(datasets.values())
    for flavour, region in itertools.product(FLAVOURS, range(len(ETA_EDGES) - 1)):
        bins = sums(everything, flavour, region)
        jets = f"jets of flavour {flavour} with |η| from {ETA_EDGES[region]} to {ETA_EDGES[region + 1]}"
        if not bins[..., 0].sum() > 0:
            raise energypeak.InputError(f"There are no simulated {jets}. Give more simulation.")
        if not has_enough(bins):
            print(f"Warning: there are few {jets}, so their efficiency, {efficiency(bins):.3f}, is rough.")
    items = [schemav2.CategoryItem(key=name, value=by_flavour([own], everything)) for name, own in datasets.items()]
    pooled = by_flavour(everything, everything)  # for a dataset that was not counted
    types = {"dataset": "string", "flavor": "int", "abseta": "real", "pt": "real"}
    correction = schemav2.Correction(
        name="_".join(settings[key] for key in ("era", "tagger", "working_point")),
        version=1,
        inputs=[schemav2.Variable(name=name, type=kind) for name, kind in types.items()],
        output=schemav2.Variable(name="efficiency", type="real"),
        data=schemav2.Category(nodetype="category", input="dataset", content=items, default=pooled),
    )
    path = FOLDER / f"efficiencies_{settings['era']}.json"
    content = schemav2.CorrectionSet(schema_version=2, corrections=[correction])
    path.write_text(content.model_dump_json(exclude_unset=True))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", nargs="+", help="a fileset, or event files")
    parser.add_argument("--analysis", default=str(FOLDER / "analysis.toml"))
    parser.add_argument("--workers", type=int, help="the number of local processes")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    try:
        print(f"Wrote {measure(**vars(parser.parse_args()))}")
    except energypeak.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()

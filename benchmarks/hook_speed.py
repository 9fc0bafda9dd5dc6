"""`fill` with the CMS example's hook, against a plain coffea processor that does the same work.

    python benchmarks/hook_speed.py TTBAR_NANOAOD.root CORRECTIONS_FOLDER [EVENTS]

The file's events are repeated up to EVENTS. The plain processor calls the same hook, applies the same triggers and
filters, fills the same one-dimensional histograms under the same variations, and unzips as fast as we do.
"""

import re
import runpy
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from harness import DIRECTORY, dispatch, in_subprocess, peak_megabytes

CHUNK = 50_000
SOURCES = ["Absolute", "FlavorQCD", "RelativeBal", "BBEC1", "HF", "EC2", "Absolute_2022", "BBEC1_2022", "HF_2022"]
SHIFTS = {0: [], 20: ["jer", *(f"jes_{source}" for source in SOURCES)]}
COLLECTIONS = ("Jet", "GenJet", "Electron", "Muon")
SCALARS = ["run", "luminosityBlock", "event", "genWeight", "fixedGrid*", "Rho_*", "PuppiMET_*", "PV_*", "Pileup_*"]
SCALARS += ["Flag_*", "HLT_Mu*Ele*"]


def make_file(source, events):
    path = DIRECTORY / f"{Path(source).stem}_{events}_events.root"
    if not path.exists():
        with uproot.open(source) as file:
            tree = file["Events"]
            branches = tree.arrays(filter_name=SCALARS, how=dict)
            for name in COLLECTIONS:
                leaves = tree.arrays(filter_name=f"{name}_*", how=dict)
                branches[name] = ak.zip({leaf.partition("_")[2]: values for leaf, values in leaves.items()})
        index = np.random.default_rng(1).integers(0, len(branches["run"]), events)
        with uproot.recreate(path.with_suffix(".part")) as file:
            tree = file.mktree("Events", {name: values.type.content for name, values in branches.items()})
            for start in range(0, events, CHUNK):
                tree.extend({name: values[index[start : start + CHUNK]] for name, values in branches.items()})
        path.with_suffix(".part").replace(path)
    return str(path)


def measured(work):
    """The least CPU time of two runs, each of which loads the corrections; and the branches read."""
    read, fetch = set(), uproot.TBranch.entries_to_ranges_or_baskets

    def noted(branch, *entries):
        read.add(branch.name)
        return fetch(branch, *entries)

    uproot.TBranch.entries_to_ranges_or_baskets = noted
    times = []
    for _ in range(2):
        start = time.process_time()
        entries = work()
        times.append(time.process_time() - start)
    return min(times), entries, len(read), peak_megabytes()


def analysis_of(example, shifts):
    import energypeak

    return energypeak.Analysis.load(example, overrides={"systematics.shifts": SHIFTS[shifts]})


def ours(path, example, shifts):
    import energypeak

    analysis = analysis_of(example, shifts)

    def work():
        histograms = energypeak.fill(path, analysis, chunk_size=CHUNK).histograms["events"]
        return sum(histogram.sum().value for key, histogram in histograms.items() if key.split("/")[-1] == "energy")

    return measured(work)


def plain_processor(events, prepare, analysis):
    import hist

    passed = np.all([events.Flag[name.removeprefix("Flag_")] for name in analysis.input.filters], axis=0)
    if triggers := analysis.input.triggers:
        passed &= np.any([events.HLT[name.removeprefix("HLT_")] for name in triggers], axis=0)
    output = {}
    for shift in (None, *analysis._shifts()):
        given = prepare(events, shift)
        b = given["jets"][["pt", "eta", "mass"]][given["tags"]]
        keep = passed & ak.to_numpy((ak.num(b) >= 1) & (ak.num(b) <= 2))
        for cut in given["cuts"].values():
            keep &= ak.to_numpy(ak.fill_none(cut, False))
        b = b[keep]
        values = {"energy": np.hypot(b.pt * np.cosh(b.eta), b.mass), "pt": b.pt, "eta": b.eta, "bjets": ak.num(b)}
        values |= {name: column[keep] for name, column in (given["columns"] | {"met": given["met"].pt}).items()}
        flat = {name: ak.to_numpy(ak.flatten(column, axis=None)) for name, column in values.items()}
        counts = {name: ak.to_numpy(ak.num(column)) if column.ndim > 1 else 1 for name, column in values.items()}
        for variation in (None, *given["weights"].variations):
            weight = (ak.to_numpy(events.genWeight) * given["weights"].weight(variation))[keep]
            for name, column in flat.items():
                histogram = output[name, shift, variation] = hist.Hist.new.Reg(4000, 0, 4000).Weight()
                histogram.fill(column, weight=np.repeat(weight, counts[name]))
    return output


def plain(path, example, shifts):
    from coffea import nanoevents, processor

    from energypeak._arrays import keep_freed_memory
    from energypeak._io.root_files import fast_unzipping

    warnings.simplefilter("ignore")
    keep_freed_memory()
    analysis = analysis_of(example, shifts)
    executor = processor.IterativeExecutor(status=False, compression=None)
    runner = processor.Runner(executor, schema=nanoevents.NanoAODSchema, chunksize=CHUNK, processor_compression=None)
    metadata = {"role": "signal", **analysis.input._hook_metadata()}
    fileset = {"events": {"files": {path: "Events"}, "metadata": metadata}}

    def work():
        prepare = runpy.run_path(str(analysis.input.prepare.path))[analysis.input.prepare.function_name]
        with fast_unzipping():
            output = runner(fileset, lambda events: plain_processor(events, prepare, analysis))
        return sum(histogram.sum().value for key, histogram in output.items() if key[0] == "energy")

    return measured(work)


def main():
    from energypeak._workflow.example import copy_example

    source, corrections, events = (*sys.argv[1:], 100_000)[:3]
    path, folder = make_file(source, int(events)), DIRECTORY / "cms"
    shutil.rmtree(folder, ignore_errors=True)
    copy_example(folder, cms=True)
    (folder / "corrections").symlink_to(Path(corrections).resolve())
    # The public jet corrections are of 2022, and the public events lack two of that era's filters.
    settings = folder / "analysis.toml"
    settings.write_text(settings.read_text().replace('"era_2018.toml"', '"era_2022.toml"'))
    era = folder / "era_2022.toml"
    era.write_text(re.sub(r'  "Flag_(BadPFMuonDz|hfNoisyHits)Filter",\n', "", era.read_text()))
    subprocess.run([sys.executable, folder / "efficiencies.py", source], check=True, stdout=subprocess.DEVNULL)
    print("analysis        shifts  fill [s]  plain [s]  ratio  branches read  peak memory [MB]")
    for example, shifts in (("analysis.toml", 0), ("inclusive.toml", 0), ("analysis.toml", 20)):
        one, other = (in_subprocess(__file__, name, path, str(folder / example), shifts) for name in ("ours", "plain"))
        assert np.isclose(one[1], other[1], rtol=1e-6), "the two must fill the same entries"
        print(
            f"{example:15} {shifts:6} {one[0]:9.2f} {other[0]:10.2f} {one[0] / other[0]:6.2f}"
            f" {one[2]:7} and {other[2]} {one[3]:9.0f} and {other[3]:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    dispatch({"ours": ours, "plain": plain}, main)

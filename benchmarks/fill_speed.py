"""`fill` against a bare read, a plain coffea processor and RDataFrame. Needs `pip install --pre root`.

`signal`: gluino events, most of which are selected, in each of ROOT's compressions.
`apart`, `overlapping`: four b jets and on average three others, which a jet algorithm has left apart, or
which are dropped at random so that 40% of events need merging. `scaling`: more events, and more workers.
`first`: small runs, before anything has been compiled and after.
Name any of these to run only them. The other contenders apply the b-jet and MET cuts, and do not merge.
Times are processor times, except for `scaling`.
"""

import itertools
import os
import sys
import tempfile
import time
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from harness import DIRECTORY, dispatch, in_subprocess, peak_megabytes, timed

import energypeak

EVENTS, BASKET = 2_000_000, 100_000
ROUNDS, REPEATS = 2, 3  # the contenders take turns, so that a busy spell does not fall on one alone
COMPRESSIONS = {"zlib": uproot.ZLIB(1), "LZMA": uproot.LZMA(1), "ZSTD": uproot.ZSTD(5), "LZ4": uproot.LZ4(4)}
ANALYSES = {"signal": "gluino", "apart": "gluino-jets", "overlapping": "gluino-jets"}


def processor_time(work):
    return timed(work, REPEATS, time.process_time)


def signal_basket(random):
    """The shipped Spectrum II events, each turned, boosted and scaled a little, so that no number repeats."""
    stored = uproot.open(Path(energypeak.__file__).parent / "samples/spectrum2.root")["Events"]
    events = stored.arrays(filter_name=["Jet_*", "Electron_*", "Muon_*", "MET_*", "genWeight"])
    events = events[random.integers(len(events), size=BASKET)]
    turn, boost, scale = random.uniform(0, 2 * np.pi, BASKET), *random.normal([[0], [1]], 0.01, (2, BASKET))
    moves = {
        "phi": lambda phi: (phi + turn) % (2 * np.pi) - np.pi,
        "eta": lambda eta: eta + boost,
        "pt": lambda pt: pt * scale,
    }
    collections = {}
    for branch in events.fields:
        name, _, leaf = branch.partition("_")
        moved = ak.values_astype(moves[leaf](events[branch]), np.float32) if leaf in moves else events[branch]
        collections.setdefault(name, {})[leaf] = moved
    return {"genWeight": collections.pop("genWeight")[""]} | {name: ak.zip(c) for name, c in collections.items()}


def crowded_basket(random, overlapping):
    counts = 4 + np.minimum(random.poisson(3, BASKET), 12)
    shape = (BASKET, counts.max())
    eta, phi = random.normal(0, 1.2, shape), random.uniform(-np.pi, np.pi, shape)
    for later, _ in itertools.product(range(1, 0 if overlapping else shape[1]), range(6)):
        d_phi = (phi[:, :later] - phi[:, later, None] + np.pi) % (2 * np.pi) - np.pi
        close = (np.hypot(eta[:, :later] - eta[:, later, None], d_phi) < 0.4).any(axis=1)
        eta[close, later], phi[close, later] = (
            random.normal(0, 1.2, close.sum()),
            random.uniform(-np.pi, np.pi, close.sum()),
        )
    slot = np.broadcast_to(np.arange(shape[1]), shape)
    pt = np.where(slot < counts[:, None], 20 + random.exponential(np.where(slot < 4, 150, 40)), 0)
    order, present = np.argsort(-pt, axis=1), slot < counts[:, None]
    columns = {"pt": pt, "eta": eta, "phi": phi, "mass": 0.1 * pt}
    columns = {name: values.astype(np.float32) for name, values in columns.items()}
    columns["hadronFlavour"] = np.where(slot < 4, 5, 0).astype(np.int32)
    jets = ak.zip({name: np.take_along_axis(values, order, 1)[present] for name, values in columns.items()})
    return {
        "Jet": ak.unflatten(jets, counts),
        "MET_pt": random.exponential(300, BASKET).astype(np.float32),
        "MET_phi": random.uniform(-np.pi, np.pi, BASKET).astype(np.float32),
        "genWeight": random.normal(1, 0.1, BASKET).astype(np.float32),
    }


def make_file(kind, compression, events=EVENTS):
    path = DIRECTORY / f"{kind}_{events}_{compression}.root"
    if not path.exists():
        random = np.random.default_rng(1)
        make = signal_basket if kind == "signal" else lambda random: crowded_basket(random, kind == "overlapping")
        baskets = [make(random) for _ in range(5)]
        with uproot.recreate(path.with_suffix(".part"), compression=COMPRESSIONS[compression]) as file:
            tree = file.mktree("Events", {name: ak.Array(values).type.content for name, values in baskets[0].items()})
            for index in range(events // BASKET):
                tree.extend(baskets[index % len(baskets)])
        path.with_suffix(".part").replace(path)
    return str(path)


def bare_read(path, analysis):
    """The branches that `fill` reads, with its unzipper, its memory map and its way of keeping freed memory."""
    from energypeak._arrays import keep_freed_memory
    from energypeak._config.sources import Source
    from energypeak._io.root_files import fast_unzipping, open_root
    from energypeak.processors._formats.survey import survey_file

    branches = survey_file(Source(path), energypeak.Analysis.load(analysis), None).layout.branches
    keep_freed_memory()

    def work():
        with open_root(path) as file, fast_unzipping():
            for _ in file["Events"].iterate(filter_name=list(branches), step_size=BASKET, how=dict):
                pass

    return processor_time(work)


def plain_processor(events):
    import hist

    jets = ak.zip({name: events[f"Jet_{name}"] for name in ("pt", "eta", "phi", "mass", "hadronFlavour")})
    b = jets[(jets.pt > 30) & (abs(jets.eta) < 5) & (jets.hadronFlavour == 5)]
    keep = (ak.num(b) == 4) & (events.MET_pt > 150)
    b, met_phi, weight = b[keep], events.MET_phi[keep], events.genWeight[keep]

    def d_phi(one, other):
        return (one - other + np.pi) % (2 * np.pi) - np.pi

    one, other = ak.unzip(ak.combinations(b, 2))
    keep = ak.all(np.hypot(one.eta - other.eta, d_phi(one.phi, other.phi)) > 0.4, axis=1)
    keep = keep & ak.all(abs(d_phi(b.phi, met_phi)) > 0.2, axis=1)
    energy = np.hypot(b.pt * np.cosh(b.eta), b.mass)[keep]
    histogram = hist.Hist.new.Reg(4000, 0, 4000).Weight()
    histogram.fill(ak.flatten(energy), weight=np.repeat(ak.to_numpy(weight[keep]), 4) * 0.66**4)
    return {"energy": histogram, "events": int(ak.sum(keep))}


def plain_coffea(path, _):
    from coffea import nanoevents, processor

    from energypeak._arrays import keep_freed_memory
    from energypeak._io.root_files import fast_unzipping

    keep_freed_memory()
    runner = processor.Runner(processor.IterativeExecutor(), schema=nanoevents.BaseSchema, chunksize=BASKET)
    with fast_unzipping():
        return processor_time(lambda: runner({"events": {"files": {path: "Events"}}}, plain_processor)["events"])


def rdataframe(path, _):
    """The selection is compiled beforehand, so that no just-in-time compilation is counted."""
    import ROOT

    ROOT.gInterpreter.Declare("""
    #pragma cling optimize(3)
    using Floats = const ROOT::RVecF&;
    ULong64_t select_events(const char* path) {
      using ROOT::VecOps::DeltaPhi; using ROOT::VecOps::DeltaR;
      auto left = ROOT::RDataFrame("Events", path)
        .Define("b", [](Floats pt, Floats eta, const ROOT::RVecI& flavour) {
            return Nonzero(pt > 30 && abs(eta) < 5 && flavour == 5); }, {"Jet_pt", "Jet_eta", "Jet_hadronFlavour"})
        .Filter([](const ROOT::RVec<size_t>& b, float met) { return b.size() == 4 && met > 150; }, {"b", "MET_pt"})
        .Filter([](const ROOT::RVec<size_t>& b, Floats eta, Floats phi, float met_phi) {
            for (int i = 0; i < 4; ++i) {
              if (std::abs(DeltaPhi(phi[b[i]], met_phi)) <= 0.2) return false;
              for (int j = 0; j < i; ++j) if (DeltaR(eta[b[i]], eta[b[j]], phi[b[i]], phi[b[j]]) <= 0.4) return false;
            }
            return true; }, {"b", "Jet_eta", "Jet_phi", "MET_phi"})
        .Define("energy", [](const ROOT::RVec<size_t>& b, Floats pt, Floats eta, Floats mass) {
            return ROOT::RVecF(hypot(Take(pt, b) * cosh(Take(eta, b)), Take(mass, b))); },
            {"b", "Jet_pt", "Jet_eta", "Jet_mass"})
        .Define("weight", [](float w) { return w * std::pow(0.66, 4); }, {"genWeight"});
      auto histogram = left.Histo1D<ROOT::RVecF, double>({"energy", "", 4000, 0, 4000}, "energy", "weight");
      return *left.Count();
    }""")
    return processor_time(lambda: int(ROOT.select_events(path)))


def selected_by_fill(paths, analysis, workers=1):
    spectra = energypeak.fill(paths, analysis, workers=workers, out=DIRECTORY / "out")
    return spectra.cutflow.datasets["events"].cuts[-1].events


def fill(path, analysis):
    return processor_time(lambda: selected_by_fill(path, analysis))


def first_fill(path, events):
    """The first fill of a process, without the imports."""
    import energypeak.processors._running.run  # noqa: F401

    fileset = {"events": {"files": {path: {"object_path": "Events", "steps": [[0, events]]}}}}
    return timed(lambda: selected_by_fill(fileset, "gluino"), 1, time.process_time)[0]


def long_fill(path, workers, copies):
    """Starting the workers is counted. Hard links make a longer run with no more disk."""
    links = [Path(f"{path.removesuffix('.root')}_link{index}.root") for index in range(copies)]
    for link in links:
        link.unlink(missing_ok=True)
        link.hardlink_to(path)
    return timed(lambda: selected_by_fill(links, ANALYSES["apart"], workers), 2)[0], peak_megabytes()


def compare(kind, compression):
    path = in_subprocess(__file__, "make_file", kind, compression)
    contenders = ("fill", "bare_read", "plain_coffea", "rdataframe")
    rounds = [{name: in_subprocess(__file__, name, path, ANALYSES[kind]) for name in contenders} for _ in range(ROUNDS)]
    times = {name: min((found[name] for found in rounds), key=lambda timing: timing[0]) for name in contenders}
    print(f"{kind}, {compression}")
    for name, (seconds, selected) in times.items():
        print(
            f"  {name:13} {seconds:5.2f} s   fill takes {times['fill'][0] / seconds:.2f} of it   selected: {selected}"
        )


def time_longer_runs():
    path, long_path = (in_subprocess(__file__, "make_file", "apart", "zlib", n) for n in (EVENTS, 10 * EVENTS))
    short, long = (in_subprocess(__file__, "long_fill", file, 1, 1) for file in (path, long_path))
    print(
        f"ten times the events: {long[0] / short[0]:.1f} times the time; peak memory {short[1]:.0f} → {long[1]:.0f} MB"
    )
    one, two = (in_subprocess(__file__, "long_fill", long_path, workers, 3, cores=workers)[0] for workers in (1, 2))
    print(f"two workers, on {30 * EVENTS} events: {one / two:.2f} times one ({one:.1f} → {two:.1f} s)")


def time_first_runs():
    path = in_subprocess(__file__, "make_file", "signal", "ZSTD")
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        for events in (1000, 10_000, EVENTS):  # only the last compiles anything
            cold = in_subprocess(__file__, "first_fill", path, events)
            print(f"{events} events, with nothing compiled: {cold:.2f} s")
        for events in (1000, 10_000, EVENTS):
            warm = in_subprocess(__file__, "first_fill", path, events)
            print(f"{events} events, afterwards: {warm:.2f} s")
    del os.environ["NUMBA_CACHE_DIR"]


def main():
    for part in [word.removeprefix("--") for word in sys.argv[1:]] or [*ANALYSES, "first", "scaling"]:
        if part == "scaling":
            time_longer_runs()
        elif part == "first":
            time_first_runs()
        else:
            for compression in COMPRESSIONS if part == "signal" else ["zlib"]:
                compare(part, compression)


if __name__ == "__main__":
    dispatch(globals(), main)

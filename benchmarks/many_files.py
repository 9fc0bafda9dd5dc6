"""`fill` on many small, wide files, with the `top` preset.

    python benchmarks/many_files.py TTBAR_NANOAOD.root [compare] [scaling] [remote]

`compare`: twenty copies, against coffea's Runner and RDataFrame, which needs `pip install --pre root`.
`scaling`: 10, 100 and 1,000 links to the file, on each executor.
`remote`: the requests and bytes for one file, from servers on this machine. XRootD needs its server and client.
Times are processor times, of all processes together.
"""

import http.server
import resource
import runpy
import shutil
import sys
import threading
import time
import warnings
from pathlib import Path

import awkward as ak
import numpy as np
from harness import DIRECTORY, dispatch, in_subprocess, peak_megabytes

import energypeak

COPIES = 20
BRANCHES = ["Jet_pt", "Jet_eta", "Jet_mass", "Jet_hadronFlavour", "genWeight"]


def linked(source, count):
    """Hard links make many files with no more disk."""
    folder = DIRECTORY / "many"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    paths = [folder / f"{index}.root" for index in range(count)]
    shutil.copyfile(source, paths[0])
    for path in paths[1:]:
        path.hardlink_to(paths[0])
    return list(map(str, paths))


def least_time(work, repeats):
    """The least processor time of a few runs, which leaves out start-up, and the number of selected events."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        selected = work()
        times.append(time.process_time() - start)
    return min(times), selected


def selected_by_fill(paths, **options):
    spectra = energypeak.fill(paths, "top", out=DIRECTORY / "out", **options)
    return spectra.cutflow.datasets["events"].cuts[-1].events


def fill(paths):
    return least_time(lambda: selected_by_fill(paths), 4)


def plain_processor(events):
    import hist

    jets = ak.zip({name: events[f"Jet_{name}"] for name in ("pt", "eta", "mass", "hadronFlavour")})
    b_jets = jets[(jets.pt > 30) & (abs(jets.eta) < 2.4) & (jets.hadronFlavour == 5)]
    energy = np.hypot(b_jets.pt * np.cosh(b_jets.eta), b_jets.mass)
    histogram = hist.Hist.new.Reg(4000, 0, 4000).Weight()
    histogram.fill(ak.flatten(energy), weight=np.repeat(ak.to_numpy(events.genWeight), ak.num(b_jets)))
    return {"energy": histogram, "events": int(ak.sum(ak.num(b_jets) > 0))}


def coffea_runner(paths, repeats, **options):
    """It has our unzippers and our way of keeping freed memory, and the lightest schema."""
    from coffea import nanoevents, processor

    from energypeak._arrays import keep_freed_memory
    from energypeak._io.root_files import fast_unzipping

    warnings.simplefilter("ignore")
    keep_freed_memory()
    fileset = {"events": {"files": dict.fromkeys(paths, "Events")}}

    def work():
        executor = processor.IterativeExecutor(status=False, compression=None)
        runner = processor.Runner(executor, schema=nanoevents.BaseSchema, metadata_cache={})
        with fast_unzipping():
            return runner(fileset, plain_processor, **options)["events"]

    return least_time(work, repeats)


def plain_coffea(paths):
    return coffea_runner(paths, 2)


def lazy_coffea(paths):
    """It is also lent our lazy branches. They shorten its first look at a file, but its schema builds them all."""
    from energypeak._io.lazy_branches import lazy_classes

    return coffea_runner(paths, 2, uproot_options={"custom_classes": lazy_classes()})


def bare_loop(paths):
    """The plain processor in a loop over our own way of opening files, with no Runner and no schema."""
    from energypeak._io.root_files import fast_unzipping, open_root

    def selected_in(path):
        with open_root(path) as file, fast_unzipping():
            tree = file["Events"]
            return plain_processor(ak.Array({name: tree[name].array() for name in BRANCHES}))["events"]

    return least_time(lambda: sum(map(selected_in, paths)), 4)


def rdataframe(paths):
    """The selection is compiled beforehand, so that no just-in-time compilation is counted."""
    import ROOT

    ROOT.gErrorIgnoreLevel = ROOT.kError
    ROOT.gInterpreter.Declare("""
    #pragma cling optimize(3)
    using Floats = const ROOT::RVecF&;
    ULong64_t select_events(const std::vector<std::string>& paths) {
      auto left = ROOT::RDataFrame("Events", paths)
        .Define("energy", [](Floats pt, Floats eta, Floats mass, const ROOT::RVecI& flavour) {
            auto b = pt > 30 && abs(eta) < 2.4 && flavour == 5;
            return ROOT::RVecF(hypot(pt[b] * cosh(eta[b]), mass[b])); },
            {"Jet_pt", "Jet_eta", "Jet_mass", "Jet_hadronFlavour"})
        .Filter([](Floats energy) { return !energy.empty(); }, {"energy"});
      auto histogram = left.Histo1D<ROOT::RVecF, float>({"energy", "", 4000, 0, 4000}, "energy", "genWeight");
      return *left.Count();
    }""")
    return least_time(lambda: int(ROOT.select_events(paths)), 4)


def compare(source):
    paths = linked(source, COPIES)
    times = {}
    for name in ("fill", "plain_coffea", "lazy_coffea", "bare_loop", "rdataframe"):
        times[name], selected = in_subprocess(__file__, name, paths)
        share = times["fill"] / times[name]
        print(f"{name:13} {times[name]:6.2f} s   fill takes {share:.3f} of it   selected: {selected}", flush=True)


def whole_fill(pattern, executor):
    """Starting is counted. Returns the seconds, the events, and the peak memory of this process and of any worker."""
    selected = selected_by_fill(pattern, executor=executor, workers=1 if executor == "iterative" else 2)
    workers = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = time.process_time() + workers.ru_utime + workers.ru_stime
    return seconds, selected, peak_megabytes(), workers.ru_maxrss / 1024


def scaling(source):
    print("executor   files  time [s]  each further file [ms]  events a file  peak memory, own and a worker's [MB]")
    for executor in ("iterative", "futures", "dask"):
        earlier = None
        for count in (10, 100, 1000):
            pattern = str(Path(linked(source, count)[0]).with_name("*.root"))
            seconds, selected, own, worker = in_subprocess(__file__, "whole_fill", pattern, executor, cores=2)
            further = 1000 * (seconds - earlier[0]) / (count - earlier[1]) if earlier else np.nan
            row = f"{executor:9} {count:6} {seconds:9.1f} {further:23.0f} {selected / count:14.1f}"
            print(f"{row} {own:12.0f} {worker:6.0f}", flush=True)
            earlier = (seconds, count)


class RangeHandler(http.server.BaseHTTPRequestHandler):
    """Serves parts of `server.content`, and lists their sizes in `server.sent`."""

    def do_GET(self):
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        body = self.server.content[first : last + 1]
        self.server.sent.append(len(body))
        self.send_response(206)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def over_http(source):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), RangeHandler) as server:
        server.content = Path(source).read_bytes()
        server.sent = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        selected_by_fill(f"http://127.0.0.1:{server.server_port}/a.root")
        server.shutdown()
    return server.sent


def over_xrootd(source):
    """The sizes of the reads. Opening and closing the file are two requests more."""
    from energypeak._io.xrootd import XRootDFile

    sent = []
    read = XRootDFile._vector_read

    def counted(file, pieces):
        sent.append(sum(length for _, length in pieces))
        return read(file, pieces)

    XRootDFile._vector_read = counted
    with runpy.run_path(str(Path(__file__).parent.parent / "tests/xrootd_server.py"))["XRootDServer"]() as server:
        shutil.copy(source, server.store / "a.root")
        selected_by_fill(f"{server.url}/a.root")
    return sent


def remote(source):
    size = Path(source).stat().st_size
    for name, protocol in {"HTTP": over_http, "XRootD": over_xrootd}.items():
        sent = protocol(source)
        print(f"{name:7} {len(sent)} reads, {sum(sent) / 1000:.0f} kB of the file's {size / 1000:.0f}", flush=True)


def main():
    source, *chosen = sys.argv[1:]
    parts = {"compare": compare, "scaling": scaling, "remote": remote}
    for name in chosen or parts:
        parts[name](source)


if __name__ == "__main__":
    dispatch({run.__name__: run for run in (fill, plain_coffea, lazy_coffea, bare_loop, rdataframe, whole_fill)}, main)

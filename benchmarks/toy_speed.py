"""Batched fits against RooFit on the same histograms, and the cost of cascade pseudo-experiments.

Needs `pip install --pre root` and Pythia, for a sample that it keeps in the cache.
"""

import subprocess
import sys
import time

import numpy as np
from harness import DIRECTORY, dispatch, in_subprocess, peak_megabytes, timed
from samples import gluino_spectra

HISTOGRAMS = 1000
SHARED = DIRECTORY / "toy_histograms.npz"


def two_peak_toys():
    from energypeak import Analysis, Spectra
    from energypeak._inference.errors.pseudo_experiments import draw
    from energypeak._inference.models.spectrum import Measured
    from energypeak._workflow.toy_parent import parent_of

    parent = parent_of(Spectra.load(gluino_spectra((1000, 500, 350))), Analysis.load("spectrum2"), None, None, 1.0)
    peaks = parent.method.models["main"]
    channels = peaks.channels(draw(parent.fit_input.observed, HISTOGRAMS, np.random.default_rng(1)))
    return peaks, Measured(channels, [], None)


def batched():
    from energypeak._arrays import keep_freed_memory

    keep_freed_memory()  # as pseudo-experiments do
    peaks, data = two_peak_toys()
    seconds, fitted = timed(lambda: peaks.minimise(data))
    model = fitted.likelihood.model
    np.savez(
        SHARED,
        edges=peaks.edges,
        counts=data.channels[0].values,
        limits=model.values(model.limits),
        starts=model.values(peaks.starts(data.channels[0])[0]),
        background=[peaks.background.entries.value, peaks.background.form.values[0]],
    )
    return seconds, fitted.ok.mean()


def roofit():
    """One start, Migrad and Hesse, with the density and its integral taken at the bin centres, for speed."""
    import ROOT

    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.FATAL)
    ROOT.gErrorIgnoreLevel = ROOT.kFatal
    shared = np.load(SHARED)
    edges, (entries, slope) = shared["edges"], shared["background"]
    # With its default, adaptive integral, RooFit is slower, and Migrad stops short in over half of the fits.
    integrator = ROOT.RooAbsReal.defaultIntegratorConfig()
    integrator.method1D().setLabel("RooBinIntegrator")
    integrator.getConfigSection("RooBinIntegrator").setRealValue("numBins", len(edges) - 1)
    energy = ROOT.RooRealVar("E", "", edges[0], edges[-1])
    energy.setBins(len(edges) - 1)
    p = [ROOT.RooRealVar(f"p{at}", "", low, high) for at, (low, high) in enumerate(shared["limits"].T)]
    shapes = [
        ROOT.RooGenericPdf(f"peak{at}", "exp(-@2/2*(@0/@1+@1/@0-2))", [energy, p[at + 1], p[at + 2]]) for at in (0, 3)
    ]
    shapes.append(ROOT.RooGenericPdf("background", f"exp(-{slope}*sqrt(@0))", [energy]))
    model = ROOT.RooAddPdf("model", "", shapes, [p[0], p[3], ROOT.RooFit.RooConst(entries)])
    data = [
        ROOT.RooDataHist.from_numpy(
            counts, [energy], [len(counts)], [(edges[0], edges[-1])], weights_squared_sum=counts
        )
        for counts in shared["counts"]
    ]

    def work():
        found, converged = [], 0
        for histogram, start in zip(data, shared["starts"], strict=True):
            for parameter, value in zip(p, start, strict=True):
                parameter.setVal(value)
                parameter.setError(0.05 * value)
            converged += (
                model.fitTo(
                    histogram,
                    Extended=True,
                    SumW2Error=False,
                    Save=True,
                    PrintLevel=-1,
                    PrintEvalErrors=-1,
                    Offset=True,
                ).status()
                == 0
            )
            found.append([parameter.getVal() for parameter in p])
        return found, converged / len(data)

    return timed(work, 2)


def compare_minima(theirs):
    """Δχ² of our minimum, in our likelihood: from where RooFit stopped, and from the minimum that lies below that."""
    from energypeak._inference.numerics.minimiser import minimise

    peaks, data = two_peak_toys()
    ours, coordinates = peaks.minimise(data), np.array(theirs)
    likelihood, rows = ours.likelihood, np.arange(HISTOGRAMS)
    logarithmic = likelihood.model.logarithmic
    coordinates[:, logarithmic] = np.log(coordinates[:, logarithmic])
    finished = minimise(likelihood, coordinates, likelihood.model.limits, rows)
    return 2 * (ours.loss - [likelihood(coordinates, rows)[0], finished.loss])


def memory(preset, count):
    import energypeak

    energypeak.toys(gluino_spectra((1000, 500, 350)), preset, n=count, workers=1)
    return peak_megabytes()


def main():
    spectra = gluino_spectra((1000, 500, 350))
    ours, our_share = in_subprocess(__file__, "batched")
    theirs, (found, their_share) = in_subprocess(__file__, "roofit")
    print(f"batched: {1e3 * ours / HISTOGRAMS:.3f} ms a fit, {our_share:.1%} converged")
    print(f"RooFit:  {1e3 * theirs / HISTOGRAMS:.3f} ms a fit, {their_share:.1%} converged; ratio {theirs / ours:.1f}")
    for rival, delta in zip(("RooFit's", "RooFit's, followed to the end"), compare_minima(found), strict=True):
        print(
            f"against {rival}, our minimum is better in {(delta < -0.01).mean():.1%}, worse in "
            f"{(delta > 0.01).mean():.1%} (by at most {delta.max():.2f} in χ²); the median is {np.median(delta):.2f}"
        )
    for workers in (1, 2):
        start, out = time.perf_counter(), DIRECTORY / "toys"
        command = ["toys", spectra, "--analysis", "gluino", "-n", "1000", "--workers", str(workers), "--out", out]
        printed = subprocess.run(
            [sys.executable, "-m", "energypeak", *command], check=True, capture_output=True, text=True
        )
        print(f"1000 cascade toys, the whole command, {workers} worker(s): {time.perf_counter() - start:.1f} s")
    print(printed.stdout)
    small, large = (in_subprocess(__file__, "memory", "spectrum2", count) for count in (1000, 10_000))
    print(f"peak memory for 1000 and 10,000 two-peak toys: {small:.0f} and {large:.0f} MB")


if __name__ == "__main__":
    dispatch(globals(), main)

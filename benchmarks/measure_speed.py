"""A whole measurement, and a repeated fit, against the import of zfit.

python benchmarks/measure_speed.py
"""

import subprocess
import sys
import time

from harness import DIRECTORY, dispatch, in_subprocess, peak_megabytes, timed

from energypeak._workflow.example import SAMPLES

OUT = DIRECTORY / "measure"
FITS = 2
MEASURE = ["measure", SAMPLES / "fileset.json", "--analysis", "gluino", "--signal", "spectrum2", "--out", OUT]
# The baseline gets what we give ourselves: no garbage collection while it loads, and none when it leaves.
IMPORT = "import gc; gc.disable(); import zfit, os; os._exit(0)"


def seconds_of(*words):
    return timed(lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True), 2)[0]


def repeated_fits(fitter):
    """The time of the second fit in one process, and the peak memory after the last."""
    import energypeak

    spectra = energypeak.Spectra.load(OUT / "spectra.root")
    analysis = energypeak.Analysis.load("gluino", overrides={"fitter": fitter})
    times = []
    for _ in range(FITS):
        start = time.perf_counter()
        energypeak.fit(spectra, analysis, signal="spectrum2")
        times.append(time.perf_counter() - start)
    return times[1], peak_megabytes()


def main():
    baseline = seconds_of("-c", IMPORT)
    print(f"import zfit: {baseline:.1f} s")
    for fitter in ("batched", "zfit"):
        whole = seconds_of("-m", "energypeak", *MEASURE, "--set", f"fitter={fitter}")
        second, memory = in_subprocess(__file__, "repeated_fits", fitter, cores=2)
        print(f"{fitter}: measure takes {whole:.1f} s, which is {whole / baseline:.2f} of the import.")
        print(f"  A second fit takes {second:.1f} s, which is {second / baseline:.2f}. The memory is {memory:.0f} MB.")


if __name__ == "__main__":
    dispatch(globals(), main)

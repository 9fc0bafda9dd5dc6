"""A whole measurement, and a repeated fit, against the import of zfit that neither can avoid."""

import subprocess
import sys
import time

from harness import DIRECTORY, dispatch, in_subprocess, peak_megabytes, timed

from energypeak._workflow.example import SAMPLES

OUT, FITS = DIRECTORY / "measure", 200
MEASURE = ["measure", SAMPLES / "fileset.json", "--analysis", "gluino", "--signal", "spectrum2", "--out", OUT]
# The baseline gets what we give ourselves: no garbage collection while it loads, and none when it leaves.
IMPORTS = {
    "import zfit": "import zfit, os; os._exit(0)",
    "import zfit, without garbage collection": "import gc; gc.disable(); import zfit, os; os._exit(0)",
}


def seconds_of(*words):
    return timed(lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True), 3)[0]


def repeated_fits():
    import energypeak

    spectra, times, memory = energypeak.Spectra.load(OUT / "spectra.root"), [], []
    for _ in range(FITS):
        start = time.perf_counter()
        energypeak.fit(spectra, "gluino", signal="spectrum2")
        times.append(time.perf_counter() - start)
        memory.append(peak_megabytes())
    return times[1], sorted(times)[FITS // 2], memory[9], memory[-1]


def main():
    imports = {name: seconds_of("-c", code) for name, code in IMPORTS.items()}
    whole = seconds_of("-m", "energypeak", *MEASURE)
    second, typical, early, late = in_subprocess(__file__, "repeated_fits", cores=2)
    for name, seconds in imports.items():
        print(
            f"{name}: {seconds:.2f} s. measure: {whole:.2f} s, {whole / seconds:.2f} of it. "
            f"A second fit: {second:.2f} s, {second / seconds:.2f} of it."
        )
    print(
        f"The median of {FITS} fits: {typical:.2f} s. Peak memory after 10 and after all: {early:.0f}, {late:.0f} MB."
    )


if __name__ == "__main__":
    dispatch(globals(), main)

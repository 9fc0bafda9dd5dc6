"""The processor time of a thousand cascade pseudo-experiments, beside that of an earlier commit.

python benchmarks/toys_against_release.py [COMMIT]
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def processor_seconds(source, folder):
    """Each version fills the shipped samples itself, and only its pseudo-experiments are timed."""

    def run(*words):
        command = [sys.executable, "-m", "energypeak", *words, "--analysis", "gluino", "--out", folder]
        subprocess.run(command, check=True, capture_output=True, cwd=source, env=os.environ | {"PYTHONPATH": source})
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = run("fill", "fileset.json")
    return run("toys", folder / "spectra.root", "--signal", "spectrum2", "-n", "1000", "--workers", "1") - before


def main(commit):
    with tempfile.TemporaryDirectory() as folder:
        earlier = Path(folder, "source")
        earlier.mkdir()
        archive = subprocess.run(["git", "archive", commit], check=True, capture_output=True, cwd=ROOT).stdout
        subprocess.run(["tar", "x"], input=archive, check=True, cwd=earlier)
        then = processor_seconds(str(earlier), Path(folder, "then"))
        now = processor_seconds(str(ROOT), Path(folder, "now"))
    print(f"{commit}: {then:.1f} s. Now: {now:.1f} s, which is {now / then:.1f} times as long.")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "0c8e563")

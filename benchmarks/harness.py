"""Running each contender in a fresh process, since ROOT and TensorFlow do not share one."""

import json
import os
import resource
import subprocess
import sys
import time

import numpy as np

from energypeak._io.storage import cache_directory

DIRECTORY = cache_directory("benchmarks")


def in_subprocess(script, function, *arguments, cores=1):
    """Call a function of a script, pinned to that many cores, and return what it returns."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    done = subprocess.run(
        [sys.executable, script, function, json.dumps(arguments)],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def dispatch(functions, main):
    if len(sys.argv) == 3 and sys.argv[1] in functions:
        print(json.dumps(functions[sys.argv[1]](*json.loads(sys.argv[2])), default=np.ndarray.tolist))
    else:
        main()


def timed(work, repeats=5, clock=time.perf_counter):
    """The best of a few runs, which leaves out start-up, and the last run's outcome."""
    times = []
    for _ in range(repeats):
        start = clock()
        outcome = work()
        times.append(clock() - start)
    return min(times), outcome


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

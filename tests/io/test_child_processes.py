"""No process that we start outlives a parent that is killed."""

import subprocess
import sys
import time

import psutil
import pytest

# The task says that it has begun, and then stays in one compiled call, in which no Python thread can run.
PARENT = """
import os, pathlib, sys, time

def busy(path):
    pathlib.Path(path).touch()
    {work}

if __name__ == "__main__":
    {start}
        task = pool.submit(busy, sys.argv[1])
        time.sleep(600)
"""
COMPILED = "sum(range(10**13))"
POOL = "from energypeak._parallel import process_pool\n    with process_pool(1) as pool:"
DASK = "from energypeak.processors._running.cluster import dask_client\n    with dask_client(1, None) as pool:"
# The kernel's signal is switched off again, which leaves what other systems have.
WITHOUT_LINUX = "import ctypes; ctypes.CDLL(None).prctl(1, 0); time.sleep(600)"


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, a child ends only once its compiled call returns")
@pytest.mark.parametrize(
    ("start", "work"), [(POOL, COMPILED), (DASK, COMPILED), (POOL, WITHOUT_LINUX)], ids=["pool", "dask", "any system"]
)
def test_children_end_when_their_parent_is_killed(tmp_path, start, work):
    script = tmp_path / "parent.py"
    script.write_text(PARENT.format(start=start, work=work))
    begun = tmp_path / "begun"
    with subprocess.Popen([sys.executable, script, begun], stderr=subprocess.DEVNULL) as parent:
        try:
            assert wait_until(begun.exists, 120)
            children = psutil.Process(parent.pid).children(recursive=True)
        finally:
            parent.kill()
    wait_until(lambda: not any(map(is_running, children)), 20)
    survivors = list(filter(is_running, children))
    for process in survivors:
        process.kill()
    assert children
    assert not survivors

import os
import signal
import threading
import time

import distributed
import numpy as np
import pytest
from toy_events import crowded_events, write_tree

from energypeak import Analysis, InputError, fill
from energypeak.processors._running.chunks import ChunkWorker

ANALYSIS = Analysis.load(
    "gluino", overrides={"tagging.method": "random", "tagging.efficiency": 0.9, "systematics.jet_resolution": 0.1}
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    return [write_tree(folder / f"{seed}.root", crowded_events(3000, seed)) for seed in (1, 2)]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def assert_same(spectra, files, analysis=ANALYSIS):
    reference = fill(files, analysis)
    ours, theirs = (item.cutflow.datasets["events"].cuts for item in (spectra, reference))
    assert [row.events for row in ours] == [row.events for row in theirs]
    assert [row.weighted for row in ours] == pytest.approx([row.weighted for row in theirs], rel=1e-12)
    for key, histogram in reference.histograms["events"].items():
        np.testing.assert_allclose(spectra.histograms["events"][key].values(), histogram.values(), atol=1e-12)


@pytest.mark.parametrize(("executor", "chunk_size"), [("iterative", 313), ("futures", 1000), ("dask", 2999)])
def test_executors_and_chunks_agree(files, executor, chunk_size):
    assert_same(fill(files, ANALYSIS, executor=executor, workers=2, chunk_size=chunk_size), files)


def test_a_client_or_its_address(files, client):
    for scheduler in (client, client.scheduler.address):
        assert_same(fill(files, ANALYSIS, scheduler=scheduler, chunk_size=1500), files)
    assert client.status == "running"


def test_a_bad_file_on_a_worker_is_one_clear_error(files, client, tmp_path, capfd):
    for options in ({"scheduler": client}, {"workers": 2}):
        with pytest.raises(InputError, match=r"gone\.root: cannot be opened"):
            fill([*files, tmp_path / "gone.root"], ANALYSIS, **options)
    assert "Traceback" not in capfd.readouterr().out


def test_a_worker_killed_mid_run_loses_nothing(files, client, tmp_path):
    victim, done_at_death = next(iter(client.run(os.getpid).values())), []

    def kill_once_under_way():
        for _ in range(6000):
            if (done := len(list(tmp_path.glob("*/*.coffea")))) >= 6:
                os.kill(victim, signal.SIGKILL)
                return done_at_death.append(done)
            time.sleep(0.01)
        return None

    killer = threading.Thread(target=kill_once_under_way)
    killer.start()
    spectra = fill(files, ANALYSIS, scheduler=client, chunk_size=60, out=tmp_path)
    killer.join()
    assert done_at_death[0] < 100
    assert_same(spectra, files)


@pytest.fixture
def interrupt(monkeypatch):
    """Start a fill, and stop it after four chunks."""

    def interrupt(files, out):
        process, calls = ChunkWorker._process, iter(range(100))

        def four_only(self, chunk, file):
            if next(calls) == 4:
                raise KeyboardInterrupt
            return process(self, chunk, file)

        with monkeypatch.context() as patch:
            patch.setattr(ChunkWorker, "_process", four_only)
            with pytest.raises(KeyboardInterrupt):
                fill(files, ANALYSIS, out=out, chunk_size=1000)

    return interrupt


def test_resume_reuses_only_what_still_holds(tmp_path, interrupt):
    files = [write_tree(tmp_path / f"{seed}.root", crowded_events(3000, seed)) for seed in (1, 2)]

    def resumed(analysis, resume=True):
        spectra = fill(files, analysis, out=tmp_path / "out", chunk_size=1000, resume=resume)
        assert_same(spectra, files, analysis)
        assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["cutflow.json", "spectra.root"]
        return spectra.cutflow.resumed_chunks

    interrupt(files, tmp_path / "out")
    assert resumed(ANALYSIS) == 4
    interrupt(files, tmp_path / "out")
    assert resumed(ANALYSIS, resume=False) == 0
    interrupt(files, tmp_path / "out")
    assert resumed(Analysis.load(ANALYSIS, overrides={"cuts.met": 100})) == 0
    interrupt(files, tmp_path / "out")
    write_tree(files[0], crowded_events(3000, seed=9))
    assert resumed(ANALYSIS) == 1
    interrupt(files, tmp_path / "out")
    next((tmp_path / "out").glob("*/*.coffea")).write_bytes(b"half a checkpoint")
    assert resumed(ANALYSIS) == 3

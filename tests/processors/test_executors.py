import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import distributed
import numpy as np
import pytest
from toy_events import crowded_events, write_tree

from energypeak import Analysis, InputError, _parallel, fill
from energypeak.processors._formats import event_files
from energypeak.processors._running.cluster import NO_DASHBOARD, OnCluster
from energypeak.processors._running.tasks import Worker

ANALYSIS = Analysis.load(
    "gluino", overrides={"tagging.method": "random", "tagging.efficiency": 0.9, "systematics.jet_resolution": 0.1}
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    return [write_tree(folder / f"{seed}.root", crowded_events(3000, seed)) for seed in (1, 2)]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"} | NO_DASHBOARD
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
        process, calls = Worker._process, iter(range(100))

        def four_only(self, chunk, file):
            if next(calls) == 4:
                raise KeyboardInterrupt
            return process(self, chunk, file)

        with monkeypatch.context() as patch:
            patch.setattr(Worker, "_process", four_only)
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


def with_hook(folder, body):
    """The analysis, with a hook that runs these lines and then keeps every event."""
    lines = ["import os, pathlib, signal", "def prepare(events, shift):", *(f"    {line}" for line in body)]
    (folder / "hook.py").write_text("\n".join([*lines, "    return {}", ""]))
    return Analysis.load(ANALYSIS, overrides={"input.prepare": f"{folder / 'hook.py'}:prepare", "input.schema": "Base"})


def test_a_killed_process_costs_one_chunk(files, tmp_path):
    analysis = with_hook(
        tmp_path,
        [
            f"log = pathlib.Path({str(tmp_path)!r}, 'calls')",
            "place = f\"{events.metadata['filename']}:{events.metadata['entrystart']}\\n\"",
            "fatal = place.endswith('2.root:1500\\n') and place not in log.read_text()",
            "with log.open('a') as stream: stream.write(place)",
            "if fatal: os.kill(os.getpid(), signal.SIGKILL)",
        ],
    )
    (tmp_path / "calls").touch()
    assert_same(fill(files, analysis, workers=2, chunk_size=1500), files)
    calls = (tmp_path / "calls").read_text().split()
    assert (len(calls), len(set(calls))) == (5, 4)


def test_a_chunk_that_kills_every_worker_is_named(files, tmp_path, monkeypatch):
    monkeypatch.setattr(_parallel, "MOST_DEATHS", 1)
    analysis = with_hook(tmp_path, ["os.kill(os.getpid(), signal.SIGKILL)"])
    with pytest.raises(InputError, match=r"1\.root: each worker that took this on died"):
        fill(files[0], analysis, executor="futures", workers=1, skip_bad_files=True)


def test_a_hooks_fault_is_neither_repeated_nor_skipped(files, client, tmp_path):
    body = [f"with open({str(tmp_path / 'calls')!r}, 'a') as stream: stream.write('x')", "raise ConnectionError('no')"]
    for calls, options in enumerate(({}, {"scheduler": client}), 1):
        with pytest.raises(InputError, match=r"hook\.py.*4"):
            fill(files[0], with_hook(tmp_path, body), skip_bad_files=True, **options)
        assert (tmp_path / "calls").read_text() == "x" * calls


def test_a_callable_hook_gets_the_metadata_on_any_executor(files, client):
    def prepare(events, shift):
        return {"weights": np.full(len(events), events.metadata["factor"] * (events.metadata["role"] == "signal"))}

    analysis = Analysis.load(ANALYSIS, overrides={"input.prepare": prepare, "input.schema": "Base"})
    plain = fill(files, ANALYSIS).histograms["events"]["energy"].sum().value
    for options in ({}, {"executor": "futures", "workers": 1}, {"scheduler": client}):
        spectra = fill({"a": {"files": files, "metadata": {"factor": 3.0}}}, analysis, **options)
        assert spectra.histograms["a"]["energy"].sum().value == pytest.approx(3 * plain)


@pytest.mark.parametrize(
    ("package", "message"),
    [("__version__ = '0.0.1'", "has energypeak version 0.0.1"), ("raise ImportError", "does not have energypeak")],
)
def test_a_worker_with_another_version_or_none_is_found_first(tmp_path, package, message):
    (tmp_path / "energypeak.py").write_text(package)
    command = [sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
    options = {"n_workers": 0, "host": "127.0.0.1", "silence_logs": logging.CRITICAL} | NO_DASHBOARD
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        # Python looks in the working folder first.
        subprocess.Popen([*command, cluster.scheduler_address], cwd=tmp_path, stderr=subprocess.DEVNULL) as worker,
    ):
        try:
            client.wait_for_workers(1, timeout=120)
            with pytest.raises(InputError, match=f"worker at tcp://127.0.0.1:.* {message}"):
                fill("not even opened.root", ANALYSIS, scheduler=client)
        finally:
            worker.kill()


def test_a_worker_that_joins_late_checks_its_version():
    with pytest.raises(InputError, match=r"this is version 0\.0\.1"):
        OnCluster(dict, "0.0.1")({})


def test_a_changed_hook_or_metadata_leaves_no_checkpoint_usable(files, tmp_path):
    stop = f"if events.metadata['entrystart'] and os.path.exists({str(tmp_path / 'stop')!r}): raise KeyboardInterrupt"

    def resumed(body, **metadata):
        options = {"out": tmp_path / "out", "chunk_size": 2000}
        (tmp_path / "stop").touch()
        with pytest.raises(KeyboardInterrupt):
            fill({"a": files[:1]}, with_hook(tmp_path, [stop]), **options)
        (tmp_path / "stop").unlink()
        fileset = {"a": {"files": files[:1], "metadata": metadata}}
        return fill(fileset, with_hook(tmp_path, body), resume=True, **options).cutflow.resumed_chunks

    assert (resumed([stop]), resumed([stop, "pass"]), resumed([stop], year=2018)) == (1, 0, 0)


def test_each_file_is_opened_once(files, monkeypatch):
    opened = []
    open_root = event_files.open_root
    monkeypatch.setattr(event_files, "open_root", lambda path, *rest: opened.append(path) or open_root(path, *rest))
    fill(files, ANALYSIS, chunk_size=300)
    assert opened == list(map(str, files))


def test_a_missing_file_is_refused_before_any_is_read(files, tmp_path):
    with pytest.raises(InputError, match=r"gone\.root: cannot be opened"):
        fill([*files, tmp_path / "gone.root"], with_hook(tmp_path, ["raise RuntimeError('a file was read')"]))


@pytest.fixture
def elsewhere(client, tmp_path):
    """A folder which the cluster's workers can neither read nor write, as if they were on other machines."""
    folder = tmp_path / "client"
    folder.mkdir()

    def hide(folder):
        def refuse(event, arguments):
            if event in ("open", "os.mkdir") and str(arguments[0]).startswith(folder):
                raise PermissionError(13, "Permission denied", arguments[0])

        sys.addaudithook(refuse)

    client.wait_for_workers(2, timeout=120)
    client.run(hide, str(folder))
    return folder


def test_workers_need_no_access_to_the_output_folder_even_to_resume(files, client, elsewhere, tmp_path):
    out = elsewhere / "out"
    stop = tmp_path / "stop"
    # The last chunk fails, once the client has kept the five before it.
    body = [
        "import time",
        f"if os.path.exists({str(stop)!r}) and events.metadata['filename'].endswith('2.root'):",
        "    if events.metadata['entrystart'] == 2000:",
        f"        while len(list(pathlib.Path({str(out)!r}).glob('*/*.coffea'))) < 5: time.sleep(0.05)",
        "        raise RuntimeError('interrupted')",
    ]
    analysis = with_hook(tmp_path, body)
    stop.touch()
    with pytest.raises(InputError, match="interrupted"):
        fill(files, analysis, scheduler=client, chunk_size=1000, out=out)
    stop.unlink()
    spectra = fill(files, analysis, scheduler=client, chunk_size=1000, out=out, resume=True)
    assert spectra.cutflow.resumed_chunks == 5
    assert_same(spectra, files)


def test_a_hooks_files_travel_to_the_workers(files, client, elsewhere):
    def prepare(events, shift):
        factor = float(Path(events.metadata["hook_files"]["factor"]).read_text())
        return {"weights": np.full(len(events), factor * events.metadata["hook_settings"]["times"])}

    (elsewhere / "factor.txt").write_text("3")
    given = {"hook_files": {"factor": elsewhere / "factor.txt"}, "hook_settings": {"times": 2}}
    analysis = Analysis.load(ANALYSIS, overrides={"input": {"prepare": prepare, "schema": "Base", **given}})
    plain = fill(files, ANALYSIS).histograms["events"]["energy"].sum().value
    weighted = fill(files, analysis, scheduler=client).histograms["events"]["energy"].sum().value
    assert weighted == pytest.approx(6 * plain)


def test_a_changed_file_of_the_hook_leaves_no_checkpoint_usable(files, tmp_path):
    stop = tmp_path / "stop"
    corrections = tmp_path / "corrections.json"
    corrections.write_text("[1.0]")
    body = [f"if events.metadata['entrystart'] and os.path.exists({str(stop)!r}): raise KeyboardInterrupt"]
    analysis = Analysis.load(with_hook(tmp_path, body), overrides={"input.hook_files.factors": corrections})

    def resumed_with(content):
        stop.touch()
        with pytest.raises(KeyboardInterrupt):
            fill(files[0], analysis, out=tmp_path / "out", chunk_size=2000)
        stop.unlink()
        corrections.write_text(content)
        return fill(files[0], analysis, out=tmp_path / "out", chunk_size=2000, resume=True).cutflow.resumed_chunks

    assert resumed_with("[1.0]") == 1
    assert resumed_with("[1.1]") == 0
    corrections.unlink()
    with pytest.raises(InputError, match=r"input\.hook_files\.factors: there is no such file"):
        Analysis.load(analysis, overrides={"input.hook_files.factors": corrections})


def test_a_worker_converts_a_text_file_that_only_another_has_cached(tmp_path, monkeypatch):
    init = "<init>\n2212 2212 7e3 7e3 0 0 0 0 3 1\n2 0 1 1\n</init>\n"
    event = "<event>\n1 1 1 1 1 1\n5 1 0 0 0 0 60 0 0 60.2 4.8 0 9\n</event>\n"
    (tmp_path / "a.lhe").write_text(f'<LesHouchesEvents version="1.0">\n{init}{event * 7}</LesHouchesEvents>\n')
    do_task = Worker.__call__

    def on_a_new_machine(self, task):
        shutil.rmtree(tmp_path / "cache", ignore_errors=True)
        return do_task(self, task)

    monkeypatch.setenv("ENERGYPEAK_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(Worker, "__call__", on_a_new_machine)
    assert fill(tmp_path / "a.lhe", "top").cutflow.datasets["events"].cuts[-1].events == 7

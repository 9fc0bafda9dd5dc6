"""XRootD: what its statuses mean, everywhere; and a real server on the loopback address, where one is installed."""

import gzip
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
from toy_events import crowded_events, write_tree
from xrootd_server import XRootDServer

from energypeak import Analysis, InputError, fill
from energypeak._io import faults, xrootd
from energypeak._io.faults import BadFile, NoAnswer, PassingFault, Stall
from energypeak._io.urls import Url

needs_server = pytest.mark.skipif(
    not (shutil.which("xrootd") and importlib.util.find_spec("XRootD")),
    reason="XRootD WAS NOT TESTED against a real server: install xrootd-server, and the extra xrootd",
)
REFUSED = "[ERROR] Server responded with an error:"


@pytest.mark.parametrize(
    ("code", "number", "message", "kind", "words"),
    [
        (400, 3011, f"{REFUSED} [3011] Unable to open /a.root", BadFile, "no such file"),
        (400, 3010, f"{REFUSED} [3010] permission denied", BadFile, "forbidden.*grid proxy"),
        (400, 3010, f"{REFUSED} [3010] Opening relative path 'a.root' is disallowed", BadFile, "two slashes"),
        (400, 3016, f"{REFUSED} [3016] is a directory", BadFile, "is a folder"),
        (400, 3024, f"{REFUSED} [3024] busy", PassingFault, "in trouble"),
        (400, 3013, f"{REFUSED} [3013] not for authz=s3cr3t", BadFile, "cannot be fetched.*3013"),
        (204, 0, "[FATAL] Auth failed: No protocols left to try", BadFile, "forbidden.*grid proxy"),
        (110, 0, "[FATAL] TLS error", BadFile, "X509_CERT_DIR"),
        (101, 0, "[FATAL] Invalid address", NoAnswer, "name is not known"),
        (108, 0, "[FATAL] Connection error", NoAnswer, "connection to its server failed"),
        (102, 3011, "[ERROR] Socket error", NoAnswer, "connection to its server failed"),
        (103, 0, "[ERROR] Socket timeout", Stall, "stopped answering"),
        (206, 0, "[ERROR] Operation expired", Stall, "stopped answering"),
    ],
)
def test_each_status_is_told_by_its_cause(code, number, message, kind, words):
    status = SimpleNamespace(code=code, errno=number, message=message)
    fault = xrootd.fault_of_status(Url("root://127.0.0.1//a.root?authz=s3cr3t"), status)
    assert type(fault) is kind
    with pytest.raises(BadFile, match=words):
        raise fault
    assert "corrupt" not in str(fault)
    assert "s3cr3t" not in str(fault)


def test_slow_failures_are_given_up_within_two_minutes(monkeypatch):
    clock = [0.0]

    def wait(seconds):
        clock[0] += seconds

    def connect():
        wait(25)
        raise NoAnswer("root://127.0.0.1//a.root", "is unreachable.")

    monkeypatch.delenv("ENERGYPEAK_TIMEOUT", raising=False)
    monkeypatch.setattr(faults, "sleep", wait)
    monkeypatch.setattr(faults, "monotonic", lambda: clock[0])
    with pytest.raises(faults.ServerDown):
        faults.retried(connect)
    assert 60 < clock[0] < 120


@pytest.mark.parametrize("name", ["a.root", "a.parquet", "a.lhe.gz"])
def test_a_missing_client_names_its_extra_and_is_not_skipped(monkeypatch, name):
    monkeypatch.setitem(sys.modules, "XRootD", None)
    with pytest.raises(InputError, match=r'pip install "\.\[xrootd\]"  \(or: pip install XRootD\)'):
        fill(f"root://127.0.0.1//{name}", "top", skip_bad_files=True)


def test_the_users_own_limits_are_left_alone(monkeypatch):
    put = {}
    monkeypatch.setitem(sys.modules, "XRootD", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "XRootD.client", SimpleNamespace(EnvPutInt=put.__setitem__))
    monkeypatch.setenv("XRD_CONNECTIONWINDOW", "300")
    monkeypatch.delenv("XRD_STREAMTIMEOUT", raising=False)
    xrootd._client(7)
    assert put["StreamTimeout"] == 7
    assert "ConnectionWindow" not in put


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("local") / "a.root", crowded_events(3000, seed=1))


@pytest.fixture
def waits(monkeypatch):
    waits = []
    monkeypatch.setattr(faults, "sleep", waits.append)
    return waits


@pytest.fixture
def server(local):
    with XRootDServer() as server:
        shutil.copy(local, server.store)
        yield server


def energies(*inputs, analysis="top", **options):
    return fill(inputs, analysis, **options).histograms["events"]["energy"]


def acting_midway(action):
    """An analysis that does this once, after the first chunk of 1000 events and before the second is read."""
    waiting = [action]

    def prepare(events, shift):
        if events.metadata["entrystart"] == 1000 and waiting:
            waiting.pop()()
        return {}

    return Analysis.load("top", overrides={"input.prepare": prepare, "input.schema": "Base"})


@needs_server
def test_root_parquet_and_text_files_are_read(server, local):
    assert energies(f"{server.url}/a.root") == energies(local)
    ak.to_parquet(ak.Array(crowded_events(300, seed=2)), server.store / "a.parquet")
    assert energies(f"{server.url}/a.parquet") == energies(server.store / "a.parquet")
    init = "<init>\n2212 2212 7e3 7e3 0 0 0 0 3 1\n2 0 1 1\n</init>\n"
    event = "<event>\n1 1 1 1 1 1\n5 1 0 0 0 0 60 0 0 60.2 4.8 0 9\n</event>\n"
    text = f'<LesHouchesEvents version="1.0">\n{init}{event * 7}</LesHouchesEvents>\n'
    (server.store / "a.lhe.gz").write_bytes(gzip.compress(text.encode()))
    assert energies(f"{server.url}/a.lhe.gz").sum().value == pytest.approx(2000)


@needs_server
def test_a_worker_and_inspect_read_it_too(server, local, run):
    url = f"{server.url}/a.root"
    assert energies(url, executor="futures", workers=1) == energies(local)
    status, described, _ = run("inspect", url)
    assert (status, "3000" in described.replace(",", "")) == (0, True)


@needs_server
def test_long_and_many_spans_arrive_in_order(server):
    content = np.random.default_rng(1).bytes(3_000_000)
    (server.store / "bytes").write_bytes(content)
    spans = [(5, 2_500_000), (9, 9), *((at, at + 3) for at in range(9000, 0, -5)), (2_999_990, 3_000_100)]
    with xrootd.XRootDFile(f"{server.url}/bytes", 20) as file:
        assert file.read_spans(spans) == [content[start:stop] for start, stop in spans]


@needs_server
def test_a_bad_file_is_refused_at_once_for_its_own_cause(server, local, waits):
    shutil.copy(local, server.store / "private.root")
    (server.store / "private.root").chmod(0)
    (server.store / "short.root").write_bytes((server.store / "a.root").read_bytes()[:50_000])
    (server.store / "empty.root").touch()
    causes = {"gone": "no such file", "private": "forbidden.*grid proxy", "short": "truncated", "empty": "is empty"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=rf"{name}\.root: .*{cause}"):
            energies(f"{server.url}/{name}.root")
    with pytest.raises(InputError, match="two slashes"):
        energies(f"{server.url}/a.root".replace("//store", "/store"))
    assert energies(local, f"{server.url}/gone.root", skip_bad_files=True) == energies(local)
    assert not waits


@needs_server
def test_a_restarted_server_is_survived(server, local, monkeypatch):
    """It stays away until the client has given up by itself, so that the file has to be opened again."""
    monkeypatch.setenv("ENERGYPEAK_TIMEOUT", "2")
    sleep = faults.sleep
    monkeypatch.setattr(faults, "sleep", lambda seconds: sleep(seconds) if server.is_running else server.start())
    survived = energies(f"{server.url}/a.root", analysis=acting_midway(server.kill), chunk_size=1000)
    assert survived == energies(local, chunk_size=1000)
    assert server.starts == 2


@needs_server
@pytest.mark.parametrize("mishap", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "silent"])
def test_a_dead_or_silent_server_is_neither_called_damage_nor_skipped(server, monkeypatch, waits, mishap):
    monkeypatch.setenv("ENERGYPEAK_TIMEOUT", "1")
    monkeypatch.setattr(faults, "WAITS", (0.5,))
    analysis = acting_midway(lambda: server.process.send_signal(mishap))
    with pytest.raises(InputError, match=r"a\.root: is unreachable: .*its server.*Gave up after 2 tries"):
        energies(f"{server.url}/a.root", analysis=analysis, chunk_size=1000, skip_bad_files=True)


@needs_server
@pytest.mark.skipif(not shutil.which("openssl"), reason="roots:// WAS NOT TESTED: it needs openssl")
def test_roots_is_read_through_tls(local, tmp_path):
    server = XRootDServer()
    key = server.folder / "key.pem"
    certificate = server.folder / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    authorities = tmp_path
    shutil.copy(certificate, authorities)
    subprocess.run(["openssl", "rehash", authorities], check=True, capture_output=True)
    server.hand_over(key)
    server.configure(f"xrd.tls {certificate} {key}", "xrd.tlsca noverify", "xrootd.tls all")
    shutil.copy(local, server.store)
    url = f"roots://localhost:{server.port}//store/a.root"
    # The client reads its certificate authorities once, so this needs a process of its own.
    program = f"from energypeak._io.xrootd import XRootDFile; print(len(XRootDFile({url!r}, 20).readall()))"
    trusting = os.environ | {"X509_CERT_DIR": str(authorities)}
    with server:
        done = subprocess.run([sys.executable, "-c", program], env=trusting, capture_output=True, text=True)
        with pytest.raises(InputError, match="no encrypted connection"):
            energies(url)
    assert done.stdout.strip() == str(os.path.getsize(local)), done.stderr  # noqa: PTH202

"""Faults of a web server that the tests start on the loopback address."""

import base64
import gzip
import http.server
import logging
import re
import threading
import traceback

import awkward as ak
import deflate
import imagecodecs
import pytest
import uproot
from toy_events import crowded_events, write_tree

from energypeak import InputError, fill
from energypeak._io import faults

SECRET = "s3cr3t-t0ken"


class Handler(http.server.BaseHTTPRequestHandler):
    """Serves `server.content`, unless `server.fault(request number, first byte)` names a status or a mishap."""

    def do_GET(self):
        server, wanted = self.server, re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        span = wanted if server.ranges else None
        first, last = map(int, span.groups()) if span else (0, len(server.content))
        server.seen.append((self.path, self.headers.get("Authorization")))
        fault, body = server.fault(len(server.seen), first), server.content[first : last + 1]
        if isinstance(fault, int):
            return self.send_error(fault)
        if fault != "hang up":
            self.send_response(206 if span else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if fault else body)
        return server.closing.wait(20) if fault == "stall" else None

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    path = tmp_path_factory.mktemp("served") / "a.root"
    write_tree(path, crowded_events(500, seed=1))
    return path


@pytest.fixture
def server(local, monkeypatch):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.seen, server.fault, server.ranges = local.read_bytes(), [], lambda *_: None, True
        server.closing, server.waits, server.handle_error = threading.Event(), [], lambda *_: None
        server.url = f"http://127.0.0.1:{server.server_port}/a.root"
        monkeypatch.setattr(faults, "sleep", server.waits.append)
        monkeypatch.setenv("ENERGYPEAK_TIMEOUT", "20")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.closing.set()
        server.shutdown()


def energies(*inputs, **options):
    return fill(inputs, "top", **options).histograms["events"]["energy"]


@pytest.mark.parametrize("fault", [503, 429, "hang up", "cut short"])
@pytest.mark.parametrize("ranges", [True, False])
def test_a_server_that_often_fails_is_read_whole(server, local, fault, ranges):
    server.fault, server.ranges = lambda number, _: fault if number % 3 else None, ranges
    assert energies(server.url, skip_bad_files=True) == energies(local)
    assert server.waits


@pytest.mark.parametrize("executor", ["futures", "dask"])
def test_workers_try_again_too(server, local, executor):
    server.fault = lambda number, _: 503 if number in (1, 12) else None
    assert energies(server.url, executor=executor, workers=1, skip_bad_files=True) == energies(local)
    assert len(server.seen) > 12


def test_a_fault_that_does_not_pass_is_given_up_ever_more_slowly(server, local):
    server.fault = lambda _, first: 503 if first else None
    with pytest.raises(InputError, match=r"a\.root: is unreachable.*503.*Gave up after 6 tries"):
        energies(server.url)
    assert [0.5 * 2**at <= wait <= 0.625 * 2**at for at, wait in enumerate(server.waits)] == [True] * 5
    (skipped,) = fill([local, server.url], "top", skip_bad_files=True).cutflow.datasets["events"].skipped
    assert "503" in skipped.reason


def test_a_server_that_does_not_answer_is_never_skipped(server, local):
    server.fault = lambda *_: "hang up"
    with pytest.raises(InputError, match=r"a\.root: is unreachable: the connection failed.*Gave up after 6 tries"):
        energies(local, server.url, skip_bad_files=True)


def test_a_stalled_read_is_tried_once_more(server, local, monkeypatch):
    monkeypatch.setenv("ENERGYPEAK_TIMEOUT", "0.5")
    server.fault = lambda _, first: "stall" if first else None
    with pytest.raises(InputError, match=r"stopped answering.*2 tries.*ENERGYPEAK_TIMEOUT"):
        energies(server.url)
    monkeypatch.setenv("ENERGYPEAK_TIMEOUT", "soon")
    with pytest.raises(InputError, match="ENERGYPEAK_TIMEOUT is 'soon'"):
        energies(server.url, skip_bad_files=True)


@pytest.mark.parametrize(("fault", "message"), [(404, "no such file"), (403, "renew the token"), (None, "corrupt")])
def test_a_missing_forbidden_or_corrupt_file_is_not_tried_again(server, fault, message):
    server.fault, server.content = lambda *_: fault, server.content[:2000] + bytes(len(server.content) - 2000)
    with pytest.raises(InputError, match=message):
        energies(server.url)
    assert not server.waits


def test_text_files_are_tried_again_too(server, tmp_path):
    init = "<init>\n2212 2212 7e3 7e3 0 0 0 0 3 1\n2 0 1 1\n</init>\n"
    event = "<event>\n1 1 1 1 1 1\n5 1 0 0 0 0 60 0 0 60.2 4.8 0 9\n</event>\n"
    text = f'<LesHouchesEvents version="1.0">\n{init}{event * 7}</LesHouchesEvents>\n'
    server.content = gzip.compress(text.encode())
    server.fault = lambda number, _: {1: 503, 3: "cut short"}.get(number)
    assert energies(server.url.replace(".root", f".lhe.gz?authz={SECRET}")).sum().value == 7 * 2000 / 7
    assert server.waits


@pytest.mark.parametrize("fault", [None, 403, 404, 503, "hang up", "corrupt", "no ranges"])
@pytest.mark.parametrize("form", ["http://{}?authz={}", "http://me:{1}@{0}"])
def test_a_secret_reaches_the_server_and_nothing_else(server, local, run, tmp_path, caplog, form, fault):
    caplog.set_level(logging.DEBUG)
    url = form.format(server.url.removeprefix("http://"), SECRET)
    if fault == "corrupt":
        server.content = server.content[:2000] + bytes(len(server.content) - 2000)
    elif fault == "no ranges":
        server.ranges = False
    else:
        server.fault = lambda _, first: fault if first else None
    status, *said = run("fill", local, url, "--analysis", "top", "--skip-bad-files", "--out", tmp_path)
    said += run("inspect", url)[1:]
    try:
        energies(url)
    except InputError as error:
        said += [*traceback.format_exception(error), repr(error)]
    said.append(caplog.text)
    if fault == "hang up":  # a server that does not answer stops the run
        assert (status, "/a.root" in said[1]) == (2, True)
    else:
        with uproot.open(tmp_path / "spectra.root") as file:
            said += [str(file["energypeak.json"]), (tmp_path / "cutflow.json").read_text()]
        assert (status, "/a.root" in said[0] or not fault or fault == "no ranges") == (0, True)
    assert SECRET not in "".join(said)
    login = "Basic " + base64.b64encode(f"me:{SECRET}".encode()).decode()
    assert all(SECRET in path or header == login for path, header in server.seen)


def test_urls_that_differ_only_in_what_is_hidden_stay_two_files(server, local):
    record = fill([f"{server.url}?part=1", f"{server.url}?part=2"], "top").cutflow.datasets["events"]
    assert record.sum_of_weights == pytest.approx(2 * fill(local, "top").cutflow.datasets["events"].sum_of_weights)


def test_the_fast_unzipper_is_really_used(local, monkeypatch):
    """If this fails, uproot has changed, and fills are right but slower: see `fast_unzipping`."""
    unzip, calls = deflate.zlib_decompress, []
    monkeypatch.setattr(deflate, "zlib_decompress", lambda *data: calls.append(1) or unzip(*data))
    energies(local)
    assert (len(calls) > 4, uproot.ZLIB.library) == (True, "zlib")


@pytest.mark.parametrize("damage", [b"", b"\0" * 8, b"\xff"], ids=["sound", "zeroed", "one byte"])
def test_lzma_is_unzipped_by_the_fast_library_which_notices_damage(local, tmp_path, monkeypatch, damage):
    path = tmp_path / "lzma.root"
    branches = crowded_events(500, seed=1)
    with uproot.recreate(path, compression=uproot.LZMA(1)) as file:
        file.mktree("Events", {name: ak.Array(values).type.content for name, values in branches.items()})
        file["Events"].extend(branches)
    with uproot.open(path) as file:
        inside_a_basket = int(file["Events/Jet_pt"].member("fBasketSeek")[0]) + 1000
    with path.open("r+b") as stream:
        stream.seek(inside_a_basket)
        stream.write(damage)
    unzip = imagecodecs.lzma_decode
    calls = []
    monkeypatch.setattr(imagecodecs, "lzma_decode", lambda *data, **size: calls.append(1) or unzip(*data, **size))
    if damage:
        with pytest.raises(faults.BadFile, match=r"lzma\.root: cannot be read; it is corrupt"):
            energies(path)
    else:
        assert energies(path).values() == pytest.approx(energies(local).values())
    assert calls

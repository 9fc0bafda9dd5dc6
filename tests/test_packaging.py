"""The package as a user gets it: installed outside the checkout, and run in a new process."""

import os
import shutil
import subprocess
import sys

import pytest

HEAVY = {"numpy", "pydantic", "coffea", "matplotlib", "tensorflow", "zfit"}


def python(*words, **options):
    return subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True, check=False, **options)


def install(source, target):
    done = python("-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", target, source)
    assert done.returncode == 0, done.stderr
    return {
        path.relative_to(target): path.read_bytes()
        for path in (target / "energypeak").rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }


def test_a_wheel_and_a_git_url_work_beside_a_users_own_processors(repository, tmp_path):
    source, home = tmp_path / "source", tmp_path / "home"
    shutil.copytree(
        repository,
        source,
        symlinks=True,
        ignore=shutil.ignore_patterns(".*", "out", "build", "*.egg-info", "__pycache__"),
    )
    for words in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "test"],
    ):
        subprocess.run(["git", *words], cwd=source, capture_output=True, check=True)
    built = python("-m", "build", "--no-isolation", "--outdir", tmp_path, source)  # the wheel is made from the sdist
    assert built.returncode == 0, built.stderr
    assert install(next(tmp_path.glob("*.whl")), tmp_path / "wheel") == install(
        f"git+{source.as_uri()}", tmp_path / "git"
    )

    (home / "processors").mkdir(parents=True)
    (home / "processors/__init__.py").write_text("raise RuntimeError('this is the user\\'s own')")
    options = {"cwd": home, "env": os.environ | {"PYTHONPATH": f"{home}{os.pathsep}{tmp_path / 'wheel'}"}}
    where = python("-c", "import energypeak.processors as p; print(p.__file__)", **options)
    assert where.stdout.startswith(str(tmp_path / "wheel"))
    command = tmp_path / "wheel/bin/energypeak"
    suggested = python(command, "example", ".", **options).stdout.splitlines()[-1].split()[1:]
    done = python(command, *suggested, **options)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("Masses [GeV]")
    assert {path.stem for path in (home / "out").glob("*.png")} == {
        "fit_main",
        "edge",
        "dijet_mass",
        "profiles",
        "regions",
        "cutflow",
        "hypothesis",
    }


@pytest.mark.parametrize(
    ("words", "allowed"),
    [
        (["--help"], set()),
        (["--version"], set()),
        (["masses", "--peaks", "375", "127.5"], {"numpy", "pydantic"}),
        (["fill", "fileset.json", "--analysis", "gluino"], HEAVY - {"tensorflow", "zfit"}),
    ],
    ids=["help", "version", "masses", "fill"],
)
def test_a_command_loads_only_what_it_needs(repository, tmp_path, words, allowed):
    out = ["--out", tmp_path] if len(words) > 1 else []
    done = python("-X", "importtime", "-m", "energypeak", *words, *out, cwd=repository)
    assert done.returncode == 0
    assert {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()} & HEAVY <= allowed


@pytest.mark.parametrize(
    ("module", "extra", "words"),
    [
        ("pythia8mc", "simulate", ["simulate", "z4b"]),
        ("distributed", "dask", ["fill", "a.root", "--analysis", "top", "--executor", "dask"]),
    ],
)
def test_a_missing_extra_names_its_command(run, monkeypatch, tmp_path, module, extra, words):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, errors = run(*words, "--out", tmp_path)
    assert status == 2
    assert f'pip install ".[{extra}]"' in errors
    assert not list(tmp_path.iterdir())


def test_the_example_overwrites_nothing(run, tmp_path):
    (tmp_path / "analysis.toml").write_text("mine")
    assert run("example", tmp_path)[0] == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"analysis.toml": "mine"}


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "energypeak", "masses", "--peaks", "375", "127.5"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")

import os
import subprocess
import sys

import pytest

TEST = """
from pathlib import Path
from shared_files import SharedFolder

def test_reads():
    assert (SharedFolder("data", Path("shared")) / "a.root").is_file()
"""
CONFTEST = """
from shared_files import announce_skips

def pytest_terminal_summary(terminalreporter):
    announce_skips(terminalreporter)
"""


@pytest.mark.parametrize(
    ("ci", "present", "outcome"),
    [
        ("true", "shared/data/a.root", "1 passed"),
        ("true", "shared/data/b.root", "1 failed"),
        ("", "shared/data/b.root", "1 tests DID NOT RUN"),
        ("true", "elsewhere/a.root", "1 tests DID NOT RUN"),
    ],
)
def test_a_missing_file_fails_in_ci_and_is_announced_elsewhere(repository, tmp_path, ci, present, outcome):
    (tmp_path / present).parent.mkdir(parents=True)
    (tmp_path / present).touch()
    (tmp_path / "test_inner.py").write_text(TEST)
    (tmp_path / "conftest.py").write_text(CONFTEST)
    settings = {"CI": ci, "PYTHONPATH": str(repository / "tests"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-q"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True, check=False)
    assert outcome in done.stdout

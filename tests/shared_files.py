"""Test files kept beside the project, in ../shared. A test that cannot have its file never passes in silence."""

import os
from pathlib import Path

import pytest

SHARED = Path(__file__).parent.parent.parent / "shared"
_MISSING = "a shared test file is missing"


class SharedFolder:
    def __init__(self, name, shared=SHARED):
        self._shared, self._folder = shared, shared / name

    def __truediv__(self, name):
        return self.glob(name)[0]

    def glob(self, pattern):
        if found := sorted(self._folder.glob(pattern)):
            return found
        stop = pytest.fail if os.environ.get("CI") and self._shared.is_dir() else pytest.skip
        return stop(f"{_MISSING}: ../shared/{self._folder.name}/{pattern}")


def announce_skips(reporter):
    if skipped := [report for report in reporter.stats.get("skipped", []) if _MISSING in str(report.longrepr)]:
        reporter.write_sep("!", f"{len(skipped)} tests DID NOT RUN: their files are not in ../shared", yellow=True)

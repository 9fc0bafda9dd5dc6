"""The answers that the last release gave for the shipped samples still come out.

They were found with zfit, and are found here without it, so these tests hold the two fitters to each other too.
"""

import json
import re

import pytest
from released_cases import FITS, RELEASE, TOYS, answer_of, as_released, run_case, summary_of

import energypeak

ANSWERS = json.loads((RELEASE / "answers.json").read_text())
# The release's walker stopped short at these 95% ends. test_profile_walker.py holds them against a scan.
MENDED = ("spectrum2", "spectrum2 without background")
# It did not profile these lines' loose slopes, so only their values stay. test_line_profile.py holds the intervals.
LOOSE_LINES = ("gluino with lines", "spectrum1 with lines")
# The release gave a poor fit further bends of its rigid boosts. Free boosts have taken the place of that.
BENT = ("gluino-3body", "gluino-3body without background")


def wording(warnings):
    return [re.sub(r"\d[\d.]*", "#", text) for text in warnings]


@pytest.mark.parametrize("name", [name for name in FITS if name not in BENT])
def test_a_fit_gives_what_it_gave(name):
    stored = ANSWERS["fits"][name]
    found = answer_of(run_case(energypeak.fit, name, {"fitter": "batched"} | as_released(name)))
    assert (found["valid"], found["verdict"]) == (stored["valid"], stored["verdict"])
    assert wording(found["warnings"]) == wording(stored["warnings"])
    assert found["quantities"].keys() == stored["quantities"].keys()
    for key, before in stored["quantities"].items():
        now = found["quantities"][key]
        scale = before["error"] or 0.02 * (before["interval"][0] or before["interval"][1] or 1)
        assert now["value"] == pytest.approx(before["value"], abs=0.01 * scale), key
        if name in LOOSE_LINES:
            continue
        for field in ("error", "systematic", "error_parts"):
            assert now[field] == pytest.approx(before[field], abs=0.01 * scale), (key, field)
        for field in ("interval",) if name in MENDED else ("interval", "interval_95"):
            assert now[field] == pytest.approx(before[field], abs=0.1 * scale), (key, field)


@pytest.mark.parametrize("name", TOYS)
def test_pseudo_experiments_give_what_they_gave(name):
    found = summary_of(run_case(energypeak.toys, name, as_released(name), n=40, workers=1))
    for key, before in ANSWERS["toys"][name].items():
        assert found[key].pop("mean") == pytest.approx(before.pop("mean"), abs=0.01 * before["spread"])
        assert found[key] == pytest.approx(before, rel=0.02)

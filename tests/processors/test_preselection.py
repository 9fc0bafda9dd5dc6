"""Certified luminosity, triggers and filters as plain settings."""

import json

import awkward as ak
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_events import write_tree

from energypeak import Analysis, InputError, fill
from energypeak._config.user_files import GoldenJson
from energypeak.processors._selection.preselection import is_certified

SETTINGS = {"input.triggers": ["HLT_A", "HLT_B"], "input.filters": ["Flag_x", "Flag_y"]}


@pytest.fixture
def sample(tmp_path):
    random = np.random.default_rng(31)
    jet = {"pt": np.full(400, 80.0), "eta": 0.0, "phi": 0.0, "mass": 0.0, "btag": 1.0}
    branches = {name: random.random(400) < 0.7 for name in ("HLT_A", "HLT_B", "Flag_x", "Flag_y")}
    branches |= {
        "run": random.integers(1, 4, 400),
        "luminosityBlock": random.integers(1, 9, 400),
        "event": np.arange(400),
    }
    return branches, write_tree(tmp_path / "a.root", branches | {"Jet": ak.from_regular(ak.unflatten(ak.zip(jet), 1))})


def cutflow(path, role, settings):
    analysis = Analysis.load("top", overrides={"tagging": {"discriminant": "btag", "threshold": 0.5}} | settings)
    return fill({"a": {"files": [path], "metadata": {"role": role}}}, analysis, chunk_size=150).cutflow


@pytest.mark.parametrize("role", ["data", "signal"])
def test_any_trigger_every_filter_and_for_data_the_golden_json(tmp_path, sample, role):
    b, path = sample
    (tmp_path / "golden.json").write_text(json.dumps({"1": [[2, 3], [8, 8]], "3": [[1, 5]]}))
    blocks = {1: (2, 3, 8), 2: (), 3: (1, 2, 3, 4, 5)}
    certified = [
        block in blocks[run] or role != "data" for run, block in zip(b["run"], b["luminosityBlock"], strict=True)
    ]
    left = np.cumprod([certified, b["HLT_A"] | b["HLT_B"], b["Flag_x"] & b["Flag_y"]], axis=0).sum(axis=1)
    record = cutflow(path, role, SETTINGS | {"input.golden_json": tmp_path / "golden.json"}).datasets["a"]
    assert [(row.name, row.events) for row in record.cuts[1:4]] == list(
        zip(["certified luminosity", "triggers", "filters"], left, strict=True)
    )
    assert record.non_finite_events == 0


def test_another_years_file_and_an_absent_trigger_are_warned_of(tmp_path, sample):
    (tmp_path / "golden.json").write_text('{"900": [[1, 99]]}')
    settings = {"input.golden_json": str(tmp_path / "golden.json"), "input.triggers": ["HLT_A", "HLT_C"]}
    warnings = " ".join(cutflow(sample[1], "data", settings).warnings)
    assert "outside those of golden.json" in warnings
    assert "no trigger HLT_C" in warnings


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"input.triggers": "HLT_AA"}, "input.triggers: .*a.root has no branch 'HLT_AA'. Did you mean 'HLT_A'"),
        ({"input.filters": ["Flag_x", "absent"]}, "input.filters: .*no branch 'absent'.*inspect"),
        ({"input.filters": ["Jet_btag"]}, "not one boolean"),
    ],
)
def test_a_wrong_name_is_refused(sample, settings, message):
    with pytest.raises(InputError, match=message):
        cutflow(sample[1], "data", settings)


@pytest.mark.parametrize("text", ["[]", "{}", '{"a": [[1, 2]]}', '{"1": [1, 2]}', '{"1": [[5, 2]]}'])
def test_a_file_that_is_no_golden_json(tmp_path, text):
    (tmp_path / "golden.json").write_text(text)
    (tmp_path / "a.toml").write_text('extends = "top"\ninput.golden_json = "golden.json"')
    with pytest.raises(InputError, match=r"input.golden_json.*a golden JSON looks like"):
        Analysis.load(tmp_path / "a.toml")


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(0, 9), st.integers(0, 4)), min_size=1, max_size=6))
def test_spans_may_overlap(spans):
    golden = GoldenJson("golden.json", "")
    golden.blocks = tuple((run, first, first + more) for run, first, more in spans)
    runs, blocks = np.divmod(np.arange(75), 15)
    expected = [
        any(r == run and a <= block <= z for r, a, z in golden.blocks) for run, block in zip(runs, blocks, strict=True)
    ]
    assert is_certified(runs, blocks, [golden]).tolist() == expected

"""Branches that are built on demand are those that uproot builds by itself."""

import awkward as ak
import numpy as np
import pytest
import uproot

from energypeak import fill
from energypeak._io import lazy_branches
from energypeak._io.root_files import open_root


@pytest.fixture(scope="module")
def every_type(tmp_path_factory):
    """Two branches of each type and shape, so that the second can be taken for the first."""
    random = np.random.default_rng(1)
    counts = random.integers(0, 4, 50)
    branches = {}
    for kind in (
        "bool",
        "int8",
        "uint8",
        "int16",
        "uint16",
        "int32",
        "uint32",
        "int64",
        "uint64",
        "float32",
        "float64",
    ):
        for copy in "ab":
            values = random.integers(0, 250, (200, 6)).astype(kind)
            branches[f"one_{kind}_{copy}"] = values[:50, 0]
            branches[f"row_{kind}_{copy}"] = values[:50]
            branches[f"column_{kind}_{copy}"] = values[:50].reshape(50, 6, 1)
            branches[f"grid_{kind}_{copy}"] = values[:50].reshape(50, 2, 3)
        lists = {copy: ak.unflatten(values[: counts.sum(), at], counts) for at, copy in enumerate("ab")}
        branches[f"List{kind}"] = ak.zip(lists)
    branches["x" * 300] = np.arange(50)  # the length of so long a name is stored in another way
    path = tmp_path_factory.mktemp("types") / "a.root"
    with uproot.recreate(path) as file:
        file.mktree("Events", {name: ak.Array(values).type.content for name, values in branches.items()})
        file["Events"].extend(branches)
    return path


def assert_same_as_uproots(path, tree, every):
    """Last branches first, so that classes and counters have to be fetched from branches that were passed over."""
    with uproot.open(path) as plain, open_root(str(path)) as for_values, open_root(str(path)) as for_forms:
        assert for_values[tree].keys() == plain[tree].keys()
        trios = zip(plain[tree].values(), for_values[tree].values(), for_forms[tree].values(), strict=True)
        childless = [trio for trio in trios if not trio[0].branches and trio[0].classname == "TBranch"]
        assert childless
        for index, (theirs, ours, unbuilt) in enumerate(reversed(childless)):
            assert lazy_branches.awkward_form(unbuilt) == theirs.interpretation.awkward_form(plain.file), theirs.name
            if index % every == 0:
                assert ours.array().tolist() == theirs.array().tolist()
                assert getattr(ours.count_branch, "name", None) == getattr(theirs.count_branch, "name", None)
                assert (ours.index, ours.entry_offsets) == (theirs.index, theirs.entry_offsets)


def test_every_type_and_shape(every_type):
    assert_same_as_uproots(every_type, "Events", every=1)


@pytest.mark.parametrize(
    ("name", "tree", "every"),
    [("nano_dy.root", "Events", 40), ("heptutorial_single_top.root", "events", 5), ("delphes_eic.root", "Delphes", 1)],
)
def test_files_that_root_wrote(public, name, tree, every):
    assert_same_as_uproots(public / name, tree, every)


def test_a_fill_builds_few_of_nanoaods_branches(public, monkeypatch):
    """If this fails, uproot has changed, and fills are right but slower."""
    built = []
    postprocess = uproot.TBranch.postprocess
    monkeypatch.setattr(uproot.TBranch, "postprocess", lambda *given: built.append(1) or postprocess(*given))
    fill(public / "nano_v5_unroot.root", "top")
    assert 5 < len(built) < 40

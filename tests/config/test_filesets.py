import gzip
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from energypeak import InputError, fill
from energypeak._config.fileset import load_datasets
from energypeak._config.metadata import without_effect
from energypeak._io.urls import Url, without_secrets


def with_metadata(**datasets):
    loaded = load_datasets({name: {"files": [f"{name}.root"], "metadata": given} for name, given in datasets.items()})
    return {dataset.name: dataset.metadata for dataset in loaded}


@pytest.mark.parametrize(
    ("written", "file", "content"),
    [
        ("a.root.1:Events", "a.root.1", "Events"),
        ("a.root:Events;1", "a.root", "Events;1"),
        ("a.root:/Events", "a.root", "Events"),
        ("a.root: folder//Events/", "a.root", "folder/Events"),
        ("12:30/a.root", "12:30/a.root", None),
        ("root://host:1094//a.root:Events", "root://host:1094//a.root", "Events"),
        ("https://host/a.root?authz=b.root:c", "https://host/a.root?***", None),
        ("https://host/a.root:Events?authz=b", "https://host/a.root?***", "Events"),
    ],
)
def test_paths_name_a_tree_as_in_uproot(written, file, content):
    ((source,),) = (dataset.sources for dataset in load_datasets(written))
    assert (source.path.endswith(file), source.content) == (True, content)


def test_coffeas_specifications_and_their_stored_forms_read_alike(tmp_path):
    from coffea.dataset_tools.filespec import DataGroupSpec

    file = {"object_path": "Events", "steps": [[0, 5], [5, 9], [20, 30]], "num_entries": 30, "uuid": "u"}
    table = {"tt": {"files": {str(tmp_path / "a.root"): file}, "metadata": {"xsec": 2}}}
    spec = DataGroupSpec(table)
    (tmp_path / "spec.json").write_text(spec.model_dump_json())
    (tmp_path / "all.json.gz").write_bytes(gzip.compress(json.dumps(table).encode()))
    for inputs in (table, spec, {"tt": spec["tt"]}, tmp_path / "spec.json", tmp_path / "all.json.gz"):
        (dataset,) = load_datasets(inputs)
        assert (dataset.sources[0].steps, dataset.metadata.cross_section_fb) == (((0, 9), (20, 30)), 2000)
    assert load_datasets({"tt": {"a.root": "/Events"}})[0].sources[0].content == "Events"
    (tmp_path / "cut.json.gz").write_bytes((tmp_path / "all.json.gz").read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged gzip"):
        load_datasets(tmp_path / "cut.json.gz")


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"steps": [[0, 5], [4, 9]]}, None, "overlap"),
        ({"steps": [[5, 0]]}, None, "backwards"),
        ({"step": [[0, 5]]}, None, "Did you mean 'steps'"),
        ({"steps": [[0, 5]]}, {"steps": [[4, 9]]}, "listed twice"),
        ({"steps": [[0, 5]], "object_path": "Events"}, "Events", "listed twice"),
    ],
)
def test_no_entry_is_read_twice(first, second, message):
    with pytest.raises(InputError, match=message):
        load_datasets({"a": {"files": {"a.root": first}}, "b": {"files": {"a.root" if second else "b.root": second}}})


@pytest.mark.parametrize(("key", "fb"), [("xsec_pb", 2e3), ("crossSection_pb", 2e3), ("xs_fb", 2), ("xsec [nb]", 2e6)])
def test_a_cross_section_that_states_its_unit_is_read(key, fb):
    assert with_metadata(a={key: "2"})["a"].cross_section_fb == fb


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ({"kFactor": 1.5, "genFiltEff": 0.1}, "'kFactor', 'genFiltEff'"),
        ({"BR": "0.1"}, "'BR'"),
        ({"lumi": 59.7}, "'lumi'"),
        ({"kFactor": 1, "year": "2018", "nevts": 10, "isMC": "True", "xsec_err": 3, "process_id": 4}, None),
        ({"variation": "nominal", "seed": 7, "mass": 172.5, "events": 9, "sample": "tt", "das_names": ["/A/B"]}, None),
    ],
)
@pytest.mark.parametrize("has_hook", [False, True])
def test_other_tools_factors_are_named_and_their_labels_are_not(extra, named, has_hook):
    notes = list(without_effect(with_metadata(a={"xsec": 1} | extra)["a"], "signal", scaled=True, has_hook=has_hook))
    assert [named in note for note in notes] == ([True] if named else [])


def test_an_unknown_number_may_be_meant_for_a_hook():
    metadata = with_metadata(a={"fudge": 1.2})["a"]
    counts = [len(list(without_effect(metadata, "signal", scaled=True, has_hook=hook))) for hook in (False, True)]
    assert counts == [1, 0]


def test_roles_spread_over_a_process_and_its_alternatives():
    found = with_metadata(
        w17={"process": "W", "role": "background"},
        w18={"process": "W\xa0"},
        herwig={"variation_of": "W"},
        scale_up={"process": "W", "variation": "scaleup"},
        muons={"isMC": "False"},
    )
    assert [given.role for given in found.values()] == [*["background"] * 4, "data"]
    assert found["scale_up"].variation_of == "W"


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ({"process": "p", "role": "signal"}, {"process": "p", "role": "data"}, "differ in their role"),
        ({"process": "p", "masses": [170, 80]}, {"process": "p", "masses": [175, 80]}, "differ in their masses"),
        ({"process": "ttbar"}, {"variation_of": "tbar"}, "Did you mean 'ttbar'"),
        ({"variation_of": "b"}, {"variation_of": "a"}, "no nominal dataset"),
        ({"role": "data"}, {"variation_of": "a"}, "collision data has no alternative"),
        ({}, {"variation": "scaleup"}, "variation_of"),
        ({}, {"luminosty": 3}, "Did you mean 'luminosity'"),
        ({}, {"xsec": 1, "xsec_pb": 1}, "both xsec and xsec_pb"),
        ({}, {"xsec_pb": -1}, "xsec_pb should be a positive number"),
        ({}, {"isData": True, "role": "signal"}, "'isData' says"),
        ({}, {"variations": "b.root:h_*"}, "b.metadata.variations.*no effect on event files"),
    ],
)
def test_metadata_that_contradicts_itself_is_refused(a, b, message):
    with pytest.raises(InputError, match=message):
        fill({"a": {"files": ["a.root"], "metadata": a}, "b": {"files": ["b.root"], "metadata": b}}, "top")


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"inputs": 3}, "inputs: give a path, or a list of paths, or a fileset as a dict; not int"),
        ({"inputs": ["a.root", None]}, "not list of NoneType, str"),
        ({"inputs": b"a.root"}, "not bytes"),
        ({"inputs": np.zeros(3)}, "not ndarray"),
        ({"analysis": {"cuts": {}}}, "analysis: give a path, or an energypeak.Analysis"),
        ({"out": True}, "out: give a path, or None"),
        ({"workers": "2"}, "workers: give a whole number"),
        ({"workers": True}, "workers: give a whole number"),
        ({"chunk_size": 2.5}, "chunk_size: give a whole number"),
        ({"skip_bad_files": "no"}, "True or False"),
        ({"executor": object()}, "executor: give text"),
        ({"scheduler": 8786}, "scheduler: give text, or a Dask Client"),
    ],
)
def test_a_wrong_type_is_told_what_is_accepted(wrong, message):
    with pytest.raises(InputError, match=message):
        fill(**{"inputs": "a.root", "analysis": "top"} | wrong)


@pytest.mark.parametrize("name", ["", " ", "a.root\0"])
def test_an_impossible_file_name_is_refused(name):
    with pytest.raises(InputError, match="not the name of a file"):
        load_datasets({"a": [name]})


@given(
    st.sampled_from(
        [
            "https://me:{}@host:443/a.root",
            "https://host/a.root?authz={}",
            "root://host//a.root?x=1&authz=Bearer%20{}",
            "simplecache::https://me:{0}@host/a.root?{0}",
        ]
    ),
    (st.text("x:@/=&%.", max_size=6) | st.text("x:?/=&%.", max_size=6)).map(lambda middle: f"SECRET{middle}SECRET"),
)
def test_a_url_shows_no_secret_and_keeps_it_for_the_server(form, secret):
    address = form.format(secret)
    url = pickle.loads(pickle.dumps(Url(address)))
    assert url.address == address
    assert "SECRET" not in f"{url} {url!r} {json.dumps(url)} {without_secrets(f'at {address} now')}"
    assert "SECRET" not in url.hide_in(f"no such {secret}") or "&" in secret

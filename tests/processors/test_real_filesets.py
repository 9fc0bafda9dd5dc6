"""Eras, processes, steps, copies, and collisions that are in two datasets."""

import gzip
import shutil

import awkward as ak
import numpy as np
import pytest
from toy_events import write_tree

from energypeak import Analysis, InputError, fill

TOP = Analysis.load("top", overrides={"tagging.discriminant": "btag", "tagging.threshold": 0.5})


def events(numbers, *, run=1, simulated=False, shift=0.0):
    """One jet an event, whose energy follows from the event's number. Those with even numbers are selected."""
    numbers = np.asarray(numbers)
    pt, zero = 40.0 + numbers % 100 + shift, np.zeros(len(numbers))
    jets = ak.zip({"pt": pt, "eta": zero, "phi": zero, "mass": zero, "btag": 1.0 - numbers % 2})
    ids = {"run": np.full(len(numbers), run or 0, "u4"), "luminosityBlock": (numbers // 50).astype("u4")}
    weights = {"genWeight": np.full(len(numbers), 3.0)} if simulated else {}
    always = {"Jet": ak.unflatten(jets, np.ones_like(numbers)), "event": numbers.astype("u8")}
    return always | (ids if run else {}) | weights


@pytest.fixture
def dataset(tmp_path):
    """Writes a file, of data unless a cross-section is given, and returns its entry in a fileset."""

    def dataset(content=None, **metadata):
        content = events(range(100), simulated=True) if content is None else content
        path = write_tree(tmp_path / f"{len(list(tmp_path.iterdir()))}.root", content)
        role = "signal" if "xsec_fb" in metadata else "data"
        return {"files": [path], "metadata": {"role": role} | metadata}

    return dataset


def yields(spectra):
    return {name: pytest.approx(held["energy"].sum().value) for name, held in spectra.histograms.items()}


def test_an_alternative_sample_needs_no_varied_weights(dataset):
    weighted = events(range(100), simulated=True) | {"up": np.full(100, 1.1)}
    fileset = {"tt": dataset(weighted, xsec_fb=10), "herwig": dataset(xsec_fb=8, variation_of="tt")}
    spectra = fill(fileset, Analysis.load(TOP, overrides={"systematics.weights": {"scale": ["up"]}}))
    varied = {name for name, histograms in spectra.histograms.items() if "variations/scale_up/energy" in histograms}
    assert (varied, spectra.cutflow.warnings) == ({"tt"}, [])


def test_each_era_is_scaled_to_its_own_luminosity(dataset):
    spectra = fill(
        {
            "2017": dataset(events(range(20), run=1), luminosity=40),
            "2018": dataset(events(range(30), run=2), luminosity=60),
            "tt17": dataset(xsec_fb=10, luminosity=40, process="tt", masses=[172.5, 80.4]),
            "tt18": dataset(xsec_fb=10, luminosity=60, process="tt"),
            "herwig18": dataset(xsec_fb=8, variation_of="tt18"),
            "herwig": dataset(xsec_fb=8, variation_of="tt"),
            "W": dataset(xsec_fb=2, role="background"),
        },
        TOP,
    )
    expected = {"2017": 10, "2018": 15, "tt17": 200, "tt18": 300, "herwig18": 240, "herwig": 400, "W": 100}
    cutflow = spectra.cutflow
    assert (yields(spectra), cutflow.warnings) == (expected, [])
    assert (cutflow.luminosity_of(), cutflow.luminosity_of(["tt17", "tt18", "W"])) == (100, 100)
    assert cutflow.processes() == {"2017": ["2017"], "2018": ["2018"], "tt": ["tt17", "tt18"], "W": ["W"]}
    assert (cutflow.luminosity_of(["tt17", "tt18"]), cutflow.datasets["tt18"].masses) == (100, (172.5, 80.4))
    assert cutflow.datasets["2018"].cuts[-1].xsec_fb == 15 / 60


@pytest.mark.parametrize(
    ("runs", "luminosities", "total", "doubt"),
    [((1, 1), (7, 6.95), 7, 0), ((1, 2), (7, 7), 14, 0), ((1, 1), (7, 3), 10, 1), ((None, None), (7, 7), 7, 1)],
)
def test_primary_datasets_share_a_luminosity_and_eras_add(dataset, runs, luminosities, total, doubt):
    fileset = {
        name: dataset(events(range(start, start + 10), run=run), luminosity=luminosity)
        for name, start, run, luminosity in zip("ab", (0, 10), runs, luminosities, strict=True)
    }
    spectra = fill(fileset | {"tt": dataset(xsec_fb=2)}, TOP)
    assert yields(spectra)["tt"] == total
    assert sum("could be two eras" in warning for warning in spectra.cutflow.warnings) == doubt


@pytest.mark.parametrize(
    ("setting", "data", "simulation", "message"),
    [
        (None, {"luminosity": 5}, {"xsec_fb": 1, "luminosity": 3}, "scaled to a luminosity of 3/fb, and the rest to 5"),
        (300, {"luminosity": 5}, {"xsec_fb": 1}, "scaled to a luminosity of 300/fb, and the rest to 5"),
        (300, {"luminosity": 5}, {"xsec_fb": 1, "luminosity": 5}, "the analysis's 300/fb is not used"),
        (None, {}, {"role": "signal", "luminosity": 5}, "its luminosity cannot take effect"),
        (None, {}, {"role": "signal", "sum_of_weights": 500}, "its sum_of_weights cannot take effect"),
        (None, {"xsec": 5}, {"xsec_fb": 1}, "its xsec cannot take effect"),
        (None, {}, {"xsec_fb": 1, "role": "background", "masses": [9, 1]}, "its masses are not used"),
        (None, {}, {"xsec_fb": 1, "nevts": 400}, "its nevts is 400, but its files hold 100"),
        (None, {}, {"xsec_fb": 1, "kFactor": 1.5}, "does not apply 'kFactor'"),
    ],
)
def test_what_has_no_effect_or_disagrees_is_named(dataset, setting, data, simulation, message):
    fileset = {"data": dataset(events(range(10)), **data), "tt": dataset(**simulation)}
    (warning,) = fill(fileset, Analysis.load(TOP, overrides={"luminosity": setting})).cutflow.warnings
    assert message in warning


def test_a_cross_section_marks_simulation_that_looks_like_data(dataset):
    spectra = fill({"tt": dataset(events(range(10)), xsec_fb=30, role=None)}, TOP)
    assert (spectra.cutflow.datasets["tt"].role, yields(spectra)) == ("signal", {"tt": 15})


@pytest.mark.parametrize("chunk_size", [7, 1000])
def test_a_collision_in_several_files_counts_once(dataset, chunk_size):
    random = np.random.default_rng(1)
    held = [random.choice(300, 120, replace=False) for _ in range(3)]
    # Another reconstruction of the same collisions gives slightly different energies.
    muons, electrons, more = (dataset(events(numbers, shift=1e-3 * at)) for at, numbers in enumerate(held))
    electrons["files"] += more["files"]
    next_run = dataset(events(held[0], run=2))
    spectra = fill({"muons": muons, "electrons": electrons, "next": next_run}, TOP, chunk_size=chunk_size)
    rest = np.setdiff1d(np.concatenate(held[1:]), held[0])
    alone = fill({"electrons": dataset(events(rest, shift=1e-3))}, TOP)
    assert spectra.histograms["electrons"]["energy"] == alone.histograms["electrons"]["energy"]
    first = sum(held[0] % 2 == 0)
    assert (yields(spectra)["muons"], yields(spectra)["next"]) == (first, first)
    (warning,) = spectra.cutflow.warnings
    assert warning.startswith(f"electrons: {sum(np.concatenate(held[1:]) % 2 == 0) - sum(rest % 2 == 0)} selected")


def test_a_collision_selected_in_only_one_dataset_is_kept(dataset):
    vetoed = events(range(10))
    vetoed["Jet"] = ak.with_field(vetoed["Jet"], 0.1, "btag")
    assert yields(fill({"a": dataset(vetoed), "b": dataset(events(range(10)))}, TOP)) == {"a": 0, "b": 5}


def test_numbers_that_do_not_identify_collisions_drop_nothing(dataset):
    pseudo = {name: dataset(events(range(10), simulated=True, shift=shift)) for name, shift in (("a", 0), ("b", 1))}
    assert yields(fill(pseudo, TOP)) == {"a": 5, "b": 5}
    assert yields(fill({"a": dataset(events(range(10)) | {"event": np.zeros(10, "u8")})}, TOP)) == {"a": 5}
    spectra = fill({"a": dataset(events(range(10), run=None)), "b": dataset(events(range(10)))}, TOP)
    assert (yields(spectra), "no run and event numbers" in spectra.cutflow.warnings[0]) == ({"a": 5, "b": 5}, True)


@pytest.mark.parametrize("runs", [None, {"genEventCount": np.array([400]), "genEventSumw": np.array([1200.0])}])
def test_steps_choose_the_entries_and_their_share_of_the_weights(tmp_path, dataset, runs):
    path = write_tree(tmp_path / "all.root", events(range(100), simulated=True), runs=runs)

    def stepped(*steps, **known):
        return {"files": {path: {"object_path": "Events", "steps": steps} | known}, "metadata": {"xsec_fb": 8}}

    spectra = fill({"a": stepped([0, 10], [80, 120]), "b": stepped([10, 80])}, TOP, chunk_size=7)
    record, efficiency = spectra.cutflow.datasets["a"], 0.25 if runs else 1
    alone = fill({"a": dataset(events([*range(10), *range(80, 100)], simulated=True), xsec_fb=8 * efficiency)}, TOP)
    np.testing.assert_allclose(spectra.histograms["a"]["energy"].values(), alone.histograms["a"]["energy"].values())
    assert (record.cuts[0].events, record.files[0].events, yields(spectra)["b"]) == (30, 30, 4 * efficiency)
    with pytest.raises(InputError, match="has 100 events, and its steps were made for 90"):
        fill({"a": stepped([0, 90], num_entries=90)}, TOP)


def test_a_text_file_and_its_compressed_copy_count_once(tmp_path):
    init = "<init>\n2212 2212 7e3 7e3 0 0 0 0 3 1\n2 0 1 1\n</init>\n"
    event = "<event>\n1 1 1 1 1 1\n5 1 0 0 0 0 60 0 0 60.2 4.8 0 9\n</event>\n"
    text = f'<LesHouchesEvents version="1.0">\n{init}{event * 7}</LesHouchesEvents>\n'.encode()
    (tmp_path / "a.lhe").write_bytes(text)
    (tmp_path / "a.lhe.gz").write_bytes(gzip.compress(text))
    cutflow = fill(tmp_path / "a.lhe*", "top").cutflow
    assert (cutflow.datasets["events"].cuts[0].events, "are copies" in cutflow.warnings[0]) == (7, True)


@pytest.mark.parametrize(("process", "warnings"), [("tt", 1), ("other", 0)])
def test_copies_of_a_root_file_are_pointed_out_where_they_are_added(tmp_path, dataset, process, warnings):
    first = dataset(xsec_fb=1, process="tt")
    copy = {"files": [shutil.copy(first["files"][0], tmp_path / "copy.root")]}
    found = fill({"a": first, "b": copy | {"metadata": first["metadata"] | {"process": process}}}, TOP).cutflow.warnings
    assert ["look like copies" in warning for warning in found] == [True] * warnings

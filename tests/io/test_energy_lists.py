"""Columns of energies, in the forms in which people save them."""

import gzip

import awkward as ak
import numpy as np
import pytest
from toy_events import write_tree

from energypeak import InputError
from energypeak._io.energy_lists import read_energy_list

ENERGIES = np.random.default_rng(1).gamma(3, 300, 200).round(2)
WEIGHTS = np.random.default_rng(2).normal(1, 0.6, 200).round(2)


def lines(row, head=""):
    return head + "".join(
        row.format(e=e, w=w, n=n) + "\n" for n, (e, w) in enumerate(zip(ENERGIES, WEIGHTS, strict=True))
    )


def with_commas(text):
    return text.translate(str.maketrans(".,", ",."))


ONE_COLUMN = {
    "bare": lines("{e:.2f}"),
    "header": lines("{e:.2f}", "E_b\n"),
    "header of several words": lines("{e:.2f}", "b jet energy, in GeV\n"),
    "comments and blank lines": lines("  {e:.6e}\n", "# made in 2020\n#\n# energy\n") + "# end\n",
    "decimal comma": with_commas(lines("{e:.2f}")),
    "decimal comma with a header": with_commas(lines("{e:g}", "Energie\n")),
    "quoted decimal comma": with_commas(lines('"{e:.2f}"', '"E"\n')),
    "thousands": lines('"{e:,.2f}"', "E\n"),
    "thousands and a decimal comma": with_commas(lines("{e:,.2f};", "E;\n")),
    "pandas's index": lines("{n},{e}", ",0\n"),
    "a title and a label": lines("jet{n}\t{e}", "Run 3 of 2022\n\nname\tE\n"),
    "Windows": "\ufeff" + lines("{e}", "E\n").replace("\n", "\r\n"),
    "Fortran": lines("{e:.7E}").replace("E", "D"),
}
TWO_COLUMNS = {
    "commas": lines("{e},{w}", "E,w\n"),
    "commas and spaces": lines("{e}, {w}", "E, w\n"),
    "semicolons": with_commas(lines("{e};{w}", "sep=;\nE;w\n")),
    "tabs": lines("{w}\t{e}", "w\tE\n"),
    "spaces": lines("{e:10.2f} {w:8.2f}", "# E w\n"),
    "spaces and decimal commas": with_commas(lines("{e:.2f} {w:.2f}", "E w\n")),
    "bars": lines("{n}|{e}|{w}", "event|E|w\n"),
}


def saved(tmp_path, text, name="energies.csv"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return str(tmp_path / name)


@pytest.mark.parametrize("form", ONE_COLUMN)
def test_one_column_needs_no_hint(tmp_path, form):
    np.testing.assert_allclose(read_energy_list(saved(tmp_path, ONE_COLUMN[form])).energies, ENERGIES)


@pytest.mark.parametrize("form", TWO_COLUMNS)
def test_among_several_columns_one_is_named(tmp_path, form):
    path = saved(tmp_path, TWO_COLUMNS[form])
    for found in (read_energy_list(path, "E", "w"), read_energy_list(path, weights="w")):
        np.testing.assert_allclose([found.energies, found.weights], [ENERGIES, WEIGHTS])
    with pytest.raises(InputError, match=r"2 columns of numbers .*--column"):
        read_energy_list(path)


def test_other_encodings_numbers_and_units(tmp_path):
    for content in (lines("{e}", "É\n").encode("utf-16"), gzip.compress(lines("{e}").encode())):
        np.testing.assert_allclose(read_energy_list(saved(tmp_path, content)).energies, ENERGIES)
    np.testing.assert_allclose(read_energy_list(saved(tmp_path, lines("{w} {e}")), "2").energies, ENERGIES)
    in_mev = read_energy_list(saved(tmp_path, lines("{e}", "E [MeV]\n")))
    np.testing.assert_allclose(in_mev.energies, ENERGIES / 1000)
    assert "converted to GeV" in in_mev.remarks[0]


def test_a_comma_that_may_be_either_is_asked_about(tmp_path):
    path = saved(tmp_path, with_commas(lines("{e:.1f}")))
    with pytest.raises(InputError, match=r"decimal comma, or two columns.*--decimal"):
        read_energy_list(path)
    np.testing.assert_allclose(read_energy_list(path, decimal="comma").energies, ENERGIES, atol=0.051)
    np.testing.assert_allclose(read_energy_list(path, "1", decimal="point").energies, ENERGIES, atol=1)
    with pytest.raises(InputError, match="decimals or for thousands"):
        read_energy_list(saved(tmp_path, lines("a;{e:,.0f}")))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nan", "1 of the 201 energies are NaN or infinite, first in entry 101"),
        ("-3.5", "zero or negative, first in entry 101"),
        ("n/a", "line 102, column E: 'n/a' is not a number"),
        ("12.5 7", "line 102 has 2 column"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, message):
    rows = lines("{e}", "E\n").splitlines()
    with pytest.raises(InputError, match=message):
        read_energy_list(saved(tmp_path, "\n".join([*rows[:101], line, *rows[101:]])))


def test_numpy_and_root_files(tmp_path):
    np.save(tmp_path / "one.npy", ENERGIES)
    np.save(tmp_path / "rows.npy", [ENERGIES, WEIGHTS])
    np.save(tmp_path / "fields.npy", np.rec.fromarrays([WEIGHTS, ENERGIES], names="w,E"))
    np.savez(tmp_path / "named.npz", E=ENERGIES, w=WEIGHTS)
    write_tree(tmp_path / "flat.root", {"E": ENERGIES, "w": WEIGHTS})
    write_tree(tmp_path / "jagged.root", {"E": ak.unflatten(ENERGIES, [1, 0, 3] * 50)})
    for name, column in (
        ("one.npy", None),
        ("rows.npy", "1"),
        ("fields.npy", "E"),
        ("named.npz", "E"),
        ("flat.root", "E"),
    ):
        np.testing.assert_allclose(read_energy_list(str(tmp_path / name), column).energies, ENERGIES)
    assert read_energy_list(str(tmp_path / "jagged.root")).events[:5].tolist() == [0, 2, 2, 2, 3]
    np.save(tmp_path / "objects.npy", np.array([{}]))
    with pytest.raises(InputError, match="Python objects"):
        read_energy_list(str(tmp_path / "objects.npy"))
    with pytest.raises(InputError, match="no single column 'energy'"):
        read_energy_list(str(tmp_path / "flat.root"), "energy")

"""Kernels give the same bits in Python as compiled, and only a run that is long enough waits for the compiler."""

import importlib.util
import sys

import awkward as ak
import numpy as np
import pytest
from toy_events import crowded_events, write_tree

from energypeak import Analysis, fill
from energypeak.processors._selection import bins, histograms  # noqa: F401  (the second imports every kernel)
from energypeak.processors._selection.compiling import Compilable
from energypeak.processors._selection.objects import Lists

MODULE = """
from energypeak.processors._selection.compiling import kernel
from {helpers} import term

@kernel(patience=100, calls=[term])
def total(values):
    result = 0.0
    for value in values:
        result += term(value)
    return result
"""


def compiled(kernel):
    return sum(len(variant.signatures) for variant in kernel.variants.values())


def loaded(kernel):
    return sum(variant.stats.cache_hits.total() for variant in kernel.variants.values())


def every_kernel():
    modules = [module for name, module in sys.modules.items() if name.startswith("energypeak.processors._selection.")]
    return {thing for module in modules for thing in vars(module).values() if isinstance(thing, Compilable)}


def test_each_kernel_gives_the_same_bits_in_python_as_compiled(tmp_path, monkeypatch):
    compared = set()

    def both_ways(kernel, *arguments):
        monkeypatch.setattr(kernel, "patience", -1)
        compiled = usual_call(kernel, *arguments)
        np.testing.assert_equal(kernel.in_python(*arguments), compiled)
        compared.add(kernel)
        return compiled

    usual_call = Compilable.__call__
    monkeypatch.setattr(Compilable, "__call__", both_ways)
    single = {name: ak.values_astype(values, np.float32) for name, values in crowded_events(500, seed=1).items()}
    fill(write_tree(tmp_path / "a.root", single), Analysis.load("gluino", overrides={"input.level": "generator"}))
    assert compared == every_kernel()


@pytest.fixture
def new_run(tmp_path, monkeypatch):
    """Imports a kernel afresh, as another process would. It sums a function that is in a file of its own."""
    (tmp_path / "summing.py").write_text(MODULE.format(helpers="summed_term"))

    def imported(name):
        spec = importlib.util.spec_from_file_location(name, tmp_path / f"{name}.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, name, module)
        exec(compile((tmp_path / f"{name}.py").read_text(), spec.origin, "exec"), vars(module))
        return module

    def run(term="value"):
        (tmp_path / "summed_term.py").write_text(f"def term(value):\n    return {term}\n")
        imported("summed_term")
        return imported("summing").total

    return run


def test_only_enough_work_is_compiled_and_later_runs_load_it(new_run):
    total = new_run()
    assert (total(np.ones(60)), compiled(total)) == (60, 0)
    assert (total(np.ones(60)), compiled(total)) == (60, 1)

    later = new_run()
    assert (later(np.ones(2)), loaded(later)) == (2, 0)
    assert (later(np.ones(20)), loaded(later)) == (20, 1)


def test_a_change_in_a_called_function_is_not_hidden_by_the_cache(new_run):
    assert new_run()(np.ones(200)) == 200
    assert new_run("3 * value")(np.ones(200)) == 600


def test_it_compiles_where_no_cache_can_be_written(new_run, monkeypatch):
    from numba.core import caching

    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    total = new_run()
    assert (total(np.ones(200)), compiled(total)) == (200, 1)


@pytest.mark.parametrize("dtype", [">f4", "f2", "longdouble"])
def test_any_value_of_any_type_falls_in_a_bin(dtype, monkeypatch):
    monkeypatch.setattr(bins._even_bin_of, "patience", -1)
    values = np.array([-np.inf, -0.5, 0, 9.5, 10, np.inf, np.nan], dtype=dtype)
    assert bins.EvenBins("x", "x", 10, 0, 10).bin_of(values).tolist() == [0, 0, 1, 10, 11, 11, 11]


def test_a_mask_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="2 values does not fit 3 objects"):
        Lists(np.array([0, 3])).where(np.ones(2, dtype=bool))

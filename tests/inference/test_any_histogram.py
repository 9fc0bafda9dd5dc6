"""No histogram, however empty, spiky or negative, gives anything but a result or an InputError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toy_spectra import CENTRES, drawn, exact, falling, peak, top

from energypeak import Analysis, InputError, fit
from energypeak._inference.numerics import matrices

BATCHED = {"fitter": "batched"}
ANALYSES = {
    "one peak": top(fitter="batched"),
    "automatic window": top(fitter="batched", fits__main__window=False, fits__main__bin_width=False),
    "template": top(fitter="batched", background__shape="template"),
    "two peaks": Analysis.load("spectrum2", overrides=BATCHED | {"fits.main.window": [40, 280], "edge.value": 200}),
    "cascade": Analysis.load("gluino-jets", overrides=BATCHED),
}


@st.composite
def histograms(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.sampled_from([peak(), falling(), falling(2), falling()[::-1], np.ones(300) / 300]))
    counts = random.poisson(draw(st.sampled_from([0, 3, 60, 5e3, 1e9])) * shape).astype(float)
    counts[random.integers(0, 300, draw(st.integers(0, 3)))] += draw(st.sampled_from([1, 1e4, 1e12]))
    counts[random.random(300) < draw(st.sampled_from([0, 0.5, 0.97]))] = 0
    signs = np.where(random.random(300) < draw(st.sampled_from([0, 0.2, 1])), -1, 1)
    weight = draw(st.sampled_from([1, 1e-12, 1e12]))
    histogram = exact(weight * counts, weight)
    histogram.view().value *= signs
    return histogram


@pytest.mark.parametrize("name", ANALYSES)
@settings(max_examples=25)
@given(data=histograms(), background=st.none() | histograms())
def test_any_histogram_gives_a_result_or_an_input_error(name, data, background):
    try:
        result = fit({"data": data, "background": background} if background else data, ANALYSES[name])
    except InputError:
        return
    assert result.valid or (result.notices and all(mass.value is None for mass in result.masses.values()))
    assert result.model_validate_json(result.model_dump_json()).valid == result.valid


def test_background_alone_never_ends_in_a_traceback():
    shape = np.exp(-0.27 * np.sqrt(CENTRES))
    for seed in range(20):
        random = np.random.default_rng(seed)
        given = {
            "data": drawn(random, 15_000 * shape / shape.sum()),
            "background": drawn(random, 15_000 * shape / shape.sum(), 1 / 200),
        }
        assert fit(given, Analysis.load("top", overrides=BATCHED)).notices[0].code == "no_signal"


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_matrix_spoils_only_its_own_row(bad):
    good = np.array([[4.0, 1.0], [1.0, 3.0]])
    stack = np.array([good, np.full((2, 2), bad), 2 * good, np.zeros((2, 2)), good])
    vectors = np.ones((5, 2))
    np.testing.assert_allclose(matrices.inverse(stack)[[0, 2, 4]], np.linalg.inv(stack[[0, 2, 4]]))
    np.testing.assert_allclose(matrices.solve(stack, vectors)[4], np.linalg.solve(good, vectors[4]))
    np.testing.assert_allclose(matrices.eigen(stack)[0][[2, 3]], [np.linalg.eigvalsh(2 * good), [0, 0]])
    assert np.isnan(matrices.inverse(stack)[[1, 3]]).all()
    assert np.isnan(matrices.eigen(stack)[0][1]).all()

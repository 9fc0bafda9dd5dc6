import numpy as np
import pytest
from iminuit import Minuit
from toy_spectra import EDGES, drawn, mass_of, peak, top

from energypeak import fit


@pytest.mark.parametrize(("entries", "window"), [(400, [40, 150]), (2500, [75, 150])], ids=["few entries", "one flank"])
def test_the_intervals_are_those_of_minos(entries, window):
    histogram = drawn(np.random.default_rng(4), entries * peak())
    counts = histogram.values()[slice(*window)].reshape(-1, 5).sum(axis=1)
    energies = EDGES[slice(*window)].reshape(-1, 5) + 0.5

    def chi2(total, position, w):
        shape = np.exp(-w / 2 * (energies / position + position / energies)).sum(axis=1)
        mean = total * shape / shape.sum()
        return 2 * (mean - counts * np.log(mean)).sum()

    minuit = Minuit(chi2, counts.sum(), 67.5, 3)
    minuit.limits["position"], minuit.limits["w"] = (10, 300), (0.3, 100)
    minuit.migrad()
    result = fit(histogram, top(fits__main__window=window, fits__main__shape="peak"))
    found, mass = result.peaks["top"], result.masses["top"]
    for field, level in (("interval", 0.6827), ("interval_95", 0.95)):
        arms = minuit.minos("position", cl=level).merrors["position"]
        assert np.subtract(getattr(found, field), found.value) == pytest.approx([arms.lower, arms.upper], rel=0.02)
        assert -arms.lower > 1.1 * arms.upper
        ends = mass_of(found.value + np.array([arms.lower, arms.upper]))
        assert np.subtract(getattr(mass, field), mass.value) == pytest.approx(ends - mass.value, rel=0.02)

"""The choices that fits, errors and checks make from minima, on minima whose losses and errors are made up."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from toy_spectra import exact, falling, fitted, peak, top

from energypeak import Analysis
from energypeak._inference.checks import second_solution
from energypeak._inference.checks.decay import check
from energypeak._inference.errors import budget, histogram_shifts, shared_background
from energypeak._inference.fits import chain_record
from energypeak._inference.fits.chain_fit import Orders, _ChainMap
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.line_profile import LineLikelihood
from energypeak._inference.fits.method import SecondSolution
from energypeak._inference.fits.parts import Contribution
from energypeak._inference.models.chain import mass_space
from energypeak._inference.numerics.influence import Influence
from energypeak._results.binned import Binned
from energypeak._results.values import Value

CHAIN = Analysis.load("gluino").chain
SPACE = mass_space(CHAIN)


def minimum(loss, *, at_limit=False):
    return SimpleNamespace(loss=np.array([loss]), ok=np.array([True]), at_limit=np.full((1, 3), at_limit))


@pytest.mark.parametrize(
    ("other_loss", "is_flank", "best", "ambiguous"),
    [(90, False, 1, False), (98, False, 0, True), (110, False, 0, False), (102, True, 0, False)],
)
def test_the_order_of_the_peaks_is_chosen_at_three_sigma(other_loss, is_flank, best, ambiguous):
    minima = (minimum(100.0), minimum(other_loss, at_limit=is_flank))
    orders = Orders.fitted(SimpleNamespace(orders=(False, True), minimise_each_order=lambda _: minima), None)
    assert (orders.best[0], orders.ambiguous[0]) == (best, ambiguous)
    assert orders.delta_chi2[0] == 2 * (other_loss - 100) * (-1 if best else 1)


@dataclass
class MadeUpMethod:
    name: str
    loss: float
    ok: bool = True
    second_solution: SecondSolution | None = None


@pytest.mark.parametrize(
    ("heavier", "lighter", "chosen", "delta_chi2", "spans_both"),
    [
        ((10, True), (12, True), "heavier", 4, True),
        ((12, True), (10, True), "lighter", 4, True),
        ((40, True), (10, True), "lighter", 60, False),
        ((10, False), (40, True), "lighter", None, False),
        ((40, True), (10, False), "heavier", None, False),
    ],
)
def test_the_better_of_two_solutions(monkeypatch, heavier, lighter, chosen, delta_chi2, spans_both):
    def fit_of(method, _):
        return SimpleNamespace(ok=[method.ok], chain_minima=lambda: [minimum(method.loss)])

    monkeypatch.setattr(second_solution, "fit_one_solution", fit_of)
    monkeypatch.setattr(second_solution, "_lead_in_moments", lambda *_: 0.0)
    methods = (MadeUpMethod("heavier", *heavier), MadeUpMethod("lighter", *lighter))
    method = second_solution.better_solution(*methods, SimpleNamespace(observed={}))
    other = method.second_solution
    assert (method.name, other and other.delta_chi2, bool(other and other.method)) == (chosen, delta_chi2, spans_both)

    fit = SimpleNamespace(
        model=SimpleNamespace(solution=chosen), method=method, uncalibrated=SimpleNamespace(second_solution=None)
    )
    assert chain_record._mirror(fit).delta_chi2 == delta_chi2


@pytest.mark.parametrize(("loss_without", "delta_chi2"), [(99.75, 0.5), (90, 20), (100.01, 0)])
def test_the_edges_check_is_the_cost_of_its_constraint(monkeypatch, loss_without, delta_chi2):
    monkeypatch.setattr(chain_record, "_observables_of", lambda *_: [Value(value=600, error=20)])
    monkeypatch.setattr(chain_record, "_masses_of", lambda *_: {})
    fit = SimpleNamespace(
        orders=SimpleNamespace(first_best=minimum(100.0), best=[0]),
        edge=SimpleNamespace(constrains=[True], error=np.ones(1)),
        model=SimpleNamespace(minimise=lambda *_: minimum(loss_without), measured=lambda *_: None, orders=[False]),
        observed={},
    )
    found = chain_record._edge_check(fit)
    assert (found.delta_chi2, found.agree) == (delta_chi2, delta_chi2 < 9)


def test_the_edges_interval_is_gaussian():
    fit = SimpleNamespace(implies_edge=True, edge=SimpleNamespace(value=np.array([600.0]), error=np.array([5.0])))
    edge = Fit.reported_edge(fit, 4.0)
    assert (edge.low[0, 0], edge.high[0, 0]) == (590, 610)


def test_zfits_free_parameters_give_the_observables_back():
    observables = np.array([375, 127.5, np.sqrt(750_000 * 127_500) / 500])  # of the masses 1000, 500 and 350
    mapping = _ChainMap(("peak_gluino", "peak_sbottom", "splitting"), SPACE)
    free = mapping.free_values(observables)
    assert free[:2] == pytest.approx(observables[:2])
    assert np.array(mapping.observables(np, *free)) == pytest.approx(observables)


@pytest.mark.parametrize(("entries", "found"), [(29, False), (30, True)])
def test_a_fit_needs_thirty_entries(entries, found):
    counts = np.array([[float(entries)]])
    likelihood = SimpleNamespace(data=[Binned(np.arange(2.0), counts, counts)])
    best = SimpleNamespace(ok=np.array([True]), ran_away=np.array([False]), likelihood=likelihood)
    contribution = SimpleNamespace(minimum=best, model=SimpleNamespace(vital=(), background=None))
    assert Contribution.found.fget(contribution)[0] == found


def test_the_gradient_through_uncertain_lines_is_that_of_the_loss():
    random = np.random.default_rng(1)
    likelihood = LineLikelihood(
        true=np.array([[100.0, 200.0]]),
        pivot=np.array([90.0, 220.0]),
        slopes=np.array([[0.9, 0.1], [0.0, 1.1]]),
        changes=random.normal(0, 0.1, (2, 3, 4)),
        precision=np.array([[[0.04, 0.01], [0.01, 0.02]]]),
        stretches=np.array([[[1.0, 1.3], [0.8, 1.0]]]),
    )
    point = np.append(np.log([110, 185]), random.normal(size=4))
    rows = np.zeros(6, dtype=int)
    up, down = (likelihood(point + sign * 1e-6 * np.eye(6), rows)[0] for sign in (1, -1))
    assert likelihood(point[None], rows[:1])[1][0] == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_a_varied_bin_keeps_its_weight_and_an_empty_one_gets_the_typical_weight():
    def binned(values, variances):
        return Binned(np.arange(4.0), np.array([values], dtype=float), np.array([variances], dtype=float))

    variation = histogram_shifts.Variation({"e": binned([0, 0, 0], [0, 0, 0])}, {"e": binned([1, 1, 1], [1, 1, 1])})
    changed = histogram_shifts._changed(binned([10, 0, 10], [10, 0, 30]), "e", variation, 2.0)
    assert (changed.values.tolist(), changed.variances.tolist()) == ([[12, 2, 12]], [[12, 4, 36]])


@pytest.mark.parametrize("simulated", [0.01, 1e6])
def test_a_simulation_of_any_size_is_scaled_to_the_fitted_signal(simulated):
    background = 5000 * falling()
    given = {"data": exact(8000 * peak() + background), "background": exact(background, 0.01)}
    fit = fitted(given, top(fits__main__shape="peak"))
    contents = simulated * peak()[None]
    simulation = {"energy": Binned(np.arange(301.0), contents, contents)}
    pseudo_data, scale = histogram_shifts._like_the_data(fit, simulation)
    assert scale * simulated == pytest.approx(8000, rel=0.01)
    assert pseudo_data["energy"].values[0, 40:150].sum() == pytest.approx(
        given["data"].values()[40:150].sum(), rel=0.01
    )


@pytest.mark.parametrize("assumed", [-1.0, 0.0, 1.0])
def test_the_shift_for_more_polarisation_is_found_within_its_range(monkeypatch, assumed):
    def shifts_of(_, methods):
        """The answer moves by 50 GeV for a unit of polarisation."""
        ((name, polarisation),) = methods
        assert abs(polarisation) <= 1
        return {name: SimpleNamespace(shift=np.array([50 * (polarisation - assumed)]))}

    monkeypatch.setattr(budget, "method_shifts", shifts_of)
    monkeypatch.setattr(budget, "in_quantities", lambda _, shifts: shifts)
    monkeypatch.setattr(budget, "other_matrix_elements", lambda *_: ())
    fit = SimpleNamespace(
        chain=SimpleNamespace(assumed_polarisation=assumed),
        method=SimpleNamespace(models={}, with_models=lambda polarisation: polarisation),
        observed={},
        quantities=lambda: SimpleNamespace(names=["gluino"]),
    )
    assert budget._assumption_shifts(fit)["polarisation"]["gluino"] == pytest.approx(5)


@pytest.mark.parametrize(("error", "prior_error"), [(0.01, 0.02), (0.1, 0.2), (1.0, 0.3)])
def test_the_check_of_the_decay_doubles_the_fits_errors_unless_they_are_huge(error, prior_error):
    correction = SimpleNamespace(detector=None, accuracy=0.0)
    method = SimpleNamespace(correction=correction, models={"main": SimpleNamespace(kernels=True)})
    best = SimpleNamespace(coordinates=np.array([[6.4, 0.6, -0.5]]), covariance=error**2 * np.eye(3)[None])
    candidate = check._fitted_candidate(SimpleNamespace(method=method, chain=CHAIN), best, has_jets=False)
    assert candidate.covariance == pytest.approx(prior_error**2 * np.eye(3))


@pytest.mark.parametrize(("fitted_edge", "start"), [(550, 550), (5, 600 / np.exp(0.3)), (5000, 600 * np.exp(0.3))])
def test_a_rival_starts_near_the_end_of_the_pair_masses(monkeypatch, fitted_edge, start):
    coordinates = np.full((1, 3), 0.5)
    coordinates[0, SPACE.log_edge] = np.log(fitted_edge)
    orders = SimpleNamespace(first_best=SimpleNamespace(coordinates=coordinates))
    monkeypatch.setattr(check.Orders, "fitted", lambda *_: orders)
    flat = Binned(np.arange(607.0), np.ones((1, 606)), np.ones((1, 606)))  # 99% of it lies below 600
    distributions = dict.fromkeys(("energy", "edge_mass"), SimpleNamespace(signal=flat))
    comparison = SimpleNamespace(moments=SimpleNamespace(distributions=distributions))
    found = check._rival_start(SimpleNamespace(edges=flat.edges, space=SPACE), comparison)
    assert np.exp(found[SPACE.log_edge]) == pytest.approx(start, rel=0.005)


def test_the_shared_causes_give_the_covariance_between_points():
    edges = np.arange(3.0)
    slopes = np.array([[1.0, 2.0], [3.0, -1.0]])  # (point, bin)

    def fit_with(own):
        influence = Influence("energy", edges, own[None, None])
        contribution = SimpleNamespace(influences=lambda: [influence], model=SimpleNamespace(background=None))
        return SimpleNamespace(raw=SimpleNamespace(values=np.zeros((1, 1))), contributions=[contribution])

    variances = np.array([[4.0, 9.0]])
    fits = [fit_with(own) for own in slopes]
    causes = shared_background.shared_causes(fits, {"energy": Binned(edges, variances, variances)})[:, 0]
    assert causes @ causes.T == pytest.approx((slopes * variances) @ slopes.T)

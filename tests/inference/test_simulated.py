"""A fit that draws from itself and refits."""

import pickle

import numpy as np
import pytest
from scipy import stats

import lavpy
from lavpy.inference.simulated import simulated_solutions
from tests.models import TWO_FACTORS, quietly, two_factor_data

DATA = two_factor_data(120, 1).assign(
    arm=np.arange(120) % 2, site=np.arange(120) < 50, school=np.arange(120) // 5, weight=np.linspace(0.5, 2, 120)
)
NAMES = list(DATA.columns[:6])
GAPS = DATA.assign(y1=DATA.y1.mask(DATA.index % 7 == 0), y5=DATA.y5.mask(DATA.index % 5 == 0))
ITEMS = DATA.assign(**{name: np.digitize(DATA[name], [-0.3, 0.5]) for name in NAMES})
NESTED = DATA.assign(y1=DATA.y1 + np.sin(DATA.school))
FITS = {
    "eRBM": (TWO_FACTORS, DATA, {"estimator": "eRBM"}),
    "the switch": (TWO_FACTORS, DATA, {"small_sample": True}),
    "a constraint": (TWO_FACTORS + "; eta1 =~ a*y2; eta2 =~ b*y5; a == b", DATA, {}),
    "GLS": (TWO_FACTORS, DATA, {"estimator": "GLS"}),
    "FIML": (TWO_FACTORS, GAPS, {"missing": "fiml"}),
    "a covariate": (TWO_FACTORS + " + arm", DATA, {}),
    "groups": (TWO_FACTORS, DATA, {"group": "site", "group_equal": "loadings"}),
    "weights": (TWO_FACTORS, DATA, {"sampling_weights": "weight"}),
    "ordinal items": (TWO_FACTORS, ITEMS, {"ordered": NAMES}),
    "two levels": ("level: 1; y1 ~ y2; level: 2; y1 ~~ y1", NESTED, {"cluster": "school"}),
    "SAM": (TWO_FACTORS, DATA, {"sam_method": "local"}),
}


def solution_of(model, data, **options):
    return quietly(lavpy.sem, model, data, **options)._solution


@pytest.mark.parametrize(("model", "data", "options"), FITS.values(), ids=FITS)
def test_each_refit_is_the_fit_of_its_sample(model, data, options):
    for solution in simulated_solutions(solution_of(model, data, **options), 3, seed=1):
        drawn = data.astype(dict.fromkeys(NAMES, float))
        for group in solution.problem.sample.groups:
            drawn.loc[group.cases.positions, list(group.names)] = group.with_missing_values()
        assert drawn[NAMES].isna().equals(data[NAMES].isna())
        assert drawn.arm.equals(data.arm)
        assert not np.allclose(drawn.y1.dropna(), data.y1.dropna())
        alone = solution_of(model, drawn, **options)
        assert solution.theta == pytest.approx(alone.theta, abs=1e-5)
        assert solution.vcov == pytest.approx(alone.vcov, abs=1e-5)


def test_a_variance_is_distributed_as_a_chi_square():
    solution = solution_of("y1 ~~ y1", DATA.head(8))
    ratios = [8 * own.theta[0] / solution.theta[0] for own in simulated_solutions(solution, 500, seed=1)]
    assert stats.kstest(ratios, stats.chi2(7).cdf).pvalue > 0.05


def test_a_slope_varies_as_it_does_given_the_predictor():
    data = DATA.head(12).assign(arm=[0] * 10 + [1] * 2)
    solution = solution_of("y1 ~ arm", data)
    slopes = [own.theta[0] for own in simulated_solutions(solution, 500, seed=1)]
    spread = np.sqrt(solution.theta[1] * (1 / 10 + 1 / 2))
    assert stats.kstest(slopes, stats.norm(solution.theta[0], spread).cdf).pvalue > 0.05


def test_moments_alone_give_the_samples_that_the_cases_give():
    moments = {"sample_cov": DATA[NAMES].cov(), "sample_nobs": len(DATA)}
    solutions = solution_of(TWO_FACTORS, DATA), solution_of(TWO_FACTORS, None, **moments)
    of_cases, of_moments = ([own.theta for own in simulated_solutions(solution, 3, 1)] for solution in solutions)
    assert np.array(of_moments) == pytest.approx(np.array(of_cases), abs=1e-5)


def test_the_seed_decides_each_sample_whatever_their_number():
    fit = lavpy.sem(TWO_FACTORS, DATA)

    def first(source, count, seed):
        return next(simulated_solutions(source._solution, count, seed)).theta

    assert first(pickle.loads(pickle.dumps(fit)), 5, 1) == pytest.approx(first(fit, 1, 1), abs=1e-6)
    assert first(fit, 1, 2) != pytest.approx(first(fit, 1, 1), abs=1e-2)


def test_a_sample_that_cannot_be_fitted_keeps_its_place():
    rare = ITEMS.head(20).assign(y1=[1] + [0] * 19)
    solutions = list(simulated_solutions(solution_of("y1 ~~ y2", rare, ordered=True), 30, seed=1))
    assert len(solutions) == 30
    assert 0 < solutions.count(None) < 30


def test_factors_point_as_in_the_fit_however_weak_the_first_item():
    data = lavpy.simulate_data("f =~ 0.01*y0 + 1*y1 + 1*y2 + 1*y3", 150, seed=1)
    solution = solution_of("f =~ y0 + y1 + y2 + y3", data, std_lv=True)
    assert all(refit.theta[1] * solution.theta[1] > 0 for refit in simulated_solutions(solution, 40, seed=1))

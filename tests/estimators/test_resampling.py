import pickle
import tracemalloc

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import lavpy
from lavpy.estimators.resampling.first_step import shared_first_step
from lavpy.estimators.resampling.plans import Plan
from lavpy.estimators.resampling.resamples import resamples_of
from lavpy.estimators.search import best_fit
from lavpy.numerics.newton import Direction, Settings
from tests.models import THREE_FACTORS, TWO_FACTORS, first_resamples, problem_of, quietly, two_factor_data

MEDIATION = "y1 ~ a*x1; y5 ~ b*y1 + x1; ab := a*b"


def resampled_frames(data, model, plan):
    for batch, *_ in resamples_of(problem_of(model, data), plan):
        for member in range(len(batch)):
            yield data.iloc[batch.member(member).sample.groups[0].cases.positions]


@pytest.mark.parametrize("estimator", ["ML", "eRBM", "iRBM", "Ozenne"])
@pytest.mark.parametrize("kind", ["bootstrap", "jackknife"])
def test_batched_refits_equal_separate_fits(democracy, estimator, kind):
    model, data = "f =~ y1 + y2 + y3 + y4; f ~ x1", democracy.head(60).assign(x1=democracy.x1 - 5)
    options = {"estimator": estimator, "meanstructure": True}
    refits = quietly(lavpy.sem, model, data, se=kind, bootstrap=10, seed=3, **options).refits()
    for refit, frame in zip(refits.to_numpy()[:10], resampled_frames(data, model, Plan(kind, 10, 3)), strict=False):
        np.testing.assert_allclose(refit, quietly(lavpy.sem, model, frame, **options).coef(), atol=1e-4)


def test_bootstrap_estimator_corrects_parameters_and_definitions(democracy):
    ml, fit = lavpy.sem(MEDIATION, democracy), lavpy.sem(MEDIATION, democracy, estimator="bootstrap", seed=1)
    refits, product = fit.refits(), fit.parameter_estimates().iloc[-1]
    np.testing.assert_allclose(fit.coef(), 2 * ml.coef() - refits.mean())
    np.testing.assert_allclose(fit.vcov(), refits.cov())
    assert product.est == pytest.approx(2 * ml.coef().a * ml.coef().b - (refits.a * refits.b).mean())
    assert product.se == pytest.approx((refits.a * refits.b).std())
    assert product.ci_upper == pytest.approx(product.est + 1.959964 * product.se)


def test_jackknife_of_a_variance_is_the_unbiased_variance(democracy):
    fit = lavpy.sem("y1 ~~ y1; y1 ~ 1", democracy, estimator="jackknife")
    assert fit.coef().tolist() == pytest.approx([democracy.y1.var(), democracy.y1.mean()])
    assert fit.parameter_table().se[1] == pytest.approx(democracy.y1.sem())


@pytest.mark.parametrize(("kind", "scipys"), [("perc", "percentile"), ("basic", "basic"), ("bca", "BCa")])
def test_intervals_agree_with_scipy_on_the_same_draws(democracy, kind, scipys):
    fit = lavpy.sem("y2 ~~ y2", democracy, se="bootstrap", bootstrap=5000, seed=1)
    earlier = type("Result", (), {"bootstrap_distribution": fit.refits().to_numpy()[:, 0]})
    want = stats.bootstrap([democracy.y2], np.var, n_resamples=0, bootstrap_result=earlier, method=scipys)
    row = fit.parameter_estimates(boot_ci_type=kind).iloc[0]
    # SciPy interpolates between the draws slightly differently.
    assert [row.ci_lower, row.ci_upper] == pytest.approx(want.confidence_interval, abs=0.02 * row.se)


def test_studentized_and_normal_intervals_of_a_mean(democracy):
    model, y = "y2 ~ 1", democracy.y2
    fit = lavpy.sem(model, democracy, se="boot", bootstrap=199, seed=1)
    frames = resampled_frames(democracy, model, Plan("bootstrap", 199, 1))
    pivots = np.sort([(frame.y2.mean() - y.mean()) / frame.y2.sem() for frame in frames])
    studentized, normal = (fit.parameter_estimates(boot_ci_type=kind).iloc[0] for kind in ("studentized", "normal"))
    assert [studentized.ci_lower, studentized.ci_upper] == pytest.approx(y.mean() - y.sem() * pivots[[194, 4]])
    assert (normal.ci_lower + normal.ci_upper) / 2 == pytest.approx(2 * y.mean() - fit.refits()["y2~1"].mean())


def test_standardized_estimates_are_bootstrapped(democracy):
    fit = lavpy.sem("y1 ~~ y5", democracy, se="bootstrap", bootstrap=99, seed=1)
    refits, row = fit.refits(), fit.standardized_solution().iloc[0]
    correlations = refits["y1~~y5"] / np.sqrt(refits["y1~~y1"] * refits["y5~~y5"])
    assert row.se == pytest.approx(correlations.std())
    assert row.ci_lower == pytest.approx(np.sort(correlations)[1:3].mean())
    assert fit.standardized_solution().se[1] == 0


def test_bollen_stine_is_near_the_chi_square_test_for_normal_data():
    data = lavpy.simulate_data("f =~ 1*a + 1*b + 1*c; f ~ 0.5*x; a ~ 0.05*x", 2000, seed=2)
    fit = lavpy.sem("f =~ a + b + c; f ~ x", data, test="bollen.stine", seed=1, meanstructure=True)
    measures = fit.fit_measures()
    assert 0.02 < measures.pvalue < 0.98
    assert measures.pvalue_bollen_stine == pytest.approx(measures.pvalue, abs=0.05)
    assert "P-value (Bollen-Stine bootstrap)" in str(fit.summary())


def test_failed_refits_are_counted_and_reported():
    with pytest.warns(lavpy.LavpyWarning) as caught:
        fit = lavpy.sem(TWO_FACTORS, two_factor_data(15, 0), se="bootstrap", bootstrap=200, seed=1)
    failed = fit.refits().isna().any(axis=1).sum()
    assert failed > 0
    assert f"{failed} of the 200 bootstrap refits failed" in str(caught[-1].message)
    assert f"successful bootstrap draws {200 - failed}" in " ".join(str(fit.summary()).split())


def test_one_failed_refit_leaves_no_jackknife_estimate(democracy):
    with pytest.warns(lavpy.LavpyWarning, match="1 of the 75 jackknife refits failed"):
        fit = lavpy.sem("y1 ~ x1 + first", democracy.assign(first=democracy.index == 0), estimator="jackknife")
    assert not fit.converged


def test_a_seed_fixes_the_draws_whatever_the_batches_and_a_pickle_keeps_them(hs, monkeypatch):
    fit = lavpy.cfa(THREE_FACTORS, hs, se="bootstrap", bootstrap=30, seed=7)
    for module in ("estimators.resampling.plans", "kinds.continuous.stack"):
        monkeypatch.setattr(f"lavpy.{module}.MOST_ENTRIES", 1500)
    assert_frame_equal(fit.update().refits(), fit.refits())
    unseeded = fit.update(seed=None)
    assert not unseeded.refits().equals(fit.update(seed=None).refits())
    intervals = (f.parameter_estimates(boot_ci_type="stud") for f in (unseeded, pickle.loads(pickle.dumps(unseeded))))
    assert_frame_equal(*intervals)


def test_memory_does_not_grow_with_resamples_times_cases():
    data = lavpy.simulate_data("y ~ 0.5*x", 20_000, seed=1)
    tracemalloc.start()
    lavpy.sem("y ~ x", data, se="bootstrap", bootstrap=1000, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 1000 / 3


@pytest.mark.parametrize("plan", [Plan("bootstrap", 20, 1), Plan("jackknife")])
def test_the_shared_first_step_solves_a_balanced_growth_model(plan):
    waves = range(4)
    model = f"i =~ {'+'.join(f'1*d{t}' for t in waves)}; s =~ {'+'.join(f'{t}*d{t}' for t in waves)}; i + s ~ 1\n"
    problem = problem_of(model + "\n".join(f"d{t} ~~ e*d{t}; d{t} ~ 0" for t in waves), lavpy.datasets.sleepstudy())
    ml = best_fit(problem).theta
    per_case = problem.likelihood.at(ml).expected_information[0] / problem.sample.n
    resampled = first_resamples(problem, plan).likelihood
    step = shared_first_step(resampled, ml, per_case, problem.space).step
    assert np.abs(step).max(axis=1).min() > 1
    np.testing.assert_allclose(resampled.at(ml + step).score, 0, atol=1e-8)


def test_a_rejected_first_step_does_not_end_the_search(democracy):
    problem = problem_of("y1 ~ x1", democracy)
    ml = best_fit(problem).theta
    start = ml[None] * (1 + 1e-4)
    point = problem.likelihood.at(start)
    overshoot = Direction(point.log_likelihood, point.score, 5 * (ml - start))
    optimum = problem.climb(problem.likelihood, start, Settings(near=True, first_step=overshoot))
    assert optimum.definite[0]
    np.testing.assert_allclose(optimum.theta[0], ml)


@pytest.mark.parametrize("options", [{"se": "bootstrap"}, {"test": "bollen.stine"}])
def test_a_model_without_free_parameters_can_be_resampled(democracy, options):
    fit = lavpy.lavaan("x1 ~~ 1*x1; x2 ~~ 2*x2", democracy, bootstrap=5, seed=1, **options)
    assert fit.parameter_estimates().est.tolist() == [1, 2]


@pytest.mark.parametrize("estimator", ["ML", "eRBM", "iRBM"])
def test_a_resample_in_which_a_predictor_is_constant_counts_as_failed(estimator):
    data = two_factor_data(30, 1).assign(arm=[1] + [0] * 29)
    refits = quietly(lavpy.sem, "y1 ~ arm + y2", data, estimator=estimator, se="jackknife")._solution.error_refits
    assert np.isnan(refits.thetas[0]).all()
    assert refits.n_failed == 1


@pytest.mark.parametrize(("seed", "draw"), [(3, 5), (4, 12)])
def test_a_slow_least_squares_refit_keeps_the_best_optimum_of_its_starts(seed, draw):
    """The slow search leads to the better optimum in the first case, and the next start in the second."""
    data = lavpy.simulate_data("m ~ .4*x + .3*z; k ~ .3*x + .4*m; y ~ .4*m + .3*k + .3*z", 26, seed=seed)
    model = "m ~ x + z; k ~ x + m; y ~ m + k"
    refits = quietly(lavpy.sem, model, data, estimator="WLS", se="bootstrap", bootstrap=40, seed=3).refits()
    problem = problem_of(model, list(resampled_frames(data, model, Plan("bootstrap", 40, 3)))[draw], estimator="WLS")
    starts = problem.model.start + np.random.default_rng(0).normal(size=(100, len(problem.model.start)))
    best = problem.climb(problem.surface, starts).value.max()
    assert problem.surface.at(refits.to_numpy()[[draw]]).log_likelihood[0] == pytest.approx(best, abs=1e-4)


def test_draws_that_equal_the_estimate_count_half_in_the_bias_correction():
    items = two_factor_data(40, 1)[["y1", "y2", "y3", "y4"]].gt(0).astype(int)
    fit = quietly(lavpy.cfa, "f =~ y1 + y2 + y3", items, ordered=True, se="bootstrap", bootstrap=99, seed=1)
    table = fit.parameter_estimates(boot_ci_type="bca.simple").query("op == '|'")
    for row in table.itertuples():
        draws = fit.refits()[f"{row.lhs}|t1"].dropna()
        zeros, own_zeros = np.round(40 * stats.norm.cdf(draws)), (items[row.lhs] == 0).sum()
        bias = stats.norm.ppf((zeros < own_zeros).mean() + (zeros == own_zeros).mean() / 2)
        tails = stats.norm.cdf(2 * bias + stats.norm.ppf([0.025, 0.975]))
        assert [row.ci_lower, row.ci_upper] == pytest.approx(np.quantile(draws, tails, method="weibull"))

"""A batch of samples gets the estimates that each gets alone."""

import numpy as np
import pytest

from lavpy.estimators.corrections.correction import Tuning
from lavpy.estimators.corrections.registry import CORRECTIONS
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problems import Problems
from lavpy.estimators.resampling.plans import Plan
from lavpy.estimators.resampling.pools import uncorrected_refits
from lavpy.estimators.search import best_fit
from lavpy.estimators.starts import scattered_starts
from lavpy.numerics import casewise
from lavpy.numerics.newton import Settings
from tests.conformance.references import load
from tests.models import TWO_FACTORS, problem_of, two_factor_data

SURVEY = "f =~ a1 + c(p, p)*a2 + c(q, q)*a3 + a4; f ~ dose"
DESIGN = {"group": "female", "missing": "fiml", "cluster": "team", "sampling_weights": "weight", "fixed_x": False}


def assert_together_as_alone(problem, name, plan, tuning):
    start = best_fit(problem).theta[None]
    _, (problems, *_), thetas = next(uncorrected_refits(Problems.of_one(problem), start, [plan], needs_cases=True))
    firsts = [
        Estimate(problem.model.start, 0, "Newton", "Failed.") if np.isnan(theta).any() else Estimate(theta, 0, "Newton")
        for theta in thetas
    ]
    together = CORRECTIONS[name].correct(problems, firsts, tuning)
    for member, (first, shared) in enumerate(zip(firsts, together, strict=True)):
        alone = CORRECTIONS[name].apply(problems.member(member), first, tuning)
        assert shared.converged == alone.converged
        if alone.converged:
            np.testing.assert_allclose(shared.theta, alone.theta, rtol=1e-5, atol=1e-6)
        if alone.vcov is not None:
            np.testing.assert_allclose(shared.vcov, alone.vcov, rtol=1e-4, atol=1e-8)
    return together


@pytest.mark.parametrize("name", ["eRBM", "iRBM"])
@pytest.mark.parametrize(
    ("model", "options"),
    [(SURVEY + "; p + q == 5", DESIGN), (SURVEY, {"group": "female", "fixed_x": True})],
    ids=["complex", "fixed covariates"],
)
def test_resamples_of_any_design(name, model, options, monkeypatch):
    monkeypatch.setattr(casewise, "_CHUNK_ENTRIES", 2**12)
    problem = problem_of(model, load("survey_missing"), **options)
    together = assert_together_as_alone(problem, name, Plan("bootstrap", 3, 1), Tuning())
    assert all(estimate.converged for estimate in together)


@pytest.mark.parametrize(("name", "penalty"), [("eRBM", None), ("iRBM", None), ("iRBM", "boundary")])
def test_members_that_fail_or_need_further_starts_leave_the_others_alone(name, penalty):
    problem = problem_of(TWO_FACTORS, two_factor_data(15, seed=1), bounds="standard")
    together = assert_together_as_alone(problem, name, Plan("bootstrap", 12, 1), Tuning(penalty))
    n_converged = sum(estimate.converged for estimate in together)
    assert 0 < n_converged < 12 if name == "eRBM" else n_converged >= 11


@pytest.mark.parametrize("name", ["REML", "Ozenne"])
@pytest.mark.parametrize("means", [False, True])
def test_corrections_for_the_means(name, means, hs):
    problem = problem_of("x1 ~ x2 + x3; x4 ~ x2; x1 ~~ x4", hs.head(8 + 4 * means), meanstructure=means)
    together = assert_together_as_alone(problem, name, Plan("jackknife"), Tuning())
    assert all(estimate.converged for estimate in together)


def test_a_long_batch_in_parts_takes_the_same_courses():
    problem = problem_of(TWO_FACTORS, two_factor_data(15, seed=1), bounds="standard", meanstructure=True)
    starts = np.concatenate(list(scattered_starts(Problems.of_one(problem), 20)))
    whole, parts = (
        problem.climb(problem.surface, starts, Settings(max_evaluations=16, capacity=size)) for size in (None, 8)
    )
    assert 0 < whole.converged.sum() < 20
    assert parts.iterations.tolist() == whole.iterations.tolist()
    assert parts.converged.tolist() == whole.converged.tolist()
    np.testing.assert_allclose(parts.theta, whole.theta, atol=1e-6)

"""Bias reduction and resampling with groups, missing data, clusters, weights and constraints."""

import numdifftools
import numpy as np
import pandas as pd
import pytest

import lavpy
from lavpy.estimators.resampling.plans import Plan
from lavpy.numerics.casewise import casewise_scores
from lavpy.numerics.penalty import bias_penalty
from tests.conformance.references import load
from tests.models import first_resamples, problem_of, quietly
from tests.numerics.points import near_maximum

MODEL = "f =~ a1 + c(p, p)*a2 + c(q, q)*a3 + a4; f ~ dose"
DESIGN = {"group": "female", "missing": "fiml", "cluster": "team", "sampling_weights": "weight"}


@pytest.mark.parametrize("design", [*({name: DESIGN[name]} for name in DESIGN), DESIGN], ids=[*DESIGN, "all"])
def test_penalty_and_its_gradient_under_a_constraint(design):
    problem = problem_of(MODEL + "; p + q == 5", load("survey_missing"), **{"group": "female"} | design)
    at, theta = problem.likelihood.at, near_maximum(problem)
    basis, penalty = problem.model.equality_basis(theta), bias_penalty(at(theta), problem.model.equality_basis(theta))

    def derivative(function):
        return np.squeeze(numdifftools.Jacobian(function, step=1e-5)(theta))

    information, scores = -derivative(lambda t: at(t).score[0]), casewise_scores(at(theta))
    np.testing.assert_allclose(scores.sum(axis=0), derivative(lambda t: at(t).log_likelihood), atol=1e-5)
    if "cluster" in design:
        clusters = [1000 * g + group.cases.clusters for g, group in enumerate(problem.sample.groups)]
        scores = pd.DataFrame(scores).groupby(np.concatenate(clusters)).sum().to_numpy()
    reduced = scores @ basis
    assert penalty.value[0] == pytest.approx(
        -np.trace(np.linalg.solve(basis.T @ information @ basis, reduced.T @ reduced)) / 2
    )
    np.testing.assert_allclose(penalty.gradient[0], derivative(lambda t: bias_penalty(at(t), basis).value), atol=1e-6)


def with_gaps(data, random):
    return data.assign(y=data.y.mask(random.random(len(data)) < 0.25))


def with_clusters(data, random):
    return data.assign(y=np.sqrt(0.5) * (data.y + np.repeat(random.standard_normal(8), 3)))


@pytest.mark.parametrize(
    ("prepare", "model", "options"),
    [
        (None, "y ~~ c(v, v)*y", {"group": "half"}),
        (with_gaps, "y ~~ v*y + z", {"missing": "fiml"}),
        (with_clusters, "y ~~ v*y", {"cluster": "unit"}),
        (None, "y ~~ v*y; z ~~ w*z; v + w == 2*v", {"meanstructure": True}),
    ],
    ids=["groups", "fiml", "clusters", "constraint"],
)
def test_the_bias_of_a_variance_falls(prepare, model, options):
    """The variance is 1. Subtracting y's mean square about its true mean, which is unbiased, removes most noise."""
    random, errors = np.random.default_rng(1), []
    for _ in range(60):
        data = pd.DataFrame(random.standard_normal((24, 2)), columns=["y", "z"])
        data = (prepare(data, random) if prepare else data).assign(half=np.arange(24) % 2, unit=np.arange(24) // 3)
        unbiased = np.nanmean(data[["y", "z"] if "w" in model else "y"] ** 2)
        errors.append(
            [
                quietly(lavpy.sem, model, data, estimator=e, **options).coef()["v"] - unbiased
                for e in ("ML", "eRBM", "iRBM")
            ]
        )
    ml, explicit, implicit = np.mean(errors, axis=0)
    assert ml < -0.025
    assert max(abs(explicit), abs(implicit)) < abs(ml) / 2


@pytest.mark.parametrize("kind", ["bootstrap", "jackknife"])
@pytest.mark.parametrize("estimator", ["ML", "eRBM"])
def test_resamples_keep_groups_and_whole_clusters(kind, estimator):
    data, options = (
        load("survey_missing"),
        {"group": "female", "missing": "fiml", "cluster": "team", "estimator": estimator},
    )
    refits = quietly(lavpy.sem, MODEL, data, se=kind, bootstrap=3, seed=1, **options).refits()
    problem = problem_of(MODEL, data, **options)
    sample, resample = problem.sample, first_resamples(problem, Plan(kind, 3, 1)).member(2).sample
    parts = [data.iloc[group.cases.positions].assign(unit=group.cases.clusters) for group in resample.groups]
    for part, group in zip(parts, sample.groups, strict=True):
        sizes = data.iloc[group.cases.positions].team.value_counts()
        assert part.unit.nunique() >= len(sizes) - (kind == "jackknife")
        assert all(len(members) == sizes[members.team.iloc[0]] for _, members in part.groupby("unit"))
    again = quietly(lavpy.sem, MODEL, pd.concat(parts), **options | {"cluster": "unit"})
    np.testing.assert_allclose(refits.iloc[2], again.coef(), atol=1e-4)


def test_jackknife_corrects_each_group_by_its_own_size(hs):
    fit = lavpy.sem("x1 ~~ x1", hs.iloc[140:], group="school", estimator="jackknife")
    assert fit.coef()[["x1~~x1", "x1~~x1.g2"]].tolist() == pytest.approx(
        hs.iloc[140:].groupby("school", sort=False).x1.var().tolist()
    )

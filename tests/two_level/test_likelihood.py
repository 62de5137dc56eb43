"""The coupled blocks against each cluster's whole normal distribution, and against numerical derivatives."""

import numdifftools
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import lavpy
from lavpy.numerics.penalty import bias_penalty
from lavpy.results.fit import solution_of
from tests.conformance.references import load
from tests.models import quietly

MODEL = "level: 1\nf =~ y1 + a*y2 + y3\nf ~ x\nlevel: 2\ng =~ y1 + a*y2\nw ~ g"
NAMES = ["y1", "y2", "y3", "x"]


def uneven():
    data = load("schools").query("school < 125").reset_index(drop=True)
    data = data[(data.school != 103) | ~data.school.duplicated()]  # a singleton
    return data.assign(x=data.x + 3)


def with_gaps():
    data, random = uneven(), np.random.default_rng(0)
    data[NAMES[:3]] = data[NAMES[:3]].mask(random.random((len(data), 3)) < 0.15)
    data.loc[data.school == 104, "y2"] = np.nan
    data.loc[data.school.isin([105, 106]), "w"] = np.nan
    return data


def pairs():
    """So many clusters of one size that they are condensed."""
    data = uneven().sort_values("school")
    return data.assign(school=data.school * 100 + data.groupby("school").cumcount() // 2)


@pytest.fixture(scope="module", params=[uneven, with_gaps, pairs])
def fitted(request):
    data = request.param()
    fit = quietly(lavpy.sem, MODEL, data, cluster="school", missing="fiml", fixed_x=False)
    solution = solution_of(fit)
    theta = solution.theta + 0.01 * solution.model.units * np.sin(np.arange(len(solution.theta)))
    return data, solution, theta


def whole_clusters(data, solution, theta):
    """Each cluster's values with their mean and covariance matrix."""
    first, second = (template.implied(theta[None]) for template in solution.model.templates)
    table = data[["school", "w", *NAMES]].to_numpy()
    for school in data.school.unique():
        own = table[table[:, 0] == school]
        n, values = len(own), np.append(own[:, 2:], own[0, 1])
        within = np.eye(4 * n + 1, 4 * n)
        between = np.vstack([np.tile(np.eye(4, 3) * [1, 1, 0], (n, 1)), [0, 0, 1]])
        mean = within @ np.tile(first.total_effects[0, :4, -1], n) + between @ second.total_effects[0, :3, -1]
        cov = within @ np.kron(np.eye(n), first.cov[0, :4, :4]) @ within.T + between @ second.cov[0, :3, :3] @ between.T
        seen = ~np.isnan(values)
        yield values[seen], mean[seen], cov[np.ix_(seen, seen)]


def test_the_likelihood_is_that_of_the_whole_clusters(fitted):
    want = sum(multivariate_normal.logpdf(*own) for own in whole_clusters(*fitted))
    assert fitted[1].problem.likelihood.at(fitted[2]).log_likelihood[0] == pytest.approx(want, abs=1e-8)


def slopes(function, theta):
    return numdifftools.Jacobian(function, step=1e-5)(theta).squeeze()


def test_score_and_observed_information(fitted):
    _, solution, theta = fitted
    at = solution.problem.likelihood.at
    assert at(theta).score[0] == pytest.approx(slopes(lambda t: at(t).log_likelihood, theta), abs=1e-5)
    assert at(theta).observed_information[0] == pytest.approx(-slopes(lambda t: at(t).score[0], theta), 1e-6, 1e-5)


def test_expected_information_and_each_clusters_score(fitted):
    data, solution, theta = fitted
    moved = [list(whole_clusters(data, solution, theta + step)) for step in 1e-7 * np.eye(len(theta))]
    information, scores = 0.0, []
    for number, (values, mean, cov) in enumerate(whole_clusters(data, solution, theta)):
        precision = np.linalg.inv(cov)
        means = np.array([own[number][1] - mean for own in moved]) / 1e-7
        covs = precision @ np.array([own[number][2] - cov for own in moved]) / 1e-7
        information += means @ precision @ means.T + np.einsum("aij,bji->ab", covs, covs) / 2
        weighted = precision @ (values - mean)
        scores.append(means @ weighted + ((values - mean) @ covs @ weighted - covs.trace(0, 1, 2)) / 2)
    point = solution.problem.likelihood.at(theta)
    assert point.expected_information[0] == pytest.approx(information, 1e-4, 1e-3)
    assert point.by_cluster[0].scores[0] @ solution.problem.likelihood.nestings[0].placement == pytest.approx(
        np.array(scores), abs=1e-4
    )


def test_the_gradient_of_the_bias_penalty(fitted):
    _, solution, theta = fitted
    at = solution.problem.likelihood.at
    want = slopes(lambda t: bias_penalty(at(t)).value, theta)
    assert bias_penalty(at(theta)).gradient[0] == pytest.approx(want, 1e-5, 1e-6)


def test_a_batch_gives_what_its_members_do(fitted):
    _, solution, theta = fitted
    batch, alone = (
        solution.problem.likelihood.at(np.array([solution.theta, theta])),
        solution.problem.likelihood.at(theta),
    )
    for name in ("log_likelihood", "score", "expected_information", "observed_information"):
        assert getattr(batch, name)[1] == pytest.approx(getattr(alone, name)[0], 1e-9, 1e-9)
    assert bias_penalty(batch).gradient[1] == pytest.approx(bias_penalty(alone).gradient[0], 1e-7, 1e-9)


def test_many_clusters_of_one_size_cost_no_more_than_a_few():
    (group,) = solution_of(quietly(lavpy.sem, MODEL, pairs(), cluster="school")).problem.sample.groups
    assert group.clustered.clusters.condensed.weights.size < group.cases.n_clusters / 4

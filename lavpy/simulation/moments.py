"""The population itself as a sample: its exact moments, in the form that an analysis is fitted to."""

from dataclasses import replace

import numpy as np

from lavpy.data.outline import outline_of
from lavpy.data.sample import Descriptives
from lavpy.errors import quietly
from lavpy.estimators.method import Method
from lavpy.estimators.problem import Problem
from lavpy.kinds.continuous.complete import CompleteGroup
from lavpy.kinds.ordinal.group import OrdinalGroup
from lavpy.kinds.sample import Sample
from lavpy.model.compiled import compile_model
from lavpy.populations.clusters import TwoLevels
from lavpy.populations.exact import exact_clusters
from lavpy.populations.population import Population
from lavpy.populations.products import moments_of
from lavpy.populations.subpopulation import Subpopulation
from lavpy.simulation.analysis import Analysis
from lavpy.simulation.sam import in_exact_steps

_CASES_FOR_WEIGHTS = 20_000
_MOST_SIZES = 24  # a longer list of cluster sizes is represented by this many of its quantiles


def population_problem(analysis: Analysis, population: Population) -> Problem:
    """The problem for the exact moments. An ordinal item gives those of its latent response, however it is analysed."""
    if analysis.items:
        return _ordinal_problem(analysis, population)
    if population.has_levels:
        return _clustered_problem(analysis, population)
    groups = []
    for number, group in enumerate(population.blocks):
        outline = outline_of(analysis.table, number)
        groups.append(CompleteGroup.of_moments(outline, *moments_of(group, outline.names), 10**6))
    sample = Sample(tuple(groups))
    problem = Problem(compile_model(analysis.table, sample.descriptives), sample)
    return problem if analysis.method.sam is None else in_exact_steps(problem, analysis.method.sam, population)


def _clustered_problem(analysis: Analysis, population: Population) -> Problem:
    """The problem for cases that have the exact moments. Cluster sizes matter only to a model that does not fit."""
    groups = [group for group in population.groups if isinstance(group, TwoLevels)]
    n_sizes = min(max(len(group.sizes) for group in groups), _MOST_SIZES)
    repeats, exact, data = len(population.names) + 1, [], []
    for group in groups:
        sizes = np.quantile(group.sizes, (np.arange(n_sizes) + 0.5) / n_sizes, method="inverted_cdf")
        resized = replace(group, sizes=(*sizes[:-1].tolist(), max(int(sizes[-1]), 2)))
        exact.append(resized)
        data.append(exact_clusters(resized, resized.clusters(repeats * sum(resized.sizes)), np.random.default_rng(0)))
    with quietly():
        design = replace(analysis.specification.design, wishart=False)
        plain = analysis.specified(bounds="none", design=design, method=Method(sam=analysis.method.sam))
        return plain.problem(Population(population.labels, tuple(exact)), data)


def _ordinal_problem(analysis: Analysis, population: Population) -> Problem:
    """The problem for the exact statistics. Its weights come from one large sample, and matter only under misfit."""
    sizes, random = [_CASES_FOR_WEIGHTS] * len(population.groups), np.random.default_rng(0)
    complete = population.incomplete(0.0)
    data = complete.draw(sizes, random)
    for values, group in zip(data, population.groups, strict=True):
        for name, cuts in group.thresholds.items():  # so that even the rarest category occurs
            values[: len(cuts) + 1, group.names.index(name)] = np.arange(len(cuts) + 1) + 1
    with quietly():
        drawn = analysis.problem(complete, data)
    groups, moments = [], []
    for drawn_group, group in zip(drawn.sample.groups, population.blocks, strict=True):
        assert isinstance(drawn_group, OrdinalGroup)
        groups.append(_with_exact_statistics(drawn_group, group))
        moments.append(Descriptives(*moments_of(group, drawn_group.names), drawn_group.n))
    sample = replace(drawn.sample, groups=tuple(groups))
    model = compile_model(drawn.model.table, sample.descriptives).with_covariates(moments)
    return Problem(model, sample, drawn.discrepancy)


def _with_exact_statistics(drawn: OrdinalGroup, group: Subpopulation) -> OrdinalGroup:
    layout, p = drawn.layout, len(drawn.layout.names)
    mean, cov = moments_of(group, [*layout.names, *layout.covariates])
    slopes = np.linalg.solve(cov[p:, p:], cov[p:, :p]).T
    intercepts, cov = mean[:p] - slopes @ mean[p:], cov[:p, :p] - slopes @ cov[p:, :p]
    is_continuous, places, exact = layout.is_continuous, layout.places, np.empty(layout.size)
    scales = np.where(is_continuous, 1.0, cov.diagonal() ** -0.5)
    items = np.flatnonzero(~is_continuous).tolist()
    cuts = [(group.thresholds[layout.names[i]] - intercepts[i]) * scales[i] for i in items]
    exact[places.thresholds], exact[places.slopes] = np.concatenate(cuts), slopes * scales[:, None]
    exact[places.intercepts], exact[places.variances] = intercepts[is_continuous], cov.diagonal()[is_continuous]
    exact[places.pairs] = (cov * np.outer(scales, scales))[layout.pairs]
    return replace(drawn, estimates=exact)

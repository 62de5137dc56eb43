"""`simulate_data`, and the population that model text or a fit stands for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lavpy.data.sample import Descriptives
from lavpy.errors import CombinationError, ModelError, OptionError
from lavpy.inference.rotated import as_rotated
from lavpy.options.values import flag, whole_number
from lavpy.populations.exact import draw_exactly
from lavpy.populations.missingness import MissingRate
from lavpy.populations.population import Population
from lavpy.populations.subpopulation import Shape
from lavpy.results.base_fit import results_of
from lavpy.results.fit import Fit, data_of, solution_of
from lavpy.results.pooled_fit import AnyFit, PooledFit, solutions_of
from lavpy.support.arrays import Floats
from lavpy.support.keywords import checks_keywords


class _Default(int):
    """Tells an argument that was left out from the same number passed in."""


_USUAL_N = _Default(500)


@checks_keywords
def simulate_data(
    model: str | AnyFit,
    n: int | Sequence[int] = _USUAL_N,
    *,
    n_clusters: int | Sequence[int] | None = None,
    cluster_size: int | Sequence[int] | None = None,
    seed: int | None = None,
    skewness: Shape = 0.0,
    kurtosis: Shape = 0.0,
    missing_rate: MissingRate = 0.0,
    empirical: bool = False,
) -> pd.DataFrame:
    """Draw cases from a population model.

    Parameters
    ----------
    model : str or Fit
        Model text with a value for each parameter (variances are 1 unless given), or a fit, whose estimates are used.
        Several groups come from `group:` blocks, `c(...)` values or the fit. Their labels go in the fit's grouping
        column, or else in "group". Thresholds, as in "y | -0.5*t1 + 0.5*t2", make an item ordinal.
    n : int or list
        The number of cases in each group, or a list with a number for each.
    n_clusters : int or list, optional
        In place of `n`, for a two-level population: the number of clusters in each group. Their numbers go in the fit's
        cluster column, or else in "cluster".
    cluster_size : int or list, optional
        The cases in each cluster, or a list of sizes that successive clusters take in turn. By default those of the
        fit's clusters, or else 10. With `n`, the last cluster holds the cases that are left.
    seed : int, optional
        The same seed gives the same data.
    skewness, kurtosis : float or dict
        Skewness and excess kurtosis of all factors and errors, or of those of the variables named.
    missing_rate : float or dict
        The probability that a value is missing, for all variables or for those named. A pair, as in
        {"y": (0.3, "x")}, makes it rise with another variable: y is then missing at random given x.
    empirical : bool
        Make each group's sample means and covariances (with the divisor n) exactly the population's.

    Examples
    --------
    >>> import lavpy
    >>> lavpy.simulate_data("f =~ 1*y1 + 0.7*y2 + 0.6*y3", n=50, seed=1, skewness=-2, kurtosis=6).shape
    (50, 3)
    """
    size = sample_size(None if n is _USUAL_N and n_clusters is not None else n, n_clusters)
    population = (
        with_clusters(population_of(model), cluster_size, size).shaped(skewness, kurtosis).incomplete(missing_rate)
    )
    random = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    n_groups = len(population.groups)
    sizes = size.numbers(1) if _is_list(size.value) else size.numbers(1) * n_groups
    if len(sizes) != n_groups:
        raise OptionError(
            f"{size.argument} must be one number, or one for each of the population's {n_groups} groups, "
            f"not {size.value!r}."
        )
    data = draw_exactly(population, sizes, random) if flag("empirical", empirical) else population.draw(sizes, random)
    return _as_frame(population, data, model.imputations[0] if isinstance(model, PooledFit) else model)


def _as_frame(population: Population, data: Sequence[Floats], source: str | Fit) -> pd.DataFrame:
    frame = pd.DataFrame(population.joined(data), columns=list(population.names))
    for name in population.n_thresholds:
        frame[name] = _item(frame[name], name, source)
    design: dict[str, Any] = {"cluster": population.cluster_numbers(data)} if population.has_levels else {}
    if len(data) > 1:
        design["group"] = np.repeat(population.labels, list(map(len, data)))
    for kind, labels in design.items():
        column = (source.inspect(kind) if isinstance(source, Fit) else None) or kind
        if column in frame:
            raise ModelError(f"The column '{column}' holds the {kind}s' labels, so no variable can have that name.")
        frame[column] = labels
    return frame


def _item(numbers: "pd.Series", name: str, model: str | Fit) -> Any:
    """An item drawn from a fit gets the categories that it had there, so that the same call fits it again."""
    if isinstance(model, Fit):
        categories: Any = solution_of(model).problem.sample.design.categories[name]
        item = pd.Categorical.from_codes(numbers.fillna(0).to_numpy(dtype=int) - 1, categories, ordered=True)
        if not pd.api.types.is_numeric_dtype(item.categories) or getattr(data_of(model)[name].dtype, "ordered", False):
            return item
        numbers = pd.Series(item).astype(float)
    return numbers.astype(int) if (numbers % 1 == 0).all() else numbers


def population_of(model: object) -> Population:
    if isinstance(model, str):
        return Population.from_text(model)
    if not isinstance(model, Fit | PooledFit):
        raise ModelError(f"A population must be model text or a fit, not {type(model).__name__}.")
    if not model.converged:
        raise ModelError("This fit did not converge, so it has no estimates to simulate from.")
    solutions = [as_rotated(solution) for solution in solutions_of(model)]
    theta = np.mean([solution.theta for solution in solutions], axis=0)
    labels = results_of(model).group_labels
    descriptives = (solution.problem.sample.descriptives for solution in solutions)
    moments = [_averaged(block) for block in zip(*descriptives, strict=True)]
    population = Population.from_estimates(solutions[0].model.with_covariates(moments), theta, labels, moments)
    if not population.has_levels:
        return population
    clusters = (group.cases.clusters for group in solutions[0].problem.sample.groups if group.cases)
    return population.with_cluster_sizes([np.bincount(numbers).tolist() for numbers in clusters if numbers is not None])


def _averaged(imputations: Sequence[Descriptives]) -> Descriptives:
    mean = np.mean([moments.mean for moments in imputations], axis=0)
    cov = np.mean([moments.cov for moments in imputations], axis=0)
    return Descriptives(mean, cov, imputations[0].n)


class SampleSize(NamedTuple):
    argument: str
    value: Any

    def numbers(self, least: int) -> list[int]:
        return _whole_numbers(self.argument, self.value, least)


def sample_size(n: object, n_clusters: object) -> SampleSize:
    if n is None and n_clusters is None:
        raise OptionError("A sample needs n, its number of cases, or for a two-level population n_clusters.")
    if n is not None and n_clusters is not None:
        raise CombinationError(
            "n cannot be combined with n_clusters. Give one of them, and the sizes with cluster_size."
        )
    return SampleSize("n", n) if n_clusters is None else SampleSize("n_clusters", n_clusters)


def with_clusters(population: Population, cluster_size: object, size: SampleSize) -> Population:
    counts_clusters = size.argument == "n_clusters"
    if not population.has_levels:
        if counts_clusters or cluster_size is not None:
            raise OptionError(
                "n_clusters and cluster_size need a two-level population. Write 'level: 1' and 'level: 2' blocks."
            )
        return population
    if cluster_size is not None:
        if max(sizes := _whole_numbers("cluster_size", cluster_size, 1), default=0) < 2:
            raise OptionError(f"cluster_size must give some clusters two or more cases, but is {cluster_size!r}.")
        population = population.with_cluster_sizes([sizes] * len(population.groups))
    return replace(population, counts_clusters=counts_clusters)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _whole_numbers(argument: str, value: Any, least: int) -> list[int]:
    return [whole_number(argument, number, least) for number in (value if _is_list(value) else [value])]

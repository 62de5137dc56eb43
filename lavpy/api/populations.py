"""`simulate_data`, and the population that model text or a fit stands for."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lavpy.api.nested_models import AnyFit, solutions_of
from lavpy.data.sample import Descriptives
from lavpy.errors import ModelError, OptionError
from lavpy.inference.rotated import as_rotated
from lavpy.options.values import flag, whole_number
from lavpy.results.estimates import results_of
from lavpy.results.fit import Fit, data_of, solution_of
from lavpy.results.pooled_fit import PooledFit
from lavpy.simulation.exact import draw_exactly
from lavpy.simulation.missingness import MissingRate
from lavpy.simulation.population import Population
from lavpy.simulation.subpopulation import Shape
from lavpy.support.keywords import checks_keywords


@checks_keywords
def simulate_data(
    model: str | AnyFit,
    n: int | Sequence[int] = 500,
    *,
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
    population = population_of(model).shaped(skewness, kurtosis).incomplete(missing_rate)
    random = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    n_groups = len(population.groups)
    sizes = sizes_of(n, 1) if _is_list(n) else sizes_of(n, 1) * n_groups
    if len(sizes) != n_groups:
        raise OptionError(f"n must be one number, or one for each of the population's {n_groups} groups, not {n!r}.")
    is_exact = flag("empirical", empirical)
    frame = population.frame(draw_exactly(population, sizes, random) if is_exact else population.draw(sizes, random))
    source = model.imputations[0] if isinstance(model, PooledFit) else model
    for name in population.n_thresholds:
        frame[name] = _item(frame[name], name, source)
    if n_groups > 1:
        column = (source.inspect("group") if isinstance(source, Fit) else None) or "group"
        if column in frame:
            raise ModelError(f"The column '{column}' holds the groups' labels, so no variable can have that name.")
        frame[column] = np.repeat(population.labels, sizes)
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
    theta, labels = np.mean([own.theta for own in solutions], axis=0), results_of(model).group_labels
    moments = [_averaged(block) for block in zip(*(own.problem.sample.descriptives for own in solutions), strict=True)]
    return Population.from_estimates(solutions[0].model.with_covariates(moments), theta, labels, moments)


def _averaged(imputations: Sequence[Descriptives]) -> Descriptives:
    mean, cov = np.mean([own.mean for own in imputations], axis=0), np.mean([own.cov for own in imputations], axis=0)
    return Descriptives(mean, cov, imputations[0].n)


def _is_list(n: object) -> bool:
    return isinstance(n, Iterable) and not isinstance(n, str)


def sizes_of(n: Any, least: int) -> list[int]:
    return [whole_number("n", size, least) for size in (n if _is_list(n) else [n])]

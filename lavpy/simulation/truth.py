"""The true values that a study's estimates aim at."""

import numpy as np

from lavpy.errors import ModelError, listing, warn
from lavpy.estimators.problem import Problem
from lavpy.estimators.search import best_fit
from lavpy.model.compiled import Model
from lavpy.model.reporting import reported_values
from lavpy.model.signs import aligned, oriented
from lavpy.numerics.constrained import violated
from lavpy.partable.table import Row, cell
from lavpy.populations.population import Population
from lavpy.populations.products import has_simulated_moments
from lavpy.simulation.analysis import Analysis
from lavpy.simulation.moments import population_problem
from lavpy.support.arrays import Floats

_PRECISION = 1e-5  # of a fit, in the parameters' units
_SIMULATED_PRECISION = 0.02  # of a fit to simulated moments


def true_values(analysis: Analysis, population: Population, example: Problem) -> Floats:
    """The population's values of the parameters; `example` is the problem for any data that show every category.

    If the model does not reproduce the population with these, they are those of its fit to the population's moments.
    """
    model, positions = example.model, analysis.positions_in(example)
    theta = np.array(list(map(population.value_of, model.free_rows)))
    needs_moments = analysis.method.sam or population.has_latent_products or population.n_thresholds
    if involves_products(analysis, population) and not needs_moments:
        return _as_written(analysis, population, model, theta)
    problem = example if analysis.items else population_problem(analysis, population)
    if not _can_check_moments(problem) or not _reproduces(problem, theta):
        theta = _closest(problem, population, oriented(model, theta))
    theta = oriented(model, theta)[None]
    return np.concatenate(
        [reported_values(problem.model, theta, kind)[0, places] for kind, places in positions.items()]
    )


def involves_products(analysis: Analysis, population: Population) -> bool:
    """Whether the model or the population has products. Only then can true values depend on skewness and kurtosis."""
    names = (name for roles in analysis.table.roles for name in (*roles.observed, *roles.products))
    return any(":" in name for name in names) or any(block.products for block in population.blocks)


def _as_written(analysis: Analysis, population: Population, model: Model, theta: Floats) -> Floats:
    """With products of observed variables, the true values are the population's own."""
    _check_with_products(model, population, theta)
    if analysis.standardized:
        warn("With products of observed variables, a study has no true values for the standardized estimates.")
    truth, positions = reported_values(model, oriented(model, theta)[None])[0], analysis.positions
    truth[np.flatnonzero(list(map(_is_moment_of_product, model.table.rows)))] = np.nan
    return np.append(truth[positions["raw"]], np.full(len(positions.get("std.all", ())), np.nan))


def _is_moment_of_product(row: Row) -> bool:
    return ":" in row.lhs or (row.op == "~~" and ":" in row.rhs)


def _breaks_constraints(model: Model, theta: Floats) -> bool:
    lower, upper = model.written_bounds
    if ((theta < lower) | (theta > upper)).any():
        return True
    return model.constraints is not None and bool(violated(model.constraints, theta[None]).any())


def _check_with_products(model: Model, population: Population, theta: Floats) -> None:
    """Compare the model with the population row by row. Refuse other constraints, and warn of omitted parameters."""
    rows = model.table.rows
    given = zip(rows, model.row_values(theta[None])[0], map(population.value_of, rows), strict=True)
    if _breaks_constraints(model, theta) or any(ours != theirs for row, ours, theirs in given if not row.exo):
        raise ModelError("With product terms, the model must fix and constrain its parameters as the population does.")
    cells = {(row.group, cell(row.lhs, row.op, row.rhs)) for row in rows}
    lacking = {
        key: None
        for number, group in enumerate(population.blocks, start=1)
        for key, value in group.values.items()
        if value and key[1] != "~1" and (number, key) not in cells
    }
    if lacking:
        warn(
            f"The model lacks the population's {listing(' '.join(key) for key in lacking)}. The true values are "
            "the population's, so the bias includes the effect of leaving that out."
        )


def _can_check_moments(problem: Problem) -> bool:
    """SAM sets scales in its own way, and the unrestricted moments of clusters are the end of an inexact search."""
    return problem.procedure is None and not problem.sample.kind.models_clusters


def _reproduces(problem: Problem, theta: Floats) -> bool:
    gaps = []
    for structure, group in zip(problem.structures, problem.sample.groups, strict=True):
        variance = group.statistics.variance(normal_theory=True)
        with np.errstate(all="ignore"):  # the values of another parameterization need not be valid in this one
            gaps.append((structure.at(theta)[0] - group.statistics.vector) / np.sqrt(group.count * variance.diagonal()))
    return bool((np.abs(np.concatenate(gaps)) < 1e-8).all()) and not _breaks_constraints(problem.model, theta)


def _closest(problem: Problem, population: Population, nominal: Floats) -> Floats:
    """The fit to the population's moments, or `nominal` where the fit only confirms it."""
    fitted, units = best_fit(problem), problem.model.units
    if not fitted.converged:
        raise ModelError(f"The model cannot be fitted to the population's own moments. {fitted.failure}")
    blocks = zip(population.blocks, problem.model.table.roles, strict=False)
    is_rough = any(has_simulated_moments(group, [*roles.observed, *roles.products]) for group, roles in blocks)
    theta = aligned(problem.model, fitted.theta, nominal)
    is_same = np.abs(theta - nominal) < (_SIMULATED_PRECISION if is_rough else _PRECISION) * units
    # SAM centres the factors whatever the text says, and no text gives the moments of a product.
    is_determined = [
        _is_moment_of_product(row) or (problem.procedure and row.op == "~1") for row in problem.model.free_rows
    ]
    estimates = np.where(np.abs(theta) < 1e-9 * units, 0.0, theta)
    can_confirm = is_rough or not _can_check_moments(problem)
    if can_confirm and (is_same | np.array(is_determined, dtype=bool)).all():
        return np.where(is_same, nominal, estimates)
    estimator = "SAM" if problem.procedure else problem.discrepancy.name
    warn(
        "The model differs from the population in its paths, scales or constraints, so the true values are taken to be "
        f"those of the model fitted to the population's moments, by {estimator}."
    )
    return estimates

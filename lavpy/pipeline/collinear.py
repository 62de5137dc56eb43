"""Covariates that are too nearly collinear for a correction to estimate their moments, as products with a year are."""

from dataclasses import replace

import numpy as np

from lavpy.data.sample import Descriptives
from lavpy.errors import listing, quietly, warn
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.specification import Specification
from lavpy.kinds.sample import Sample
from lavpy.numerics.rank import unidentified_parameters
from lavpy.options.resolve import resolve_options
from lavpy.partable.table import TableBlock
from lavpy.pipeline.problems import prepare
from lavpy.pipeline.request import Request

# Of the least eigenvalue of the covariates' correlations.
_SUSPECT, _HOPELESS = 5e-3, 2e-6


def estimated(
    request: Request, specification: Specification, problem: Problem
) -> tuple[Request, Specification, Problem, Estimate]:
    """The estimate as requested or, if collinear covariates defeat that, with `fixed_x=True`."""
    method, names = specification.method, _collinear_covariates(problem, _SUSPECT)
    if not (names and _collinear_covariates(problem, _HOPELESS)):
        found = estimate(problem, method)
        if not names or _is_sound(problem, found):
            return request, specification, problem, found
    message = (
        f"The covariates {listing(names)} are nearly collinear, as products of uncentred variables are. "
        f"So {method.estimator} takes the covariates' moments from the sample, as ML does (fixed_x=True)."
    )
    warn(message)
    request = replace(
        request, options=request.options | {"fixed_x": True}, file_warnings=(*request.file_warnings, message)
    )
    with quietly():
        options = resolve_options(request.function, request.options)
        problem, specification = prepare(request.model, request.data, options, request.options, request.seed)
    return request, specification, problem, estimate(problem, method)


def _is_sound(problem: Problem, found: Estimate) -> bool:
    if not found.converged:
        return False
    information = problem.at_estimate(found.theta, keep=True).expected_information
    basis = problem.model.equality_basis(found.theta)
    return not unidentified_parameters(information, problem.model.units, basis).any()


def _collinear_covariates(problem: Problem, limit: float) -> list[str]:
    """Those whose moments only a correction estimates, and which are so nearly dependent."""
    table, sample = problem.model.table, problem.sample
    pairs = zip(table.blocks, sample.descriptives, strict=True)
    found = list(dict.fromkeys(name for block, moments in pairs for name in _collinear(block, moments, limit)))
    return (
        found if found and _are_complete([name for roles in table.roles for name in roles.covariates], sample) else []
    )


def _are_complete(names: list[str], sample: Sample) -> bool:
    """Covariates with gaps cannot be fixed without dropping cases."""
    return all(group.missing_patterns()[1][:, np.isin(group.names, names)].all() for group in sample.groups)


def _collinear(block: TableBlock, moments: Descriptives, limit: float) -> list[str]:
    names = [row.lhs for row in block.rows if row.estimated_exo and row.is_variance]
    own = [block.roles.observed.index(name) for name in names]
    cov = moments.cov[np.ix_(own, own)]
    if len(names) < 2 or not (cov.diagonal() > 0).all():
        return []
    spreads, axes = np.linalg.eigh(cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal())))
    weights = np.linalg.norm(axes[:, spreads < limit], axis=1)
    return [name for name, weight in zip(names, weights, strict=True) if weight > 0.1]

"""What RBM does with variables that are too nearly collinear for it, as products with a year are.

The decisions follow from the data and not from a failed search, so they are quick, and nested models agree in them.
"""

from dataclasses import replace

import numpy as np

from lavpy.errors import listing, quietly, warn
from lavpy.estimators.collinearity import (
    TOO_COLLINEAR_FOR_SEARCH,
    TOO_COLLINEAR_FOR_STEP,
    centring_advice,
    collinear_among,
)
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.method import Method, estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.search import best_fit
from lavpy.estimators.specification import Specification
from lavpy.kinds.sample import Sample
from lavpy.numerics.rank import principal_axes
from lavpy.options.declared import FitOptions
from lavpy.pipeline.problems import prepare
from lavpy.pipeline.request import Request


def collinear_covariates(problem: Problem, method: Method) -> tuple[str, ...]:
    """The covariates whose moments the correction would estimate by default, but cannot."""
    table, sample, collinear = problem.model.table, problem.sample, list[str]()
    limit = TOO_COLLINEAR_FOR_SEARCH if method.is_maximum else TOO_COLLINEAR_FOR_STEP
    for block, moments in zip(table.blocks, sample.descriptives, strict=True):
        collinear += collinear_among({row.lhs for row in block.rows if row.estimated_exo}, block, moments, limit)
    if collinear and _are_complete([name for roles in table.roles for name in roles.covariates], sample):
        return tuple(dict.fromkeys(collinear))
    return ()


def _are_complete(names: list[str], sample: Sample) -> bool:
    """Whether no case lacks these variables. Covariates with gaps cannot be fixed without dropping cases."""
    return all(group.missing_patterns()[1][:, np.isin(group.names, names)].all() for group in sample.groups)


def with_fixed_covariates(request: Request, options: FitOptions) -> tuple[Problem, Specification]:
    """The request prepared again with fixed_x=True. Other warnings were given when it was first prepared."""
    with quietly():
        fixed = options | {"fixed_x": True}
        problem, specification = prepare(request.model, request.data, fixed, request.options, request.seed)
    warn(
        f"The covariates {listing(request.collinear_covariates)} are nearly collinear, as products of uncentred "
        f"variables are. So {specification.method.estimator} takes the covariates' moments from the sample, as ML "
        "does. To have them corrected too, centre the variables before they enter a product."
    )
    return problem, specification


def estimate_unless_hopeless(problem: Problem, method: Method) -> Estimate:
    """The estimate. If rounding hides iRBM's maximum, it fails at once instead of trying all its starts."""
    is_irbm = method.corrects_unconditionally and method.is_maximum
    if not (is_irbm and (advice := centring_advice(problem))):
        return estimate(problem, method)
    first = best_fit(problem)
    return replace(first, failure=advice) if _is_ill_conditioned(problem, first) else estimate(problem, method, first)


def _is_ill_conditioned(problem: Problem, first: Estimate) -> bool:
    """Whether the information is nearly singular. Collinearity that the model explains by paths does no harm."""
    information = problem.at_estimate(first.theta).expected_information[0]
    if (basis := problem.model.equality_basis(first.theta)) is not None:
        information = basis.T @ information @ basis
    return not principal_axes(information, TOO_COLLINEAR_FOR_SEARCH**2).is_informative.all()

"""Advice that several messages give. It names only options that the problem at hand accepts, and that suit it."""

from lavpy.estimators.collinearity import centring_advice
from lavpy.estimators.problem import Problem
from lavpy.model.bounds import bounds_all_variances


def suitable_bounds(problem: Problem) -> str:
    """The `bounds` option to suggest for an improper or divergent solution, or "" if it is set or unsuitable."""
    model, table = problem.model, problem.model.table
    # A step of SAM has variances of its own, which no option bounds.
    are_bounded = bounds_all_variances(model.bounds_option) or (model.lower[model.is_variance] > -float("inf")).all()
    if are_bounded or not problem.sample.kind.has_normal_theory:
        return ""
    loadings = [row for row in table.rows if row.op == "=~"]
    with_free = {(row.lhs, row.block) for row in loadings if row.free}
    # The standard bounds cap a factor's variance at one indicator's, which a growth factor's may exceed.
    has_growth_factor = any((row.lhs, row.block) not in with_free for row in loadings)
    is_usual = not (has_growth_factor or table.constraints or table.has_composites or model.rotation)
    return "bounds='standard'" if is_usual else "bounds='adaptive'"


def takes_rbm(problem: Problem) -> bool:
    """Whether eRBM and iRBM, and so `small_sample=True`, can serve this model and these continuous data."""
    model, sample, constraints = problem.model, problem.sample, problem.model.constraints
    has_other_constraints = constraints is not None and not constraints.are_linear_equalities
    has_cases = all(group.cases is not None for group in sample.groups) and sample.design.missing != "pairwise"
    is_ml = problem.discrepancy.is_likelihood and problem.procedure is None and not sample.design.wishart
    suits_model = not has_other_constraints and not model.table.has_composites
    return is_ml and has_cases and suits_model and not centring_advice(problem)


def try_irbm(problem: Problem) -> str:
    """A sentence that suggests iRBM, or "" where iRBM would be refused or must fail."""
    bounds = suitable_bounds(problem)
    return f"Try estimator='iRBM'{f' with {bounds}' if bounds else ''}." if takes_rbm(problem) else ""

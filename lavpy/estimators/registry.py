"""The estimators by name. Each correction starts from the ML estimate."""

from dataclasses import replace
from functools import partial

from lavpy.estimators.estimate import Estimate, Problem
from lavpy.estimators.least_squares import LEAST_SQUARES
from lavpy.estimators.method import Method
from lavpy.estimators.ozenne import ozenne
from lavpy.estimators.rbm import explicit_rbm, implicit_rbm
from lavpy.estimators.refits import Correction, refit
from lavpy.estimators.reml import reml
from lavpy.estimators.resampling import resampling_correction
from lavpy.estimators.search import best_fit

CORRECTIONS: dict[str, Correction] = {"eRBM": explicit_rbm, "iRBM": implicit_rbm, "Ozenne": ozenne, "REML": reml}
BIAS_REDUCING = (*CORRECTIONS, "bootstrap", "jackknife")
ESTIMATORS = ("ML", *BIAS_REDUCING, *LEAST_SQUARES)


def correction_of(method: Method) -> Correction | None:
    """What turns the ML estimate of one sample into the estimate to be resampled, if anything."""
    if method.estimator == "iRBM":
        return partial(implicit_rbm, penalty=method.penalty)
    return CORRECTIONS.get(method.estimator)


def estimate(problem: Problem, method: Method, ml: Estimate | None = None) -> Estimate:
    """The estimate, with refits if its standard errors come from resampling. `ml` saves fitting ML again."""
    ml = ml or best_fit(problem)
    if method.is_resampling:
        return resampling_correction(problem, ml, method.plan(method.estimator))
    correction = correction_of(method)
    result = ml if correction is None else correction(problem, ml)
    if method.se in ("bootstrap", "jackknife") and result.converged:
        start = ml.theta if ml.converged else result.theta
        return replace(result, refits=refit(problem, start, method.plan(method.se), result.theta, correction))
    return result

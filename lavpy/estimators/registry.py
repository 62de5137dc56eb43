"""The estimators by name."""

from lavpy.estimators.estimate import Estimate, Problem
from lavpy.estimators.ml import maximum_likelihood
from lavpy.estimators.rbm import explicit_rbm, implicit_rbm

_CORRECTIONS = {"eRBM": explicit_rbm, "iRBM": implicit_rbm}
ESTIMATORS = ("ML", *_CORRECTIONS)


def estimate(problem: Problem, estimator: str) -> Estimate:
    ml = maximum_likelihood(problem)
    return ml if estimator == "ML" else _CORRECTIONS[estimator](problem, ml)

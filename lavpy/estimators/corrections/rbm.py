"""Reduced-bias M-estimation (Jamil, Rosseel, Kemp and Kosmidis 2026, Structural Equation Modeling 33, 376-392)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from lavpy.errors import listing, sentences
from lavpy.estimators.centring import at_centre
from lavpy.estimators.corrections.correction import Correction, Tuning, nothing_to_correct
from lavpy.estimators.corrections.penalties import Cost, plug_in
from lavpy.estimators.discrepancies import BiasDerivatives
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.problem import Problem
from lavpy.estimators.starts import scattered_starts
from lavpy.model.compiled import Model
from lavpy.model.signs import orient_factors
from lavpy.numerics.constrained import penalized_to_hold
from lavpy.numerics.definite import find_definite
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.newton import Point
from lavpy.numerics.quasi_newton import Probe, ascend
from lavpy.numerics.rank import unidentified_parameters
from lavpy.support.arrays import Floats

_RESTARTS = 12


def _derivatives(problem: Problem) -> BiasDerivatives:
    assert problem.discrepancy.derivatives is not None
    return problem.discrepancy.derivatives


def _explicit(problem: Problem, ml: Estimate, tuning: Tuning) -> Estimate:
    """One step from the ML estimate: θ + j⁻¹ ∇P. It is not clipped to the bounds."""
    if not ml.converged:
        return nothing_to_correct(problem, ml, "eRBM")
    point, basis = problem.surface.at(ml.theta), problem.model.equality_basis(ml.theta)
    penalty = _derivatives(problem).penalty(point, basis)
    if np.isnan(penalty.value[0]) or not _is_identified(problem, point, basis):
        return replace(
            ml,
            failure="eRBM is undefined here, and the values shown are the uncorrected ML estimates: at these the "
            f"Hessian is singular or indefinite, mainly in {listing(_flattest(problem, ml.theta))}. "
            "Try estimator='iRBM', which does not need the ML estimate.",
        )
    return replace(ml, theta=ml.theta + penalty.inverse_information[0] @ penalty.gradient[0])


def _implicit(problem: Problem, ml: Estimate, tuning: Tuning) -> Estimate:
    """The maximum of ℓ + P − penalty/n inside the bounds, from the first start that leads to one."""
    if not len(ml.theta):
        return ml
    model, penalty, iterations, best = problem.model, tuning.penalty, ml.iterations, None
    basis, restrain = (
        model.equality_basis(ml.theta),
        partial(penalized_to_hold, constraints=model.constraints, n=problem.sample.n),
    )
    objective = restrain(partial(_penalized, problem, basis, None if penalty is None else plug_in(penalty, model)))
    box, gradient = problem.space.box, _derivatives(problem).information_gradient
    make_definite = partial(
        find_definite, problem.surface, gradient, space=problem.space, basis=basis, restrain=restrain
    )
    # A plug-in penalty may be infinite on a bound.
    margin = 0.0 if penalty is None else 1e-3 * np.minimum(model.units, model.upper - model.lower)
    for start in _starts(problem, ml, make_definite):
        ascent = ascend(objective, np.clip(start, model.lower + margin, model.upper - margin), box, model.units)
        if ascent is None:
            continue
        iterations += ascent.iterations
        if ascent.converged and _is_identified(problem, problem.surface.at(ascent.theta), basis):
            return Estimate(orient_factors(model, ascent.theta), iterations, "BFGS")
        best = ascent if best is None or ascent.value > best.value else best
    theta = ml.theta if best is None else best.theta
    failure = sentences(
        "iRBM found no maximum of the penalized likelihood, so the values shown are not estimates.",
        "The penalty needs a positive definite Hessian, and no start with one was found." if best is None else "",
        "The plug-in penalty must be finite there too." if best is None and penalty is not None else "",
        f"The data say least about {listing(_flattest(problem, theta))}.",
        "Check that the model is identified, and simplify it or try bounds='standard'.",
    )
    return Estimate(theta, iterations, "BFGS", failure)


def _is_identified(problem: Problem, point: Point, basis: Floats | None) -> bool:
    """Rounding can leave an unidentified model's Hessian just positive definite, so that P seems to exist."""
    return not unidentified_parameters(point.expected_information[0], problem.model.units, basis).any()


def _penalized(
    problem: Problem, basis: Floats | None, plugged: Callable[[Floats], Cost] | None, theta: Floats
) -> Probe | None:
    point = problem.surface.at(theta)
    penalty = _derivatives(problem).penalty(point, basis) if np.isfinite(point.log_likelihood[0]) else None
    if penalty is None or np.isnan(penalty.value[0]):
        return None
    value, gradient = point.log_likelihood[0] + penalty.value[0], point.score[0] + penalty.gradient[0]
    if plugged is None:
        return Probe(value, gradient, point.observed_information[0])
    cost, n = plugged(theta), problem.sample.n
    if not np.isfinite(cost.value):
        return None
    return Probe(
        value - cost.value / n,
        gradient - cost.gradient / n,
        point.observed_information[0] + np.diag(cost.curvature / n),
    )


def _starts(problem: Problem, ml: Estimate, make_definite: Callable[[Floats], Floats | None]) -> Iterator[Floats]:
    """P exists only where the Hessian is positive definite, so other points are first moved there."""
    model = problem.model
    if ml.converged:
        yield ml.theta
    origins = [ml.theta, model.start] if ml.converged else [model.start]
    for group in (origins, scattered_starts(problem, _RESTARTS if len(model.start) <= 200 else 1)):
        for origin in group:
            if (start := make_definite(origin)) is not None:
                yield start


def _flattest(problem: Problem, theta: Floats) -> list[str]:
    """The parameters along which the log-likelihood curves downwards least."""
    point = problem.surface.at(theta)
    scale = np.sqrt(point.expected_information[0].diagonal()) + 1e-8 / problem.model.units
    scaled = np.nan_to_num(point.observed_information[0] / scale / scale[:, None])
    direction = np.abs(eigh(scaled, subset_by_index=(0, 0))[1][:, 0])
    return problem.names(direction >= direction.max() / 2)


def _centred_if_asked(correct: Callable[..., Estimate], problem: Problem, ml: Estimate, tuning: Tuning) -> Estimate:
    step = partial(correct, tuning=tuning)
    return at_centre(step, problem, ml) if tuning.small_sample else step(problem, ml)


def _displaced_means(name: str, problem: Problem, estimate: Estimate, tuning: Tuning) -> Iterator[str]:
    """Correcting intercepts, loadings and slopes separately displaces means that are products of them."""
    if tuning.small_sample or not problem.model.is_intercept.any():
        return
    point = problem.likelihood.at(estimate.theta)
    vcov = invert_within(point.expected_information[0], problem.model.equality_basis(estimate.theta))[0]
    if sum(block.mean_nonlinearity(vcov) for block in point.blocks) > 0.5**2:
        yield (
            f"A predictor's mean is far from zero, which distorts {name} in this model: the "
            "intercepts then depend on products of estimates. Centre the predictors, or pass small_sample=True."
        )


def _notes(model: Model) -> Iterator[str]:
    if not model.table.has_means:
        yield "meanstructure=True also corrects the variances for the estimated means."


EXPLICIT = Correction(
    "eRBM",
    partial(_centred_if_asked, _explicit),
    "bias derivatives",
    "robust.huber.white",
    ("other constraints",),
    is_unconditional=True,
    cautions=partial(_displaced_means, "eRBM"),
    notes=_notes,
)
IMPLICIT = replace(
    EXPLICIT,
    name="iRBM",
    apply=partial(_centred_if_asked, _implicit),
    is_maximum=True,
    takes_penalty=True,
    cautions=partial(_displaced_means, "iRBM"),
)

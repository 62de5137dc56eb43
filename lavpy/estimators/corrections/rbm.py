"""Reduced-bias M-estimation (Jamil, Rosseel, Kemp and Kosmidis 2026, Structural Equation Modeling 33, 376-392)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from lavpy.errors import listing, sentences
from lavpy.estimators.advice import suitable_bounds
from lavpy.estimators.centring import at_centre
from lavpy.estimators.corrections.correction import Correct, Correction, Tuning, where_converged
from lavpy.estimators.discrepancies import BiasDerivatives
from lavpy.estimators.estimate import Estimate
from lavpy.estimators.penalties import PenaltyChoice, plug_in
from lavpy.estimators.problem import Problem
from lavpy.estimators.problems import Problems
from lavpy.estimators.starts import scattered_starts
from lavpy.model.compiled import Model
from lavpy.model.signs import aligned
from lavpy.numerics.constrained import held_to_equalities
from lavpy.numerics.definite import find_definite
from lavpy.numerics.linalg import invert_within
from lavpy.numerics.newton import Point, Surface
from lavpy.numerics.penalized import Cost, Penalized
from lavpy.numerics.quasi_newton import Ascent, ascend, objective_of
from lavpy.numerics.rank import unidentified_parameters
from lavpy.support.arrays import Flags, Floats, Indices

_RESTARTS = 12


def _derivatives(problem: Problem) -> BiasDerivatives:
    assert problem.discrepancy.derivatives is not None
    return problem.discrepancy.derivatives


def _explicit(problems: Problems, ml: list[Estimate], tuning: Tuning) -> list[Estimate]:
    """One step from the ML estimate: θ + j⁻¹ ∇P. It is not clipped to the bounds."""
    representative, thetas = problems.representative, np.array([first.theta for first in ml])
    point, basis = problems.at_estimates(thetas), representative.model.equality_basis(thetas[0])
    penalty = _derivatives(representative).penalty(point, basis)
    is_defined = np.isfinite(penalty.value) & _are_identified(problems, point, basis)
    corrected = thetas + (penalty.inverse_information @ penalty.gradient[..., None])[..., 0]
    return [
        replace(first, theta=corrected[i]) if is_defined[i] else replace(first, failure=_undefined(problems, point, i))
        for i, first in enumerate(ml)
    ]


def _undefined(problems: Problems, point: Point, member: int) -> str:
    return (
        "eRBM is undefined here, and the values shown are the uncorrected ML estimates: at these the "
        f"Hessian is singular or indefinite, mainly in {listing(_flattest(problems, point, member))}. "
        "Try estimator='iRBM', which does not need the ML estimate."
    )


def _implicit(problems: Problems, ml: list[Estimate], tuning: Tuning) -> list[Estimate]:
    """The maximum of ℓ + P − penalty/n inside the bounds, from the first start that leads to one."""
    thetas, model = np.array([first.theta for first in ml]), problems.representative.model
    if not thetas.size:
        return ml
    basis = model.equality_basis(thetas[0])
    best, iterations = np.full(len(ml), -np.inf), np.array([first.iterations for first in ml])
    waiting = np.ones(len(ml), dtype=bool)
    for members, starts in _starts(problems, ml, waiting, basis):
        ascent = _ascend_from(starts, problems.take(members), basis, tuning.penalty)
        iterations[members] += ascent.iterations
        if len(converged := np.flatnonzero(ascent.converged)):
            at_maxima = problems.take(members[converged])
            point = at_maxima.at_estimates(ascent.theta[converged])
            waiting[members[converged]] = ~_are_identified(at_maxima, point, basis)
        kept = ~waiting[members] | (ascent.value > best[members])
        thetas[members[kept]], best[members[kept]] = ascent.theta[kept], ascent.value[kept]
        if not waiting.any():
            break
    # The estimate is compared with the ML one, so its factors must point the same way.
    references = np.array([first.theta if first.converged else np.zeros(len(first.theta)) for first in ml])
    turned = aligned(model, problems.oriented(thetas), references, problems.space.units)
    estimates = [Estimate(theta, count, "BFGS") for theta, count in zip(turned, iterations.tolist(), strict=True)]
    if len(failed := np.flatnonzero(waiting)):
        problems = problems.take(failed)
        at_failures = problems.surface.at(thetas[failed])
        for position, i in enumerate(failed):
            failure = _no_maximum(problems, at_failures, position, best[i] > -np.inf, tuning.penalty is not None)
            estimates[i] = replace(estimates[i], theta=thetas[i], failure=failure)
    return estimates


def _no_maximum(problems: Problems, point: Point, member: int, had_start: bool, has_plug_in: bool) -> str:
    bounds = suitable_bounds(problems.representative)
    return sentences(
        "iRBM found no maximum of the penalized likelihood, so the values shown are not estimates.",
        "" if had_start else "The penalty needs a positive definite Hessian, and no start with one was found.",
        "The plug-in penalty must be finite there too." if has_plug_in and not had_start else "",
        f"The data say least about {listing(_flattest(problems, point, member))}.",
        f"Check that the model is identified, and simplify it{f' or try {bounds}' if bounds else ''}.",
    )


def _are_identified(problems: Problems, point: Point, basis: Floats | None) -> Flags:
    """Rounding can leave an unidentified model's Hessian just positive definite, so that P seems to exist."""
    return unidentified_parameters(point.expected_information, problems.space.units, basis).sum(axis=1) == 0


def _restrained(problems: Problems, surface: Surface, members: Indices) -> Surface:
    """The surface of some members, held to the model's linear equalities."""
    representative, space = problems.representative, problems.space.take(members)
    return held_to_equalities(surface, representative.model.constraints, representative.sample.n, space, len(members))


@dataclass(frozen=True)
class _BiasCost:
    """The cost −P. It has no Hessian, so BFGS approximates its curvature."""

    derivatives: BiasDerivatives
    basis: Floats | None

    def take(self, members: Indices) -> "_BiasCost":
        return self

    def at(self, theta: Floats, point: Point) -> Cost:
        penalty = self.derivatives.penalty(point, self.basis)
        return Cost(-penalty.value, -penalty.gradient)


def _ascend_from(starts: Floats, problems: Problems, basis: Floats | None, penalty: PenaltyChoice | None) -> Ascent:
    (lower, upper, _), units = problems.space.box, problems.space.units
    surface = Penalized(problems.surface, _BiasCost(_derivatives(problems.representative), basis))
    if penalty is not None:
        surface = Penalized(surface, plug_in(penalty, problems.space, problems.sizes))
        margin = 1e-3 * np.minimum(units, upper - lower)  # the penalty may be infinite on a bound
        lower, upper = lower + margin, upper - margin
    objective = objective_of(_restrained(problems, surface, np.arange(len(problems))), problems.surface.capacity)
    return ascend(objective, np.clip(starts, lower, upper), problems.space)


def _starts(
    problems: Problems, ml: list[Estimate], waiting: Flags, basis: Floats | None
) -> Iterator[tuple[Indices, Floats]]:
    """Yield, in each round, the members that are still `waiting` and their next start values.

    P exists only where the Hessian is positive definite, so all points but the ML estimate are first moved there.
    """
    representative, has_ml = problems.representative, np.array([first.converged for first in ml])
    if has_ml.any():
        yield np.flatnonzero(has_ml), np.array([first.theta for first in ml if first.converged])
    origins = {i: _origins(problems, i, ml[i]) for i in np.flatnonzero(waiting).tolist()}
    gradient = _derivatives(representative).information_gradient
    while drawn := {i: theta for i, rest in origins.items() if waiting[i] and (theta := next(rest, None)) is not None}:
        members = np.array(list(drawn))
        batch = problems.take(members)
        points, restrain = np.array(list(drawn.values())), partial(_restrained, batch)
        starts = find_definite(batch.surface, gradient, points, batch.space, basis, restrain)
        if (has_start := ~np.isnan(starts).any(axis=1)).any():
            yield members[has_start], starts[has_start]


def _origins(problems: Problems, member: int, ml: Estimate) -> Iterator[Floats]:
    if ml.converged:
        yield ml.theta
    yield problems.starts[member]
    for (start,) in scattered_starts(problems.take(np.array([member])), _RESTARTS if len(ml.theta) <= 200 else 1):
        yield start


def _flattest(problems: Problems, point: Point, member: int) -> list[str]:
    """The parameters along which the log-likelihood curves downwards least."""
    units = np.broadcast_to(problems.space.units, problems.starts.shape)[member]
    scale = np.sqrt(point.expected_information[member].diagonal()) + 1e-8 / units
    scaled = np.nan_to_num(point.observed_information[member] / scale / scale[:, None])
    direction = np.abs(eigh(scaled, subset_by_index=(0, 0))[1][:, 0])
    return problems.representative.names(direction >= direction.max() / 2)


def _centred_if_asked(correct: Correct, problems: Problems, ml: list[Estimate], tuning: Tuning) -> list[Estimate]:
    if not tuning.small_sample:
        return correct(problems, ml, tuning)

    def of_one(problem: Problem, first: Estimate) -> Estimate:
        return correct(Problems.of_one(problem), [first], tuning)[0]

    return [at_centre(of_one, problems.member(i), first) for i, first in enumerate(ml)]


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
    partial(_centred_if_asked, partial(where_converged, "eRBM", _explicit)),
    "bias derivatives",
    "robust.huber.white",
    is_unconditional=True,
    cautions=partial(_displaced_means, "eRBM"),
    notes=_notes,
)
IMPLICIT = replace(
    EXPLICIT,
    name="iRBM",
    correct=partial(_centred_if_asked, _implicit),
    is_maximum=True,
    cautions=partial(_displaced_means, "iRBM"),
)

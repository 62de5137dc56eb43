"""Score tests: what freeing a fixed parameter or releasing an equality would gain, judged without refitting."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lavpy.errors import ModelError, listing
from lavpy.estimators.problem import Problem
from lavpy.inference.covariance import inverse_information
from lavpy.inference.group_fits import group_fits, sum_over
from lavpy.inference.results import ChiSquare
from lavpy.inference.solution import Solution
from lavpy.model.compiled import Model
from lavpy.model.constraints import free_directions
from lavpy.model.extension import extended
from lavpy.numerics.rank import principal_axes
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row, cell
from lavpy.support.arrays import Floats

_CANDIDATES_AT_ONCE = 300


class Modification(NamedTuple):
    row: Row
    mi: float  # the expected fall of the test statistic
    epc: float  # the expected change of the parameter


def _score_and_information(solution: Solution, model: Model, theta: Floats) -> tuple[Floats, Floats]:
    problem = solution.problem
    widened = Problem(model, problem.sample, problem.discrepancy, problem.weights)
    point = widened.surface.at(theta[None])
    if not any(row.exo for row in model.table.rows):
        return point.score[0], point.expected_information[0]
    # A path into a fixed covariate would change its moments, which carry no information.
    return point.score[0], sum_over(group_fits(widened, theta), lambda fit: fit.weights.between(fit.jacobian))


def modification_indices(solution: Solution) -> Iterator[Modification]:
    """One for each fixed or absent parameter that could be freed without losing identification."""
    size, candidates = len(solution.theta), _candidates(solution.model)
    bread = inverse_information(solution.evaluated.point.expected_information[0], solution.basis)
    # Under least squares lavaan counts n - 1 cases in the score, but n in the information.
    sample = solution.problem.sample
    shrink = 1.0 if solution.problem.discrepancy.is_likelihood else 1 - len(sample.groups) / sample.n
    for first in range(0, len(candidates), _CANDIDATES_AT_ONCE):
        rows = candidates[first : first + _CANDIDATES_AT_ONCE]
        score, information = _score_and_information(solution, *extended(solution.model, solution.theta, rows))
        cross, diagonal = information[size:, :size], information.diagonal()[size:]
        remaining = diagonal - np.einsum("ij,ij->i", cross @ bread, cross)
        # Away from the ML estimate, as after a bias correction, the free parameters have scores of their own.
        net_score = score[size:] - cross @ bread @ score[:size]
        for i in np.flatnonzero(remaining > 1e-7 * diagonal):
            yield Modification(rows[i], shrink * net_score[i] ** 2 / remaining[i], shrink * net_score[i] / remaining[i])


def _candidates(model: Model) -> list[Row]:
    """The table's fixed rows, then the rows that lavaan would add."""
    table = model.table
    rows = [row for row in table.rows if not (row.free or row.exo or row.is_phantom or row.derived)]
    for block in table.blocks:
        present = {cell(row.lhs, row.op, row.rhs) for row in block.rows}
        rows += [
            Row(*link, block.group, level=block.level) for link in _links(block.roles) if cell(*link) not in present
        ]
    if any(template.responses for template in model.templates):  # nothing can predict what is conditioned on
        fixed = {row.lhs for row in table.rows if row.exo}
        return [row for row in rows if row.lhs not in fixed]
    return rows


def _links(roles: Roles) -> Iterator[tuple[str, str, str]]:
    structural = [name for name in (*roles.latent, *roles.observed) if name in roles.predicted | roles.predictors]
    explained = [name for name in roles.observed if name not in (*roles.covariates, *roles.auxiliary)]
    yield from ((factor, "=~", name) for factor in roles.latent for name in explained if name not in structural)
    connected = [name for name in explained if name in roles.indicators or name in structural]
    for names in (connected, roles.latent):
        yield from ((lhs, "~~", rhs) for lhs, rhs in combinations(names, 2))
    for lhs in structural:
        causes = (
            rhs
            for rhs in structural
            if rhs != lhs and not (lhs in roles.indicators and lhs in roles.observed and rhs in roles.latent)
        )
        yield from ((lhs, "~", rhs) for rhs in causes)


def additions_test(solution: Solution, rows: Sequence[Row]) -> tuple[ChiSquare, dict[str, ChiSquare]]:
    """The joint test of freeing these rows, and a test of each alone."""
    model, theta = extended(solution.model, solution.theta, rows)
    added = np.eye(len(theta))[len(solution.theta) :]
    kept = np.pad(solution.restrictions.gradients, ((0, 0), (0, len(rows))))
    return _release(solution, model, theta, kept, dict(zip(map(str, rows), added, strict=True)))


def equalities_test(solution: Solution) -> tuple[ChiSquare, dict[str, ChiSquare]]:
    """The joint test of releasing all shared labels and equality constraints, and a test of each alone."""
    table, size = solution.model.table, len(solution.theta)
    firsts = solution.model.free_rows
    tied = [row for row in table.rows if row.free and row is not firsts[row.free - 1]]
    model, theta = extended(solution.model, solution.theta, tied)
    identity = np.eye(len(theta))
    equalities = {
        f"{firsts[row.free - 1]} == {row}": identity[row.free - 1] - identity[size + i] for i, row in enumerate(tied)
    }
    kept = identity[:size][solution.restrictions.held]
    if (constraints := solution.model.constraints) is not None:
        gradients = np.pad(constraints.at(solution.theta[None])[1][0], ((0, 0), (0, len(tied))))
        equalities |= {str(r): g for r, g in zip(constraints.relations, gradients, strict=True) if r.op == "=="}
        kept = np.vstack([kept, gradients[constraints.is_inequality & solution.restrictions.active]])
    return _release(solution, model, theta, kept, equalities)


def _release(
    solution: Solution, model: Model, theta: Floats, kept: Floats, tested: dict[str, Floats]
) -> tuple[ChiSquare, dict[str, ChiSquare]]:
    """`kept` and `tested` are gradients of restrictions on the extended model."""
    score, information = _score_and_information(solution, model, theta)

    def gain(released: Sequence[str]) -> ChiSquare:
        basis = free_directions([*kept, *(g for name, g in tested.items() if name not in released)], model.units)
        if basis is None:
            return _quadratic_form(score, information)
        return _quadratic_form(score @ basis, basis.T @ information @ basis)

    unreleased = gain([])

    def test(released: Sequence[str]) -> ChiSquare:
        gained = gain(released)
        return replace(gained, stat=gained.stat - unreleased.stat, df=gained.df - unreleased.df)

    joint = test(list(tested))
    if tested and not joint.df:
        raise ModelError(f"There is nothing to test: releasing {listing(tested)} frees nothing that is identified.")
    return joint, {name: test([name]) for name in tested}


def _quadratic_form(score: Floats, information: Floats) -> ChiSquare:
    """The score statistic over the identified directions. Without equal intercepts, say, factor means drop out."""
    axes = principal_axes(information)
    return ChiSquare(axes.quadratic_form(score), axes.rank)

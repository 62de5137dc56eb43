"""What a solution predicts for single cases."""

from collections.abc import Sequence

import numpy as np

from lavpy.data.sample import Cases
from lavpy.errors import CombinationError, ModelError, listing
from lavpy.inference.inspection import node_means
from lavpy.inference.rotated import as_rotated
from lavpy.inference.solution import Solution
from lavpy.partable.table import TableBlock
from lavpy.support.arrays import Floats


def predicted(
    solution: Solution, block: TableBlock, values: Floats, method: str, kind: str, with_errors: bool
) -> dict[str, Floats]:
    """A column for each factor if `kind` is "lv"; else each observed variable's prediction ("ov") or "resid"."""
    group, latent = solution.problem.sample.groups[block.group - 1], block.roles.latent
    if block.roles.auxiliary:  # the model does not say how they relate to the factors
        values = np.where(np.isin(group.names, block.roles.auxiliary), np.nan, values)
    shown = as_rotated(solution)
    scores, errors = group.factor_scores(shown.model, block, shown.theta, Cases.of(values), method)
    if kind == "lv":
        n_factors = len(latent) - len(block.roles.products)  # a linear score says little of a product
        return score_columns(latent[:n_factors], scores[:, :n_factors], errors[:, :n_factors], with_errors)
    if block.roles.products and not block.roles.predicted.isdisjoint(block.roles.observed):
        raise CombinationError(f"type='{kind}' cannot be combined with latent products and an observed outcome.")
    fitted = _observed_from(solution, block.number, values, scores)
    columns = zip(block.roles.observed, (fitted if kind == "ov" else values - fitted).T, strict=True)
    return {name: column for name, column in columns if name not in block.roles.auxiliary}


def score_columns(latent: Sequence[str], scores: Floats, errors: Floats, with_errors: bool) -> dict[str, Floats]:
    of_errors = {f"{name}_se": column for name, column in zip(latent, errors.T, strict=True) if with_errors}
    if taken := [name for name in of_errors if name in latent]:
        raise ModelError(f"The standard errors' column {listing(taken)} has the name of a factor. Rename that.")
    return dict(zip(latent, scores.T, strict=True)) | of_errors


def _observed_from(solution: Solution, block: int, values: Floats, scores: Floats) -> Floats:
    """Each variable predicted from its direct causes. As in lavaan, one that has none is its own prediction."""
    template, means = solution.model.templates[block], node_means(solution, block)
    p, n_variables = template.n_observed, template.n_variables
    paths = solution.implied[block].paths[0, :p, :n_variables]
    deviations = np.hstack([values, scores]) - means[:n_variables]
    fitted = np.where(np.isnan(deviations) @ (paths != 0).T, np.nan, means[:p] + np.nan_to_num(deviations) @ paths.T)
    roles = solution.model.table.roles[block]
    ordinal = () if template.responses is None else template.responses.nodes.tolist()
    is_given = [not roles.is_endogenous(name) and node not in ordinal for node, name in enumerate(roles.observed)]
    return np.where(is_given, values, fitted)

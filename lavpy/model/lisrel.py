"""A number for each row of the table, arranged in lavaan's LISREL matrices."""

from typing import NamedTuple

import numpy as np

from lavpy.model.compiled import Model
from lavpy.model.template import Template
from lavpy.support.arrays import Floats, Indices


class LabelledMatrix(NamedTuple):
    values: Floats
    rows: list[str]
    columns: list[str]


def lisrel_matrices(
    model: Model, block: int, values: Floats, *, unit: float = 1.0, conditional: bool = False
) -> dict[str, LabelledMatrix]:
    """lambda, theta and psi; beta with structural paths; nu and alpha with means; tau and delta with ordinal data.

    The weights of composites are in wmat. A structural observed variable is represented by a latent variable of the
    same name, on which its loading is `unit`. If `conditional`, the fixed covariates have gamma, cov.x and mean.x.
    """
    template = model.templates[block]
    paths, residual_cov = _filled(template, values)
    apart = template.covariates.tolist() if conditional else []
    n_modelled = template.n_observed - len(model.table.roles[block].auxiliary)
    observed = [node for node in range(n_modelled) if node not in apart]
    promoted = [node for node in _promoted(model, block) if node not in apart]
    latent = [*range(template.n_observed, template.n_variables), *promoted]
    constant = [len(template.nodes) - 1]
    measured = np.isin(observed, promoted, invert=True)[:, None]

    def submatrix(cells: Floats, rows: list[int], columns: list[int], kept: object = True) -> LabelledMatrix:
        names = [[template.nodes[node] or "intercept" for node in nodes] for nodes in (rows, columns)]
        return LabelledMatrix(np.where(np.asarray(kept), cells[np.ix_(rows, columns)], 0.0), *names)

    matrices = {
        "lambda": submatrix(paths, observed, latent, measured),
        "theta": submatrix(residual_cov, observed, observed, measured & measured.T),
        "psi": submatrix(residual_cov, latent, latent),
    }
    matrices["lambda"].values[np.equal.outer(observed, latent)] = unit
    if template.composites is not None:
        is_weight = np.outer(
            np.isin(observed, template.composites.components), np.isin(latent, template.composites.nodes)
        )
        matrices["wmat"] = submatrix(paths.T, observed, latent, is_weight)
    if (template.is_path & np.isin(template.target, latent) & np.isin(template.source, latent)).any():
        matrices["beta"] = submatrix(paths, latent, latent)
    if template.has_means:
        matrices |= {"nu": submatrix(paths, observed, constant, measured), "alpha": submatrix(paths, latent, constant)}
    if template.responses is not None:
        rows, cuts, scales = model.table.rows, template.responses.thresholds.rows, template.responses.scales.rows
        matrices["tau"] = _column(values, cuts, [f"{rows[i].lhs}|{rows[i].rhs}" for i in cuts], "threshold")
        matrices["delta"] = _column(values, scales, [rows[i].lhs for i in scales], "scales")
    if apart:
        matrices["gamma"] = submatrix(paths, latent, apart)
        means = submatrix(paths, apart, constant)._replace(columns=["intercepts"])
        matrices |= {"cov.x": submatrix(residual_cov, apart, apart), "mean.x": means}
    return matrices


def _column(values: Floats, positions: Indices, names: list[str], title: str) -> LabelledMatrix:
    return LabelledMatrix(values[positions, None], names, [title])


def _filled(template: Template, values: Floats) -> tuple[Floats, Floats]:
    """The matrices A and S, filled with the rows' `values`."""
    paths, residual_cov = np.zeros((2, len(template.nodes), len(template.nodes)))
    of_rows, is_path, target, source = values[template.rows], template.is_path, template.target, template.source
    paths[target[is_path], source[is_path]] = of_rows[is_path]
    for first, second in ((target, source), (source, target)):
        residual_cov[first[~is_path], second[~is_path]] = of_rows[~is_path]
    return paths, residual_cov


def _promoted(model: Model, block: int) -> list[int]:
    """The observed nodes that stand on either side of '~', or covary with a structural variable."""
    template, roles = model.templates[block], model.table.roles[block]
    regressed = roles.predicted | roles.predictors
    nodes = np.arange(len(template.nodes))
    structural = np.array([name in regressed for name in template.nodes]) | (nodes >= template.n_observed)
    is_covariance = ~template.is_path & np.array([not model.table.rows[row].auxiliary for row in template.rows])
    first, second = template.target[is_covariance], template.source[is_covariance]
    promoted = np.flatnonzero(structural[: template.n_observed]).tolist()
    while (mixed := structural[first] != structural[second]).any():
        joining = np.where(structural[first], second, first)[mixed]
        promoted += dict.fromkeys(joining.tolist())
        structural[joining] = True
    return promoted

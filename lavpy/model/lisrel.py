"""The model's values arranged in lavaan's LISREL matrices."""

from typing import NamedTuple

import numpy as np

from lavpy.model.template import Template
from lavpy.support.arrays import Floats


class LabelledMatrix(NamedTuple):
    values: Floats
    rows: list[str]
    columns: list[str]


def lisrel_matrices(template: Template, regressed: frozenset[str], theta: Floats) -> dict[str, LabelledMatrix]:
    """lambda, theta and psi; beta if there are structural paths; nu and alpha with a mean structure.

    An observed variable that is `regressed` (on either side of '~'), or covaries with a structural variable,
    is represented by a latent variable of the same name, which it measures without error.
    """
    paths, residual_cov, *_ = (matrices[0] for matrices in template.implied(theta[None]))
    observed = list(range(template.n_observed))
    promoted = _promoted(template, regressed)
    latent = [*range(template.n_observed, template.n_variables), *promoted]
    measured = np.isin(observed, promoted, invert=True)[:, None]

    def block(values: Floats, rows: list[int], columns: list[int], kept: object = True) -> LabelledMatrix:
        names = [[template.nodes[node] or "intercept" for node in nodes] for nodes in (rows, columns)]
        return LabelledMatrix(np.where(np.asarray(kept), values[np.ix_(rows, columns)], 0.0), *names)

    matrices = {
        "lambda": block(paths, observed, latent, measured),
        "theta": block(residual_cov, observed, observed, measured & measured.T),
        "psi": block(residual_cov, latent, latent),
    }
    matrices["lambda"].values[promoted, range(len(latent) - len(promoted), len(latent))] = 1.0
    if (template.is_path & np.isin(template.target, latent) & np.isin(template.source, latent)).any():
        matrices["beta"] = block(paths, latent, latent)
    if template.has_means:
        constant = [len(template.nodes) - 1]
        matrices |= {
            "nu": block(paths, observed, constant, measured),
            "alpha": block(paths, latent, constant),
        }
    return matrices


def _promoted(template: Template, regressed: frozenset[str]) -> list[int]:
    nodes = np.arange(len(template.nodes))
    structural = np.array([name in regressed for name in template.nodes]) | (nodes >= template.n_observed)
    first, second = template.target[~template.is_path], template.source[~template.is_path]
    promoted = np.flatnonzero(structural[: template.n_observed]).tolist()
    while (mixed := structural[first] != structural[second]).any():
        joining = np.where(structural[first], second, first)[mixed]
        promoted += dict.fromkeys(joining.tolist())
        structural[joining] = True
    return promoted

"""A fit's estimates as a population."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lavpy.data.sample import Descriptives
from lavpy.model.compiled import Model
from lavpy.model.template import Implied
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row, cell
from lavpy.partable.unsupported import not_supported
from lavpy.populations.subpopulation import Subpopulation
from lavpy.support.arrays import Floats


def fitted_blocks(model: Model, theta: Floats, sample: Sequence[Descriptives]) -> Iterator[Subpopulation]:
    """Without a mean structure, the observed variables get the sample's means and the latent ones zero."""
    values = model.row_values(theta[None])[0].tolist()
    for block, template, moments in zip(model.table.blocks, model.templates, sample, strict=True):
        rows = [model.table.rows[i].fixed_at(values[i])._replace(exo=False) for i in block.positions]
        implied, means = template.implied(theta[None]), np.pad(moments.mean, (0, len(block.roles.latent)))
        if template.has_means:
            means = implied.total_effects[0, :-1, -1]
        else:
            intercepts = (means - implied.paths[0] @ means).tolist()
            rows += [Row(name, "~1", "").fixed_at(v) for name, v in zip(template.nodes, intercepts, strict=True)]
        if block.roles.composites:
            yield _with_composites(rows, block.roles, implied, means)
        elif block.roles.auxiliary:
            modelled = [row for row in rows if not row.auxiliary]
            regressions = _regressions(block.roles.observed, len(block.roles.auxiliary), implied, means)
            yield Subpopulation.of_rows([*modelled, *regressions], block.roles)
        else:
            yield Subpopulation.of_rows(rows, block.roles)


def _with_composites(rows: list[Row], roles: Roles, implied: Implied, means: Floats) -> Subpopulation:
    """A composite's paths restrict its components, but do not produce them. So draw from the implied moments."""
    if any(":" in name for name in roles.observed):
        raise not_supported("Composites ('<~') together with product terms in a population")
    saturated = list(_regressions(roles.observed, len(roles.observed), implied, means))
    drawn = Subpopulation.of_rows(saturated, replace(roles, latent=(), composites=(), components=()))
    return replace(drawn, values={cell(row.lhs, row.op, row.rhs): row.ustart for row in rows})


def _regressions(observed: Sequence[str], n_last: int, implied: Implied, means: Floats) -> Iterator[Row]:
    """Rows that give the last variables their implied moments, by a regression on those before them."""
    p, first = len(observed), len(observed) - n_last
    cov = implied.cov[0, :p, :p]
    slopes = np.linalg.solve(cov[:first, :first], cov[:first, first:]).T
    residual_cov = cov[first:, first:] - slopes @ cov[:first, first:]
    intercepts = means[first:p] - slopes @ means[:first]
    for i, name in enumerate(observed[first:]):
        yield Row(name, "~1", "").fixed_at(float(intercepts[i]))
        yield from (Row(name, "~", observed[j]).fixed_at(float(slopes[i, j])) for j in range(first))
        yield from (Row(name, "~~", observed[first + j]).fixed_at(float(residual_cov[i, j])) for j in range(i + 1))

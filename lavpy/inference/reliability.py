"""How reliably sums of indicators measure their factors."""

import numpy as np

from lavpy.inference.solution import Solution


def reliability(solution: Solution, block: int) -> dict[str, tuple[float, float]]:
    """Each factor's omega (McDonald 1999) and average variance extracted (Fornell and Larcker 1981).

    Omega is the share of the implied variance of the indicators' sum that their loadings on the factor explain.
    """
    template, implied, found = solution.model.templates[block], solution.implied[block], {}
    paths, cov, rows = implied.paths[0], implied.cov[0], solution.model.table.rows
    for factor in range(template.n_observed, template.n_variables):
        links = zip(template.rows, template.target, template.source, strict=True)
        items = [
            i for row, i, j in links if j == factor and i < template.n_observed and rows[row].op == "=~" and paths[i, j]
        ]
        if items:
            loadings, among = paths[items, factor], cov[np.ix_(items, items)]
            omega = loadings.sum() ** 2 * cov[factor, factor] / among.sum()
            found[template.nodes[factor]] = (
                float(omega),
                float(loadings @ loadings * cov[factor, factor] / among.trace()),
            )
    return found

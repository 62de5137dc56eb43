"""Matrices that follow from a solution, and that only `inspect` shows."""

import numpy as np

from lavpy.errors import OptionError
from lavpy.inference.evaluated import information_of
from lavpy.inference.quantities import resampled_values
from lavpy.inference.solution import Solution
from lavpy.kinds.group import Group
from lavpy.kinds.tables import Labelled, MomentTables
from lavpy.model.reporting import Scaling, report
from lavpy.numerics.linalg import invert
from lavpy.support.arrays import Floats, Indices


def ratio(part: Floats | float, whole: Floats | float) -> Floats:
    """NaN where there is no positive variance to divide by."""
    return part / np.where(np.greater(whole, 0), whole, np.nan)


def correlations(cov: Floats) -> Floats:
    scales = np.sqrt(ratio(1.0, cov.diagonal()))
    return cov * np.outer(scales, scales)


def is_conditional(solution: Solution, block: int) -> bool:
    """Whether the block is modelled conditionally on its fixed covariates, as ordinal data are."""
    template = solution.model.templates[block]
    return template.responses is not None and len(template.covariates) > 0


def implied_moments(solution: Solution, block: int, kind: str) -> MomentTables:
    """The "mean", "cov" and "residual" covariances of the latent ("lv") or observed ("ov") variables, or of "all"."""
    template, implied = solution.model.templates[block], solution.implied[block]
    nodes = np.arange(template.n_variables)
    nodes = {"ov": nodes[: template.n_observed], "lv": nodes[template.n_observed :], "all": nodes}[kind]
    nodes = np.setdiff1d(nodes, template.covariates) if is_conditional(solution, block) else nodes
    names, among = [template.nodes[node] for node in nodes], np.ix_(nodes, nodes)
    return {
        "mean": Labelled(node_means(solution, block)[nodes], names),
        "cov": Labelled(implied.cov[0][among], names, names),
        "residual": Labelled(implied.residual_cov[0][among], names, names),
    }


def node_means(solution: Solution, block: int) -> Floats:
    """Without a mean structure the observed variables have their sample means, as lavaan takes them to."""
    template, total = solution.model.templates[block], solution.implied[block].total_effects[0]
    if template.has_means:
        return total[:, -1]
    sample_mean, covariates = solution.problem.sample.descriptives[block].mean, solution.model.covariate_nodes(block)
    return np.append(sample_mean, total[template.n_observed :, covariates] @ sample_mean[covariates])


def under_lavaans_names(group: Group, tables: MomentTables, covariates: bool = True) -> MomentTables:
    """The tables under lavaan's names. Conditional moments get the prefix "res.", and the covariates' are added."""
    if "slopes" not in tables:
        return tables
    renamed = {f"res.{'int' if name == 'mean' else name}": table for name, table in tables.items()}
    names, fixed, (moments,) = tables["slopes"].columns or (), group.outline.is_fixed, group.descriptives
    if not covariates:
        return renamed
    return renamed | {
        "cov.x": Labelled(moments.cov[np.ix_(fixed, fixed)], names, names),
        "mean.x": Labelled(moments.mean[fixed], names),
    }


def standardized_moments(tables: MomentTables) -> MomentTables:
    """The moments, standardized by the standard deviations in the tables' covariance matrices."""
    deviations = {
        name: deviation
        for key in ("cov", "res.cov", "cov.x")
        if key in tables
        for name, deviation in zip(tables[key].rows, np.sqrt(tables[key].values.diagonal()), strict=True)
    }

    def scaled(key: str, table: Labelled) -> Labelled:
        values = (table.values.T / [deviations.get(name, 1.0) for name in table.rows]).T
        of_columns = np.array([deviations[name] for name in table.columns]) if table.columns else 1.0
        return table._replace(values=values * of_columns if key == "res.slopes" else values / of_columns)

    return {key: scaled(key, table) for key, table in tables.items()}


def score_reliabilities(solution: Solution, block: int) -> Labelled:
    """The squared correlation of each factor with its regression score from complete, continuous data."""
    template, cov = solution.model.templates[block], solution.implied[block].cov[0]
    observed, latent = slice(template.n_observed), slice(template.n_observed, template.n_variables)
    explained = cov[latent, observed] @ invert(cov[observed, observed])[0] @ cov[observed, latent]
    return Labelled(ratio(explained.diagonal(), cov.diagonal()[latent]), template.nodes[latent])


def modelled_residual_cov(solution: Solution, block: int) -> Floats:
    """The residual covariances, with zeros for auxiliary variables.

    Their covariances with the residuals stand in for those with the factors, and are no part of the user's model.
    """
    auxiliary = solution.model.table.roles[block].auxiliary
    is_modelled = [name not in auxiliary for name in solution.model.templates[block].nodes]
    return solution.implied[block].residual_cov[0] * np.outer(is_modelled, is_modelled)


def is_proper(solution: Solution) -> bool:
    """Whether no combination of residuals has a negative variance."""
    for block in range(len(solution.implied)):
        cov = modelled_residual_cov(solution, block)
        scales = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), 1.0))
        if not (cov.diagonal() >= 0).all() or np.linalg.eigvalsh(cov / np.outer(scales, scales))[0] < -1e-8:
            return False
    return True


def reported_vcov(solution: Solution, scaling: Scaling, quantities: Indices) -> Floats:
    """The covariance matrix of some reported quantities, from the same source as their standard errors."""
    refits = solution.estimate.refits
    if refits is not None and solution.method.se in ("bootstrap", "jackknife") and solution.has_standard_errors:
        deviations = refits.deviations(resampled_values(solution, scaling)[:, quantities])
        return deviations.T @ deviations
    jacobian = report(solution.model, solution.linearized_at.theta[None], scaling).jacobian()[0, quantities]
    vcov = solution.vcov_for(scaling)
    return jacobian @ (vcov if isinstance(vcov, np.ndarray) else solution.vcov) @ jacobian.T


def unit_information(solution: Solution, kind: str) -> Floats:
    """The information of an average case."""
    if kind == "first.order":
        if solution.problem.sample.design.missing == "pairwise":
            raise OptionError("The first-order information needs casewise scores, which missing='pairwise' lacks.")
        information = solution.evaluated.score_products
    else:
        information = information_of(solution.evaluated.point, kind)[0]
    return information / solution.problem.sample.count

"""A fit's product terms, and the levels of their variables at which effects are worth showing."""

from collections.abc import Mapping

import numpy as np

from lavpy.errors import DataError, ModelError, NotSupportedError, OptionError, listing
from lavpy.inference.inspection import node_means
from lavpy.inference.solution import Solution
from lavpy.kinds.group import Group
from lavpy.model.effects import Products
from lavpy.partable.levels import split_variables
from lavpy.partable.table import TableBlock
from lavpy.support.arrays import Floats


def product_terms(solution: Solution, declared: Mapping[str, str]) -> Products:
    """The predictors that are written "x:w", and those that the user has `declared` to be such a product."""
    predictors = set[str]().union(*(roles.predictors for roles in solution.model.table.roles))
    variables = variable_names(solution)
    if unknown := [name for name in declared if name not in predictors]:
        raise OptionError(f"products names {listing(unknown)}, which predicts nothing in the model.")
    for name, term in declared.items():
        if ":" not in term or not set(term.split(":")) <= set(variables) - set(declared):
            raise OptionError(f"products must join the model's variables, as in {{'{name}': 'x:w'}}, not {term!r}.")
    terms = {name: name for name in variables if ":" in name and name in predictors} | dict(declared)
    return {name: term.split(":") for name, term in terms.items()}


def variable_names(solution: Solution) -> list[str]:
    return list(
        dict.fromkeys(name for roles in solution.model.table.roles for name in (*roles.latent, *roles.observed))
    )


def check_products(solution: Solution, products: Products) -> None:
    """A slope follows from the coefficients only if the products are those of the variables as they were fitted."""
    if not products:
        raise ModelError(
            "The model has no product term such as 'x:w'. Name one that you computed with products={'xw': 'x:w'}."
        )
    sample = solution.problem.sample
    involved = {name for term, parts in products.items() for name in (term, *parts)}
    if ordinal := sorted(involved & set(sample.design.categories)):
        raise NotSupportedError(f"There are no simple slopes for products with the ordinal {listing(ordinal)}.")
    for number, group in enumerate(sample.groups):
        if split := sorted(involved & set(split_variables(solution.model.table, number))):
            raise NotSupportedError(
                f"There are no simple slopes for products with {listing(split)}, which a two-level model splits into "
                "two parts: the product is that of the whole. Name each variable of a product at one level."
            )
        standards = group.outline.standardized_by
        if standards and (standards[1] != 1)[np.isin(group.names, [*involved])].any():
            raise NotSupportedError("There are no simple slopes with std_ov, which rescales each product on its own.")
        for term, parts in products.items():
            if ":" not in term and group.cases and {term, *parts} <= set(group.names):
                _check_column(group, term, parts=list(parts))


def _check_column(group: Group, term: str, parts: list[str]) -> None:
    values = group.with_missing_values()[:, [group.names.index(name) for name in (term, *parts)]]
    values = values[~np.isnan(values).any(axis=1)]
    # The tolerance allows for a product that was stored with few decimals.
    if len(values) and np.std(values[:, 0] - values[:, 1:].prod(axis=1)) > 0.01 * np.std(values[:, 0]):
        raise DataError(
            f"'{term}' is not the product of {listing(parts)}. If it was made from centred variables, "
            "use the centred ones throughout the model."
        )


def is_of_other_level(solution: Solution, block: TableBlock, name: str) -> bool:
    levels = [other.level for other in solution.model.table.groups[block.group - 1] if name in other.roles.observed]
    return levels == [3 - block.level] and name not in block.roles.latent


def usual_levels(solution: Solution, block: int, name: str, deviations: Floats) -> list[float]:
    """The mean plus these numbers of SDs. If several levels are wanted, a two-valued variable gives its two values."""
    table_block, sample = solution.model.table.blocks[block], solution.problem.sample
    group = sample.groups[table_block.group - 1]
    if is_of_other_level(solution, table_block, name):
        other = solution.model.table.groups[table_block.group - 1][2 - table_block.level]
        return usual_levels(solution, other.number, name, deviations)
    if name in table_block.roles.latent:
        node = solution.model.templates[block].nodes.index(name)
        mean, variance = node_means(solution, block)[node], solution.implied[block].cov[0, node, node]
    elif name in table_block.roles.observed and (group.cases or group.outline.has_means):
        if group.cases and len(deviations) > 1:
            column = group.with_missing_values()[:, group.names.index(name)]
            if len(values := np.unique(column[~np.isnan(column)])) == 2:
                return values.tolist()
        moments, node = sample.descriptives[block], table_block.roles.observed.index(name)
        divisor = moments.n - (not sample.design.wishart and not sample.design.categories)
        mean, variance = moments.mean[node], moments.cov[node, node] * moments.n / divisor
    else:
        raise OptionError(
            f"The fit does not know the mean of '{name}'. Give its levels, as in at={{'{name}': [0, 1]}}."
        )
    if variance < 0:
        raise OptionError(f"'{name}' has a negative variance. Give its levels, as in at={{'{name}': [0, 1]}}.")
    return (mean + deviations * np.sqrt(variance)).tolist()

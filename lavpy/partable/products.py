"""Products with a latent variable, such as `f1:f2`. They are latent variables without indicators."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from lavpy.errors import NotSupportedError
from lavpy.partable.build import assemble
from lavpy.partable.roles import Roles
from lavpy.partable.table import ParameterTable, Row, TableBlock, cell
from lavpy.syntax.source import mistake, pointing


def latent_products(roles: Roles) -> list[str]:
    """Until `with_latent_products` has made them latent, they stand among the observed variables."""
    return [name for name in roles.observed if ":" in name and not set(name.split(":")).isdisjoint(roles.latent)]


def refuse_latent_products(table: ParameterTable) -> None:
    for name in (name for roles in table.roles for name in latent_products(roles)):
        problem = f"'{name}' is a product with a latent variable, which only lavpy.sam() can estimate."
        raise NotSupportedError(pointing(table.span_of(name), problem, "Call that, or pass sam_method='local'."))


def with_latent_products(table: ParameterTable) -> ParameterTable:
    """Each product gets a free mean and variance, and covaries with all that it is not known to be unrelated to."""
    rows, all_roles = list(table.rows), []
    for block in table.blocks:
        products = latent_products(block.roles)
        _check(table, block, products)
        for position, row in zip(block.positions, block.rows, strict=True):
            if not row.user and (row.lhs in products or row.rhs in products):
                rows[position] = row.freed()._replace(exo=False, label="")
        taken = {cell(row.lhs, row.op, row.rhs) for row in block.rows}
        moments = {cell(*moment): moment for moment in _moments(block, products)}
        rows += [Row(*moment, block.group) for key, moment in moments.items() if key not in taken]
        all_roles.append(_as_latent(block.roles, products))
    return assemble(rows, tuple(all_roles), (*table.definitions, *table.constraints))


def _check(table: ParameterTable, block: TableBlock, products: list[str]) -> None:
    roles, seen = block.roles, dict[tuple[str, ...], str]()
    for name in products:
        parts, span = name.split(":"), table.span_of(name)
        if len(parts) > 2:
            raise NotSupportedError(pointing(span, f"SAM takes products of two variables, but '{name}' has more."))
        if roles.is_endogenous(name):
            raise mistake(span, f"The product '{name}' can only be a predictor.")
        if (first := seen.setdefault(tuple(sorted(parts)), name)) != name:
            raise mistake(span, f"'{first}' and '{name}' are the same product.", "Write it one way throughout.")
        for part in parts:
            if part in roles.indicators:
                raise mistake(span, f"'{part}' is an indicator, so SAM cannot use it in the product '{name}'.")
            if part not in (*roles.latent, *roles.observed):
                problem = f"'{part}' is in the product '{name}', but nowhere else in the model."
                raise mistake(span, problem, "Add it as a predictor.")


def _moments(block: TableBlock, products: list[str]) -> Iterator[tuple[str, str, str]]:
    roles = block.roles
    names = [name for name in (*roles.latent, *roles.observed) if name in roles.predictors or name in products]
    sources = [name for name in names if not roles.is_endogenous(name)]
    yield from ((lhs, "~~", rhs) for lhs, rhs in combinations(sources if products else (), 2))
    for name in products:
        yield from ((name, "~~", name), (name, "~1", ""))
        yield from ((cause, "~~", name) for cause in _causes(block, name.split(":")) if cause != name)


def _causes(block: TableBlock, names: list[str]) -> list[str]:
    """The variables themselves, and all that lead to them."""
    found = list(dict.fromkeys(names))
    for name in found:
        found += [row.rhs for row in block.rows if row.op == "~" and row.lhs == name and row.rhs not in found]
    return found


def _as_latent(roles: Roles, products: list[str]) -> Roles:
    def without(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if name not in products)

    return replace(
        roles,
        observed=without(roles.observed),
        latent=(*roles.latent, *products),
        products=tuple(products),
        covariates=without(roles.covariates),
        modelled_covariates=without(roles.modelled_covariates),
    )

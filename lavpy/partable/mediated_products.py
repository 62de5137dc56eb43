"""Products with a variable that the model explains, such as `m:w` in `m ~ x; y ~ m + w + m:w`.

By default such a product is unrelated to the residual of m, although it is made from it. The model then overlooks how
closely the product follows m, and takes its coefficient to be far better known than it is.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

from lavpy.errors import listing, sentences
from lavpy.partable.table import ParameterTable, TableBlock, cell


def unrelated_product(table: ParameterTable, block: TableBlock, product: str, parts: Sequence[str]) -> str:
    """A warning if the model leaves a predictor that is the product of `parts` unrelated to one of them, or ""."""
    explained = [name for name in dict.fromkeys(parts) if block.roles.is_endogenous(name)]
    if not explained:
        return ""
    opening = f"'{product}' is a product with {listing(explained)}, which the model explains."
    if any(row.op == "|" for row in block.rows):
        # Ordinal data are fitted by correlations that take every modelled variable to be normal, as no product is.
        return (
            f"{opening} With ordinal data its coefficient and standard error are then wrong, and further covariances "
            "do not mend that. Estimate it in a model of its own, where the product and its variables only predict: "
            + "; ".join(_equations_alone(block, product))
        )
    links = _links(block)
    if all(_are_linked(links, product, name) for name in parts if name in block.roles.observed):
        return ""
    lines, place = "; ".join(_missing_covariances(table, block, product, links)), _place(table, block)
    return sentences(
        opening,
        "By default the model lets the two be unrelated, which can make the product's standard error far too small "
        "and the fit look poor.",
        f"The lines that mend this belong {place}." if place else "",
        f"Add these covariances: {lines}",
    )


def _place(table: ParameterTable, block: TableBlock) -> str:
    """Where a block's lines stand in the model text. Groups that have the same parameters may share theirs."""
    places = [f"under 'level: {block.level}'"] if table.has_levels else []
    written = {frozenset(row[:3] for own in blocks for row in own.rows if row.user) for blocks in table.groups}
    if len(written) > 1:
        places.append(f"in the block of group {block.group}")
    return " ".join(places)


def _equations_alone(block: TableBlock, product: str) -> Iterator[str]:
    """The regressions on the product, with the measurement of the factors in them."""
    latent = block.roles.latent
    outcomes = [row.lhs for row in block.rows if row.op == "~" and row.rhs == product]
    equations = {name: [row.rhs for row in block.rows if row[:2] == (name, "~")] for name in outcomes}
    predictors = list(dict.fromkeys(name for own in equations.values() for name in own if name not in outcomes))
    # By default a factor would be unrelated to the covariates beside it.
    covariates = [name for name in predictors if name not in latent]
    predicting_factors = [name for name in predictors if name in latent]
    equations |= dict.fromkeys(predicting_factors, covariates)
    factors = [name for name in equations if name in latent]
    for factor in factors:
        loadings = [row for row in block.rows if row[:2] == (factor, "=~") and row.rhs not in covariates]
        factors += [row.rhs for row in loadings if row.rhs in latent and row.rhs not in factors]
        terms = (row.rhs if row.free or row.marker else f"{row.ustart:g}*{row.rhs}" for row in loadings)
        yield f"{factor} =~ {' + '.join(terms)}"
    yield from (f"{name} ~ {' + '.join(own)}" for name, own in equations.items())
    yield from (f"{one} ~~ {other}" for one, other in combinations(predicting_factors, 2))


def _links(block: TableBlock) -> set[tuple[str, str, str]]:
    """The paths and covariances that the user wrote, be they zero, and the free ones that defaults add."""
    return {cell(*row[:3]) for row in block.rows if row.user or row.free or row.exo}


def _are_linked(links: set[tuple[str, str, str]], one: str, other: str) -> bool:
    return not links.isdisjoint([cell(one, "~~", other), cell(one, "~", other), cell(other, "~", one)])


def _missing_covariances(
    table: ParameterTable, block: TableBlock, product: str, links: set[tuple[str, str, str]]
) -> Iterator[str]:
    """Lines that leave the relations among the product, its fellow predictors and their causes unrestricted."""
    roles = block.roles
    causes = [(lhs, rhs) for lhs, op, rhs in sorted(links) if op == "~"]
    names = [product, *roles.covariates]
    names += [rhs for lhs, rhs in causes if (lhs, product) in causes]
    for name in names:
        names += [rhs for lhs, rhs in causes if lhs == name and rhs not in names]
    names = [name for name in dict.fromkeys((product, *roles.latent, *roles.observed)) if name in names]
    # A covariate that is named in a covariance loses its default ones, so those must be written too.
    kept = links - {cell(*row[:3]) for row in block.rows if not row.user and row.lhs in roles.covariates}
    partners: dict[str, list[str]] = {}
    for one, other in combinations(names, 2):
        if not _are_linked(kept, one, other):
            partners.setdefault(one, []).append(other)
    yield from (f"{name} ~~ {' + '.join(others)}" for name, others in partners.items())
    # It loses its default mean too, where that of other observed variables is zero, as in growth().
    means = {row.lhs: row for row in block.rows if row.op == "~1" and not row.user and row.lhs in roles.observed}
    if any(not row.free and not row.exo for row in means.values()):
        # A variable that is split between the levels has its mean at the upper one.
        upper = {
            name for own in table.groups[block.group - 1] if own.level > block.level for name in own.roles.observed
        }
        losing = ({product, *roles.covariates} & means.keys()) - upper
        yield from (f"{name} ~ 1" for name in names if name in losing)

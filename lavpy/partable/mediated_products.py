"""Products with a variable that the model explains, such as `m:w` in `m ~ x; y ~ m + w + m:w`.

By default such a product is unrelated to the residual of m, although it is made from it. The model then overlooks how
closely the product follows m, and takes its coefficient to be far better known than it is.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

from lavpy.errors import listing
from lavpy.partable.table import TableBlock, cell


def unrelated_product(block: TableBlock, product: str, parts: Sequence[str]) -> str:
    """A warning if the model leaves a predictor that is the product of `parts` unrelated to one of them, or ""."""
    explained = [name for name in dict.fromkeys(parts) if block.roles.is_endogenous(name)]
    links = _links(block)
    if not explained or all(_are_linked(links, product, name) for name in parts if name in block.roles.observed):
        return ""
    lines = "; ".join(_missing_covariances(block, product, links))
    return (
        f"'{product}' is a product with {listing(explained)}, which the model explains. By default the model lets the "
        "two be unrelated, which can make the product's standard error far too small and the fit look poor. "
        f"Add these covariances: {lines}"
    )


def _links(block: TableBlock) -> set[tuple[str, str, str]]:
    """The paths and covariances that the user wrote, be they zero, and the free ones that defaults add."""
    return {cell(*row[:3]) for row in block.rows if row.user or row.free or row.exo}


def _are_linked(links: set[tuple[str, str, str]], one: str, other: str) -> bool:
    return not links.isdisjoint([cell(one, "~~", other), cell(one, "~", other), cell(other, "~", one)])


def _missing_covariances(block: TableBlock, product: str, links: set[tuple[str, str, str]]) -> Iterator[str]:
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
        yield from (f"{name} ~ 1" for name in names if name in (product, *roles.covariates) and name in means)

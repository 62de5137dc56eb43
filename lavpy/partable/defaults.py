"""The parameters that a model has without saying so, and what is fixed unless it says otherwise."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, combinations_with_replacement

from lavpy.partable.composites import component_covariances, with_composite_defaults
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row, cell
from lavpy.partable.thresholds import scale_rows, threshold_rows
from lavpy.support.limits import check_size


@dataclass(frozen=True)
class Defaults:
    """The options that shape the parameter table, under lavaan's names."""

    meanstructure: bool = False
    int_ov_free: bool = False
    int_lv_free: bool = False
    fixed_x: bool = False
    std_lv: bool = False
    orthogonal: bool = False
    orthogonal_x: bool = False
    orthogonal_y: bool = False
    orthogonal_efa: bool = False
    auto_fix_first: bool = False
    auto_fix_single: bool = False
    auto_var: bool = False
    auto_cov_lv_x: bool = False
    auto_cov_x: bool = False
    auto_cov_y: bool = False
    effect_coding: tuple[str, ...] = ()
    parameterization: str = "delta"
    composites_cov: str = "fixed"
    thresholds: Mapping[str, int] = field(default_factory=dict)  # how many each ordinal variable has
    # A method may need parameters that ML does without. These add them without restricting the model.
    frees_x_means: bool = False  # the covariates' means are free, whatever `int_ov_free` says
    estimates_exo: bool = False  # free covariates' moments are marked `estimated_exo`, since ML would fix them
    needs_means: bool = False  # a model without a mean structure gets free intercepts

    def with_needed_means(self) -> "Defaults":
        if self.meanstructure or not self.needs_means:
            return self
        return replace(self, meanstructure=True, int_ov_free=True, int_lv_free=False)


def complete(written: Sequence[Row], roles: Roles, defaults: Defaults) -> list[Row]:
    """The written rows of one group, then the implied ones, each free or fixed as it is by default."""
    check_size("variables in one group", len(roles.observed) + len(roles.latent))
    covarying = (
        roles.covariates,
        roles.exogenous_latent if defaults.auto_cov_lv_x else (),
        roles.outcomes if defaults.auto_cov_y else (),
    )
    check_size("rows in its parameter table", sum(math.comb(len(names), 2) for names in covarying))
    taken = {cell(row.lhs, row.op, row.rhs) for row in written}
    ordinal = {name: defaults.thresholds[name] for name in roles.observed if name in defaults.thresholds}
    implied = (
        *threshold_rows(ordinal),
        *_variances(written, roles, defaults),
        *_covariances(roles, defaults),
        *component_covariances(written),
        *scale_rows(ordinal),
        *_means(roles, defaults),
    )
    rows = [*written, *(row for row in implied if cell(row.lhs, row.op, row.rhs) not in taken)]
    rows = _set_latent_scales(rows, roles, defaults)
    fixes_first = defaults.auto_fix_first or defaults.std_lv
    return with_composite_defaults(rows, roles, fixes_first, defaults.composites_cov == "free")


def _free_or_zero(lhs: str, op: str, rhs: str, free: bool) -> Row:
    return Row(lhs, op, rhs) if free else Row(lhs, op, rhs, free=0, ustart=0.0)


def _variances(written: Sequence[Row], roles: Roles, defaults: Defaults) -> Iterator[Row]:
    errorless = _sole_indicators(written) if defaults.auto_fix_single else set()
    for name in (*roles.observed, *roles.latent):
        if name in defaults.thresholds:
            yield Row(name, "~~", name, free=0, ustart=1.0)
        elif name not in roles.covariates:
            yield _free_or_zero(name, "~~", name, defaults.auto_var and name not in errorless)


def _sole_indicators(written: Sequence[Row]) -> set[str]:
    """Variables that are the only indicator of one factor, and indicate no other."""
    loadings = [row for row in written if row.op == "=~"]
    per_factor, per_indicator = Counter(row.lhs for row in loadings), Counter(row.rhs for row in loadings)
    alone = (row for row in loadings if per_factor[row.lhs] == per_indicator[row.rhs] == 1)
    return {row.rhs for row in alone if not row.is_phantom}


def _covariances(roles: Roles, defaults: Defaults) -> Iterator[Row]:
    if defaults.auto_cov_lv_x or defaults.auto_cov_x:
        for lhs, rhs in combinations(roles.exogenous_latent, 2):
            yield _free_or_zero(lhs, "~~", rhs, not (defaults.orthogonal or defaults.orthogonal_x))
    if defaults.auto_cov_x:
        for lhs in roles.exogenous_latent:
            yield from (_free_or_zero(lhs, "~~", rhs, not defaults.orthogonal_x) for rhs in roles.covariates)
    if defaults.auto_cov_y:
        for lhs, rhs in combinations(roles.outcomes, 2):
            both_latent = rhs in roles.latent  # latent outcomes come first
            yield _free_or_zero(lhs, "~~", rhs, not (both_latent and (defaults.orthogonal or defaults.orthogonal_y)))
    for lhs, rhs in combinations_with_replacement(roles.covariates, 2):
        yield _covariate_moment(lhs, "~~", rhs, defaults)


def _covariate_moment(lhs: str, op: str, rhs: str, defaults: Defaults) -> Row:
    if defaults.fixed_x:
        return Row(lhs, op, rhs, free=0, exo=True)
    return Row(lhs, op, rhs, estimated_exo=defaults.estimates_exo)


def _means(roles: Roles, defaults: Defaults) -> Iterator[Row]:
    if not defaults.meanstructure:
        return
    for name in roles.observed:
        if (defaults.fixed_x or defaults.frees_x_means) and name in roles.covariates:
            yield _covariate_moment(name, "~1", "", defaults)
        else:
            yield _free_or_zero(name, "~1", "", defaults.int_ov_free and name not in defaults.thresholds)
    yield from (_free_or_zero(name, "~1", "", defaults.int_lv_free) for name in roles.latent)


def _set_latent_scales(rows: list[Row], roles: Roles, defaults: Defaults) -> list[Row]:
    unscaled = set(roles.latent)
    for position, row in enumerate(rows):
        if row.lhs not in unscaled:
            continue
        if defaults.std_lv and row.is_variance:
            rows[position] = row.fixed_at(1.0)
        elif (
            not defaults.std_lv
            and defaults.auto_fix_first
            and row.op == "=~"
            and "loadings" not in defaults.effect_coding
        ):
            rows[position] = row._replace(free=0, ustart=1.0, marker=True)
            unscaled.remove(row.lhs)
    return rows

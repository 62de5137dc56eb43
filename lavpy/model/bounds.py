"""Automatic bounds on the parameters (De Jonckere and Rosseel 2022, Structural Equation Modeling 29, 412-427).

A residual variance lies between zero and the variable's variance. A factor's variance lies between a least
reliability times its marker's variance and that variance. Limits on loadings and covariances follow from these.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from lavpy.partable.roles import Roles
from lavpy.partable.table import Row

Interval = tuple[float, float]
_UNBOUNDED: Interval = (-math.inf, math.inf)
_LEAST_RELIABILITY = 0.1
_LEAST_DISTURBANCE = 0.005


@dataclass(frozen=True)
class _Widening:
    """How far each kind of interval is stretched, as a share of its width."""

    below_residual: float = 0.0
    above_residual: float = 0.0
    above_factor: float = 0.0
    around_loading: float = 0.0
    around_covariance: float = 0.0


_WIDENINGS = {
    "standard": _Widening(above_residual=0.005, around_covariance=-0.001),
    "wide": _Widening(below_residual=0.05, above_residual=0.2, above_factor=0.3, around_loading=0.1),
    "wide.zerovar": _Widening(above_residual=0.2, above_factor=0.3, around_loading=0.1),
}
_POSITIVE = {
    "none": (),
    "pos.var": ("observed", "latent"),
    "pos.ov.var": ("observed",),
    "pos.lv.var": ("latent",),
}
BOUNDS = (*_POSITIVE, *_WIDENINGS, "adaptive")


def bounds_all_variances(kind: str) -> bool:
    return kind not in ("none", "pos.ov.var", "pos.lv.var")


def automatic_bounds(
    rows: Sequence[Row], roles: Roles, variances: dict[str, float], kind: str, std_lv: bool, n: int
) -> list[Interval]:
    """The interval of each of a group's rows, given the variances of its observed variables."""
    if kind == "adaptive":
        return _adaptive_bounds(rows, variances, n)
    if kind in _POSITIVE:
        positive = {name for role in _POSITIVE[kind] for name in getattr(roles, role)}
        return [(0.0, math.inf) if row.is_variance and row.lhs in positive else _UNBOUNDED for row in rows]
    widening = _WIDENINGS[kind]
    markers = _markers(rows)
    variance_bounds, least_factor_variance = {}, {}
    for name, variance in variances.items():
        most = variance * (1 - _LEAST_RELIABILITY if name in markers.values() else 1)
        variance_bounds[name] = _stretched((0.0, most), widening.below_residual, widening.above_residual)
    fixed_variances = {row.lhs for row in rows if row.is_variance and not row.free}
    for name in roles.latent:
        marker_variance = None if std_lv else variances.get(markers.get(name, ""))
        least = 0.0 if marker_variance is None else _LEAST_RELIABILITY * marker_variance
        most = marker_variance or max(variances.values())
        least_factor_variance[name] = 1.0 if std_lv else least
        if std_lv and name in fixed_variances:
            least = most = 1.0
        if roles.is_endogenous(name):
            least = _LEAST_DISTURBANCE
        variance_bounds[name] = _stretched((least, most), 0.0, widening.above_factor)

    def interval(row: Row) -> Interval:
        if row.lhs in roles.products or row.rhs in roles.products:  # no indicator limits a latent product's size
            return (0.0, math.inf) if row.is_variance else _UNBOUNDED
        if row.is_variance:
            return variance_bounds[row.lhs]
        if row.op == "~~":
            limit = math.sqrt(variance_bounds[row.lhs][1] * variance_bounds[row.rhs][1])
            return _stretched((-limit, limit), widening.around_covariance, widening.around_covariance)
        if row.op == "=~" and row.rhs in variances and least_factor_variance[row.lhs] > 0:
            limit = math.sqrt(variances[row.rhs] / least_factor_variance[row.lhs])
            return _stretched((-limit, limit), widening.around_loading, widening.around_loading)
        return _UNBOUNDED

    return [interval(row) for row in rows]


def _adaptive_bounds(rows: Sequence[Row], variances: dict[str, float], n: int) -> list[Interval]:
    """Variances are not negative, and loadings no larger than if the marker's reliability were 2/n (at most 0.1).

    The limits scale with each variable, and recede as the sample grows, so that they exclude no true value for long.
    """
    least_reliability, markers = min(_LEAST_RELIABILITY, 2 / n), _markers(rows)

    def most_variance(name: str, seen: frozenset[str] = frozenset()) -> float:
        """A factor's variance is at most its marker's."""
        if name in variances or name not in markers or name in seen:
            return variances.get(name, math.nan)
        return most_variance(markers[name], seen | {name})

    def interval(row: Row) -> Interval:
        if row.is_variance:
            return 0.0, math.inf
        if row.op != "=~":
            return _UNBOUNDED
        limit = math.sqrt(most_variance(row.rhs) / (least_reliability * most_variance(row.lhs)))
        return _UNBOUNDED if math.isnan(limit) else (-limit, limit)

    return [interval(row) for row in rows]


def _stretched(interval: Interval, below: float, above: float) -> Interval:
    lower, upper = interval
    width = abs(upper - lower)
    return lower - below * width, upper + above * width


def _markers(rows: Sequence[Row]) -> dict[str, str]:
    """For each factor, its first indicator with a loading fixed at 1 and no other nonzero fixed loading."""
    fixed_loadings = defaultdict(list)
    for row in rows:
        if row.op == "=~" and not row.free and row.ustart != 0:
            fixed_loadings[row.rhs].append(row)
    markers: dict[str, str] = {}
    for row in rows:
        if row.op == "=~" and not row.free and row.ustart == 1 and len(fixed_loadings[row.rhs]) == 1:
            markers.setdefault(row.lhs, row.rhs)
    return markers

"""The moments of a population with product terms, and of further products of its variables.

A product of two variables that are linear in the independent generators X is quadratic in them, and so is whatever it
affects: v = c + lᵀX + XᵀQX. If the X have variance 1, skewness s and excess kurtosis k, and q is Q's diagonal,

    E v = c + Σ q,    cov(v, v′) = lᵀl′ + 2 tr(QQ′) + Σ s (l q′ + l′ q) + Σ k q q′.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from lavpy.data.sample import mean_and_cov
from lavpy.errors import warn
from lavpy.populations.subpopulation import Subpopulation
from lavpy.support.arrays import Floats

Metric = Mapping[str, tuple[float, float]]  # a and b, for the variables v that are to be a·v + b

_CASES = 400_000


class _Quadratic(NamedTuple):
    constant: float
    linear: Floats
    square: Floats

    def times(self, other: "_Quadratic") -> "_Quadratic":
        """The product of two forms, which must both be linear."""
        outer = np.outer(self.linear, other.linear)
        linear = self.constant * other.linear + other.constant * self.linear
        return _Quadratic(self.constant * other.constant, linear, (outer + outer.T) / 2)

    def rescaled(self, a: float, b: float) -> "_Quadratic":
        return _Quadratic(a * self.constant + b, a * self.linear, a * self.square)


def moments_of(group: Subpopulation, names: Sequence[str], metric: Metric | None = None) -> tuple[Floats, Floats]:
    """The means and covariances of any variables and products. An ordinal item stands for its latent response."""
    if not (group.products or metric or any(":" in name for name in names)):
        nodes = [group.template.nodes.index(name) for name in names]
        return group.implied.total_effects[0, nodes, -1], group.implied.cov[0][np.ix_(nodes, nodes)]
    if (forms := _terms(group, names, metric or {})) is not None:
        return _exact(forms, group.generators)
    warn(
        "Some products are of more than two variables, or of variables that depend on products. The population's "
        f"moments, and any true values that need them, are therefore those of {_CASES:,} simulated cases."
    )
    values = dict(zip(group.template.nodes, group.draw_nodes(_CASES, np.random.default_rng(0)).T, strict=True))
    values |= {name: a * values[name] + b for name, (a, b) in (metric or {}).items()}
    columns = [np.prod([values[part] for part in name.split(":")], axis=0) for name in names]
    return mean_and_cov(np.column_stack(columns))


def has_simulated_moments(group: Subpopulation, names: Sequence[str]) -> bool:
    return bool(group.products or any(":" in name for name in names)) and _terms(group, names, {}) is None


def _terms(group: Subpopulation, names: Sequence[str], metric: Metric) -> list[_Quadratic] | None:
    if (of_nodes := _quadratics(group)) is None:
        return None
    forms = dict(zip(group.template.nodes, of_nodes, strict=True))
    forms |= {name: forms[name].rescaled(a, b) for name, (a, b) in metric.items()}
    factors = [[forms[part] for part in name.split(":")] for name in names]
    if any(len(term) > 2 or (len(term) == 2 and any(factor.square.any() for factor in term)) for term in factors):
        return None
    return [reduce(_Quadratic.times, term) for term in factors]


def _quadratics(group: Subpopulation) -> list[_Quadratic] | None:
    """Each node as a quadratic form in the generators, or None if one has a higher degree."""
    paths, products = group.implied.paths[0].copy(), list(group.products)
    paths[products] = 0.0
    total = np.linalg.inv(np.eye(len(paths)) - paths)
    effects = np.where(np.abs(total[:, products]) < 1e-12, 0.0, total[:, products])
    if any(len(parts) > 2 or effects[parts].any() for parts in group.products.values()):
        return None
    constants, linear = total[:, -1], total[:, group.random_nodes] @ group.root
    squares = np.zeros((len(paths), len(group.root), len(group.root)))
    plain = list(map(_Quadratic, constants.tolist(), linear, squares))
    for effect, (first, second) in zip(effects.T, group.products.values(), strict=True):
        product = plain[first].times(plain[second])
        constants = constants + effect * product.constant
        linear = linear + np.outer(effect, product.linear)
        squares = squares + effect[:, None, None] * product.square
    return list(map(_Quadratic, constants.tolist(), linear, squares))


def _exact(forms: Sequence[_Quadratic], generators: Sequence[tuple[float, float]]) -> tuple[Floats, Floats]:
    constants, linear, squares = map(np.array, zip(*forms, strict=True))
    skewness, kurtosis = np.array(generators or [(0.0, 0.0)]).T
    diagonals, flat = squares.diagonal(0, 1, 2), squares.reshape(len(forms), -1)
    mixed = (linear * skewness) @ diagonals.T
    cov = linear @ linear.T + 2 * flat @ flat.T + mixed + mixed.T + (diagonals * kurtosis) @ diagonals.T
    return constants + diagonals.sum(axis=1), cov

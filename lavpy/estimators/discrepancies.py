"""What an estimator minimizes: minus the normal log-likelihood, or a weighted sum of squared residuals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from lavpy.data.sample import in_group
from lavpy.errors import DataError
from lavpy.kinds.group import Group, Stack
from lavpy.numerics.linalg import invert
from lavpy.numerics.operators import Dense, Diagonal, Diagonals, OneForEach, Symmetric, Weights
from lavpy.numerics.penalty import Penalty, bias_penalty, information_gradient
from lavpy.support.arrays import Floats


class BiasDerivatives(NamedTuple):
    """The derivatives that analytic bias reduction needs. Each takes the evaluated likelihood first."""

    penalty: Callable[[Any, Floats | None], Penalty]  # the bias penalty, in the directions of a basis
    information_gradient: Callable[[Any, Floats], Floats]  # the gradient of tr(K j), for weights K


@dataclass(frozen=True)
class Discrepancy:
    name: str
    weights: Callable[[Group], Symmetric] | None = None  # gives a group's least-squares weights; None for ML
    is_chi_square: bool = True  # whether twice its minimum has that distribution
    se: str = "standard"  # the default kind of standard errors
    derivatives: BiasDerivatives | None = None
    diagonal: Literal["equal", "robust", "normal"] | None = None  # the variances that diagonal weights invert

    @property
    def is_likelihood(self) -> bool:
        return self.weights is None

    def weights_of(self, groups: Iterable[Group]) -> tuple[Symmetric, ...] | None:
        return None if self.weights is None else tuple(map(self.weights, groups))

    def weights_of_each(self, stack: Stack) -> Weights:
        assert self.weights is not None
        if self.diagonal == "equal":
            return Diagonals(np.repeat(stack.counts[:, None], stack.statistics.shape[1], axis=1))
        if self.diagonal == "robust":
            return Diagonals(1 / stack.weighting_variances)
        return OneForEach.of(list(map(self.weights, stack.members)))


def _normal_weights(group: Group) -> Symmetric:
    return group.statistics.normal_information


def _equal_weights(group: Group) -> Symmetric:
    return Diagonal(np.full(group.statistics.size, group.count))


def _diagonal_weights(group: Group) -> Symmetric:
    return Diagonal(1 / group.statistics.weighting_variances)


def _normal_diagonal_weights(group: Group) -> Symmetric:
    return Diagonal(1 / group.statistics.normal_variance.diagonal())


def _full_weights(group: Group) -> Symmetric:
    size = group.statistics.size
    if group.n > size:
        inverse, log_determinant = invert(group.statistics.robust_variance.dense())
        if np.isfinite(log_determinant):
            return Dense(inverse)
    with in_group(group.label):
        raise DataError(
            f"estimator='WLS' weighs {size} moments by the inverse of their covariance matrix, which is "
            f"singular with these {group.n} cases. It needs many more cases than moments; try "
            f"estimator='{'MLM' if group.has_normal_theory else 'WLSMV'}'."
        )


ML = Discrepancy("ML", derivatives=BiasDerivatives(bias_penalty, information_gradient))
DISCREPANCIES = {
    discrepancy.name: discrepancy
    for discrepancy in (
        ML,
        Discrepancy("GLS", _normal_weights),
        Discrepancy("WLS", _full_weights),
        Discrepancy("DWLS", _diagonal_weights, False, "robust.sem.nt", diagonal="robust"),
        Discrepancy("ULS", _equal_weights, False, "robust.sem.nt", diagonal="equal"),
    )
}
# As in lavaan 0.7, the weights come from the same Γ as the standard errors.
NORMAL_DWLS = replace(DISCREPANCIES["DWLS"], weights=_normal_diagonal_weights, diagonal="normal")

"""An estimate together with what follows from it. Each result is computed when first asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from lavpy.arrays import Flags, Floats
from lavpy.estimators.estimate import Estimate, Problem
from lavpy.inference import quantities
from lavpy.inference.covariance import parameter_covariance, standard_errors
from lavpy.inference.identification import unidentified_parameters
from lavpy.inference.quantities import Scaling
from lavpy.model.compiled import Model
from lavpy.numerics.likelihood import Evaluation


@dataclass(frozen=True)
class Method:
    """How a model was estimated and how its uncertainty is to be judged, in the options' spelling."""

    estimator: str = "ML"
    se: str = "standard"
    information: str = "expected"
    wishart: bool = False

    @property
    def is_rbm(self) -> bool:
        return self.estimator in ("eRBM", "iRBM")


class Inferences(NamedTuple):
    """One entry for each row of the table, then one for each defined parameter."""

    est: Floats
    se: Floats
    z: Floats
    pvalue: Floats
    ci_lower: Floats
    ci_upper: Floats


@dataclass(frozen=True)
class Solution:
    problem: Problem
    estimate: Estimate
    method: Method

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def theta(self) -> Floats:
        return self.estimate.theta

    @cached_property
    def point(self) -> Evaluation:
        return self.problem.likelihood.at(self.theta)

    @property
    def has_likelihood(self) -> bool:
        """Whether the implied covariance matrix is positive definite."""
        return bool(np.isfinite(self.point.log_likelihood[0]))

    @cached_property
    def on_bound(self) -> Flags:
        return (self.theta == self.model.lower) | (self.theta == self.model.upper)

    @cached_property
    def unidentified(self) -> Flags:
        if not self.has_likelihood or not len(self.theta):
            return np.zeros(len(self.theta), dtype=bool)
        return unidentified_parameters(self.point.expected_information[0], self.model.units)

    @cached_property
    def vcov(self) -> Floats:
        """NaN throughout where there are no standard errors."""
        size, method = len(self.theta), self.method
        sound = self.estimate.converged and self.has_likelihood and not self.unidentified.any()
        if method.se == "none" or not sound or not size:
            return np.full((size, size), np.nan)
        # lavaan treats an ML estimate on a bound as fixed there. iRBM keeps the Hessian positive definite, so need not.
        held = self.on_bound & (method.estimator == "ML")
        return parameter_covariance(self.point, method.se, method.information, held)

    def values(self, scaling: Scaling = "raw") -> Floats:
        return quantities.values(self.model, self.theta[None], scaling)[0]

    def inferences(self, scaling: Scaling = "raw", level: float = 0.95) -> Inferences:
        """Estimates with standard errors by the delta method, and Wald tests and intervals."""
        est, se = self.values(scaling), self._standard_errors(scaling)
        z = np.divide(est, se, out=np.full_like(est, np.nan), where=se > 0)
        margin = special.ndtri((1 + level) / 2) * se
        return Inferences(est, se, z, 2 * special.ndtr(-np.abs(z)), est - margin, est + margin)

    @np.errstate(invalid="ignore")
    def _standard_errors(self, scaling: Scaling) -> Floats:
        table = self.model.table
        if scaling == "raw" and not table.definitions:
            return np.append(0.0, standard_errors(self.vcov.diagonal()))[[row.free for row in table.rows]]
        gradients = quantities.jacobian(self.model, self.theta, scaling)
        # What standardizing makes constant, such as a factor's variance of 1, keeps a gradient of rounding error.
        rounding = 0.0 if scaling == "raw" else 1e-13 * np.abs(self.values(scaling))[:, None]
        constant = (np.abs(gradients) * self.model.units <= rounding).all(axis=1)
        variances = np.einsum("ij,ij->i", gradients @ self.vcov, gradients)
        return np.where(constant, 0.0, standard_errors(variances))

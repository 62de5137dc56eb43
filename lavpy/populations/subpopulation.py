"""The population model of one level of one group, and cases drawn from it.

Non-normal residuals come from the independent-generator method (Foldnes and Olsson 2016, Multivariate Behavioral
Research 51, 207-219): they are L·X, where L is the Cholesky factor of their covariance matrix and the independent X
have the skewness and kurtosis that give each residual its own.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lavpy.data.patterns import find_patterns
from lavpy.errors import ModelError, OptionError, did_you_mean, listing, sentences
from lavpy.model.template import Implied, Template, build_template
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row, cell
from lavpy.populations import pearson
from lavpy.populations.missingness import Gap, goes_missing
from lavpy.support.arrays import Floats, Indices

Shape = float | Mapping[str, float]  # for all variables, or for those named


@dataclass(frozen=True)
class Subpopulation:
    template: Template
    values: dict[tuple[str, str, str], float]  # of every parameter, by its cell
    generators: tuple[tuple[float, float], ...] = ()  # skewness and kurtosis of each X; none if normal

    @classmethod
    def of_rows(cls, rows: list[Row], roles: Roles) -> "Subpopulation":
        """An ordinal item's node is its latent response, whose residual variance the rows give."""
        cells = [(position, row) for position, row in enumerate(rows) if row.op not in ("|", "~*~")]
        template = build_template(cells, roles, has_means=True)
        return cls(template, {cell(row.lhs, row.op, row.rhs): row.ustart for row in rows})

    @property
    def levels(self) -> tuple["Subpopulation", ...]:
        return (self,)

    @property
    def names(self) -> tuple[str, ...]:
        """The observed variables, product terms included."""
        return self.template.nodes[: self.template.n_observed]

    @cached_property
    def thresholds(self) -> dict[str, Floats]:
        """The thresholds of each ordinal item."""
        counts = Counter(name for name, op, _ in self.values if op == "|")
        by_item = {
            name: np.array([self.values[name, "|", f"t{k + 1}"] for k in range(n)]) for name, n in counts.items()
        }
        if unordered := [name for name, cuts in by_item.items() if (np.diff(cuts) <= 0).any()]:
            raise ModelError(f"The thresholds of {listing(unordered)} must increase, as in 'y | -0.5*t1 + 0.5*t2'.")
        return by_item

    @cached_property
    def products(self) -> dict[int, list[int]]:
        """For each product's node, the nodes that it multiplies."""
        nodes = self.template.nodes
        factors = {node: name.split(":") for node, name in enumerate(nodes) if ":" in name}
        for node, names in factors.items():
            if absent := [name for name in names if name not in nodes]:
                raise ModelError(
                    f"To simulate '{nodes[node]}', the model must also hold {listing(absent)}, as in 'x ~~ 1*x'."
                )
        return {node: list(map(nodes.index, names)) for node, names in factors.items()}

    @cached_property
    def implied(self) -> Implied:
        implied = self.template.implied(np.empty((1, 0)))
        if np.isnan(implied.total_effects).any():
            raise ModelError("A feedback loop of the population model has no equilibrium. Change one of its paths.")
        if circular := self._circular_products(implied.total_effects[0]):
            raise ModelError(
                f"Data cannot be drawn from this model: a variable in {listing(circular)} depends on that product. "
                "Take the product out of the feedback loop."
            )
        return implied

    def _circular_products(self, effects: Floats) -> list[str]:
        """The products that cannot be computed in any order, because they depend on a feedback loop of products."""
        waiting = self.products
        for _ in self.products:
            from_waiting = np.abs(effects[:, list(waiting)]).max(axis=1, initial=0.0) > 1e-12
            waiting = {node: factors for node, factors in waiting.items() if from_waiting[factors].any()}
        return [self.template.nodes[node] for node in waiting]

    @cached_property
    def random_nodes(self) -> Indices:
        cov = self.implied.residual_cov[0]
        return np.flatnonzero([cov[node].any() and ":" not in name for node, name in enumerate(self.template.nodes)])

    @property
    def random_names(self) -> list[str]:
        """The variables that have a (residual) variance."""
        return [self.template.nodes[node] for node in self.random_nodes]

    @cached_property
    def root(self) -> Floats:
        nodes = self.random_nodes
        root, failed_at = lapack.dpotrf(self.implied.residual_cov[0][np.ix_(nodes, nodes)], lower=True)
        if failed_at:
            name = self.template.nodes[nodes[failed_at - 1]]
            raise ModelError(
                f"Data cannot be drawn from this model: the (residual) variance of '{name}' is negative, or too small "
                "for its covariances."
            )
        return root

    def shaped(self, skewness: Shape, kurtosis: Shape) -> "Subpopulation":
        """The population whose factors and errors have this skewness and excess kurtosis."""
        names = self.random_names
        wanted = [
            _by_variable(option, value, names) for option, value in (("skewness", skewness), ("kurtosis", kurtosis))
        ]
        weights = self.root / np.linalg.norm(self.root, axis=1, keepdims=True)
        needed = [
            solve_triangular(weights**power, targets, lower=True) for power, targets in zip((3, 4), wanted, strict=True)
        ]
        for name, s, k, needed_s, needed_k in zip(names, *wanted, *needed, strict=True):
            if not pearson.is_attainable(s, k):
                raise OptionError(
                    f"No distribution has skewness {s:g} and excess kurtosis {k:g}, as asked for '{name}': "
                    f"the kurtosis must exceed skewness² − 2 = {s**2 - 2:g}."
                )
            if not pearson.is_attainable(needed_s, needed_k):
                raise OptionError(
                    f"Skewness {s:g} and excess kurtosis {k:g} are unattainable for '{name}' at its correlations "
                    "with other variables. Ask for less skewness or more kurtosis."
                )
        generators = tuple(zip(needed[0].tolist(), needed[1].tolist(), strict=True))
        return replace(self, generators=generators if np.any(wanted) else ())

    def draw(self, n: int, random: np.random.Generator, covariates: Mapping[str, Floats] | None = None) -> Floats:
        """n cases of the observed variables, with the categories of ordinal items numbered from 1.

        They are drawn given the values of any `covariates`, but for those that are NaN.
        """
        cases = self._residuals(n, random, covariates) @ self.implied.total_effects[0, : self.template.n_observed].T
        for name, cuts in self.thresholds.items():
            cases[:, self.names.index(name)] = np.searchsorted(cuts, cases[:, self.names.index(name)]) + 1
        return cases

    def draw_nodes(self, n: int, random: np.random.Generator) -> Floats:
        """n cases of all variables, latent ones and latent responses too."""
        return self._residuals(n, random) @ self.implied.total_effects[0].T

    def _residuals(self, n: int, random: np.random.Generator, covariates: Mapping[str, Floats] | None = None) -> Floats:
        """A product's residual is whatever makes it the product of its factors."""
        if self.generators:
            independent = np.column_stack([pearson.draw(random, n, *moments) for moments in self.generators])
        else:
            independent = random.standard_normal((n, len(self.root)))
        residuals = np.zeros((n, len(self.template.nodes)))
        residuals[:, self.random_nodes] = independent @ self.root.T
        residuals[:, self.template.n_variables :] = 1.0
        if covariates:
            self._condition(residuals, covariates)
        for _ in self.products:  # one product may affect the factors of another
            values = residuals @ self.implied.total_effects[0].T
            for node, factors in self.products.items():
                residuals[:, node] += values[:, factors].prod(axis=1) - values[:, node]
        return residuals

    def _condition(self, residuals: Floats, covariates: Mapping[str, Floats]) -> None:
        """Give the covariates these values, and move the other residuals by their regression on them."""
        nodes, cov = np.array(list(map(self.names.index, covariates))), self.implied.residual_cov[0]
        changes = np.column_stack(list(covariates.values())) - self.implied.paths[0, nodes, -1] - residuals[:, nodes]
        patterns = find_patterns(~np.isnan(changes))
        for rows, is_shown in zip(patterns.rows, patterns.observed, strict=True):
            cases, shown = patterns.order[rows], nodes[is_shown]
            residuals[cases] += changes[np.ix_(cases, is_shown)] @ np.linalg.solve(
                cov[np.ix_(shown, shown)], cov[shown]
            )

    def with_gaps(self, values: Floats, gaps: Sequence[Gap], random: np.random.Generator) -> Floats:
        """`values` with NaN for those that go missing."""
        values = values.copy()
        for gap in (gap for gap in gaps if gap.variable in self.names):
            cause = values[:, self.names.index(gap.cause)] if gap.cause else None
            values[goes_missing(len(values), gap.rate, cause, random), self.names.index(gap.variable)] = np.nan
        return values


class _Shapeable(Protocol):
    @property
    def random_names(self) -> list[str]: ...
    def shaped(self, skewness: Shape, kurtosis: Shape) -> Self: ...


Part = TypeVar("Part", bound=_Shapeable)


def shaped_together(parts: Sequence[Part], skewness: Shape, kurtosis: Shape) -> list[Part]:
    """Shape several groups or levels. A variable that is named needs to be in only one of them."""
    known = {name for part in parts for name in part.random_names}

    def within(part: Part, shape: Shape) -> Shape:
        if not isinstance(shape, Mapping):
            return shape
        return {name: value for name, value in shape.items() if name in part.random_names or name not in known}

    return [part.shaped(within(part, skewness), within(part, kurtosis)) for part in parts]


def _by_variable(option: str, value: object, names: list[str]) -> list[float]:
    given: Mapping[str, Any] = value if isinstance(value, Mapping) else dict.fromkeys(names, value)
    for name, number in given.items():
        if name not in names:
            raise OptionError(
                sentences(
                    f"{option} names '{name}', which has no (residual) variance here.", did_you_mean(str(name), names)
                )
            )
        if not isinstance(number, Real) or not math.isfinite(number):
            raise OptionError(f"{option} must be a number, or a dict of numbers by variable, not {value!r}.")
    return [float(given.get(name, 0.0)) for name in names]

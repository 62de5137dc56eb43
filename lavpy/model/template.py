"""A block's model in RAM form: paths A and residual covariances S over all its nodes.

The nodes are the observed variables, then the latent ones, then, with a mean structure, a constant whose
paths are the intercepts. With T = (I − A)⁻¹ the nodes have covariance T S Tᵀ and mean T[:, constant].
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lavpy.model.composites import Composites
from lavpy.model.responses import Responses, build_responses
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row
from lavpy.support.arrays import Flags, Floats, Indices

_LONGEST_SERIES = 5  # beyond paths of this length, inverting I − A is quicker than summing powers of A


class Implied(NamedTuple):
    """The matrices of a batch of parameter vectors, each (batch, nodes, nodes)."""

    paths: Floats
    residual_cov: Floats
    total_effects: Floats
    cov: Floats


@dataclass(frozen=True)
class Template:
    """Which cell each row of the parameter table fills. Row `r` is the cell `[target[r], source[r]]`."""

    nodes: tuple[str, ...]
    n_observed: int
    has_means: bool
    rows: Indices  # positions in the table
    is_path: Flags  # the cell is in A, not in S
    is_exo: Flags  # the cell is fixed at a covariate's sample moment
    target: Indices
    source: Indices
    parameter: Indices  # position in the parameter vector, or -1 if fixed
    fixed: Floats  # (batch, 2, nodes, nodes): A and S with zeros in the free cells
    longest_path: int | None  # None with a feedback loop
    responses: Responses | None = None
    composites: Composites | None = None
    products: tuple[tuple[int, ...], ...] = ()  # each latent product's node, then those of its two variables
    level: int = 1
    unscaled: tuple[int, ...] = ()  # the covariates' nodes, which std.nox leaves in their own units

    @property
    def n_variables(self) -> int:
        return len(self.nodes) - self.has_means

    @cached_property
    def slots(self) -> Indices:
        """The rows that are free."""
        return np.flatnonzero(self.parameter >= 0)

    @cached_property
    def parameters(self) -> Indices:
        """The block's parameters in order of appearance: first those in A and S, then thresholds and scales."""
        ordinal = (
            () if self.responses is None else (self.responses.thresholds.parameter, self.responses.scales.parameter)
        )
        numbers = np.concatenate([self.parameter, *ordinal])
        return np.array(list(dict.fromkeys(numbers[numbers >= 0].tolist())), dtype=np.intp)

    @cached_property
    def covariates(self) -> Indices:
        """The nodes whose moments are fixed at the sample's."""
        return np.unique(self.target[self.is_exo])

    @cached_property
    def responses_predict(self) -> bool:
        """Whether a path leaves an ordinal variable, so that its residual variance adds to other variances."""
        return self.responses is not None and bool(np.isin(self.source[self.is_path], self.responses.nodes).any())

    @cached_property
    def _free_cells(self) -> tuple[Indices, Indices]:
        size, slots = len(self.nodes), self.slots
        in_s, target, source = ~self.is_path[slots], self.target[slots], self.source[slots]
        cells = np.concatenate([(in_s * size + target) * size + source, ((size + source) * size + target)[in_s]])
        return cells, np.concatenate([self.parameter[slots], self.parameter[slots][in_s]])

    @cached_property
    def _identity(self) -> Floats:
        return np.eye(len(self.nodes))

    def take(self, members: Indices) -> "Template":
        return self if len(self.fixed) == 1 else replace(self, fixed=self.fixed[members])

    @staticmethod
    def joined(parts: Sequence["Template"], sizes: Sequence[int]) -> "Template":
        """One template for batches of these sizes, whose templates differ at most in their fixed values."""
        if len(parts[0].fixed) == 1 and all(part is parts[0] for part in parts):
            return parts[0]
        pairs = zip(parts, sizes, strict=True)
        fixed = [part.fixed if len(part.fixed) == size else part.fixed.repeat(size, axis=0) for part, size in pairs]
        return replace(parts[0], fixed=np.concatenate(fixed))

    def with_covariates(self, means: Floats, covs: Floats) -> "Template":
        """The template with the moments of fixed covariates and components at those of a batch of samples."""
        is_sampled = self.is_exo if self.composites is None else self.is_exo | self.composites.is_sampled
        if not is_sampled.any():
            return self
        fixed = np.repeat(self.fixed[:1], len(covs), axis=0)
        in_a = self.is_exo & self.is_path
        in_s = is_sampled & ~self.is_path
        i, j = self.target[in_s], self.source[in_s]
        fixed[:, 1, i, j] = fixed[:, 1, j, i] = covs[:, i, j]
        fixed[:, 0, self.target[in_a], -1] = means[:, self.target[in_a]]
        return replace(self, fixed=fixed)

    def fill(self, theta: Floats) -> Floats:
        """A and S, (batch, 2, nodes, nodes), for parameter vectors (batch, parameters)."""
        cells, parameters = self._free_cells
        matrices = np.empty(
            (max(len(theta), len(self.fixed)), *self.fixed.shape[1:]), np.promote_types(theta.dtype, float)
        )
        matrices[:] = self.fixed
        matrices.reshape(len(matrices), -1)[:, cells] = theta.take(parameters, axis=1)
        if self.composites is not None:
            self.composites.complete(matrices, self._total_effects)
        return matrices

    def row_values(self, matrices: Floats) -> Floats:
        """The value of each row, (batch, rows), in filled matrices."""
        return matrices[:, (~self.is_path).astype(np.intp), self.target, self.source]

    def implied(self, theta: Floats) -> Implied:
        matrices = self.fill(theta) if self.composites is None else self.composites.as_factors(self.fill(theta))
        paths, residual_cov = matrices[:, 0], matrices[:, 1]
        total = self._total_effects(paths)
        implied = Implied(paths, residual_cov, total, total @ residual_cov @ np.ascontiguousarray(total.mT))
        if self.responses is None or not self.responses.is_delta:
            return implied
        # The ordinal variables' residual variances are whatever gives their responses the variance 1/scale².
        nodes = self.responses.nodes
        with np.errstate(all="ignore"):
            gaps = self.responses.scales.at(theta) ** -2 - self.given_covariates(implied)[:, nodes, nodes]
        if not self.responses_predict:
            residual_cov[:, nodes, nodes] += gaps
            implied.cov[:, nodes, nodes] += gaps
            return implied
        effects = total[:, :, nodes]
        changes = np.linalg.solve(effects[:, nodes] ** 2, gaps[..., None])
        residual_cov[:, nodes, nodes] += changes[..., 0]
        return implied._replace(cov=implied.cov + effects @ (changes * effects.mT))

    def as_written(self, theta: Floats) -> Implied:
        """`implied`, but with the table's own cells for composites, in which nothing causes a component."""
        implied = self.implied(theta)
        if self.composites is None:
            return implied
        written, components, total = self.fill(theta), self.composites.components, implied.total_effects
        total[:, components] = written[:, 0, components] + np.eye(len(self.nodes))[components]
        return Implied(written[:, 0], written[:, 1], total, implied.cov)

    def given_covariates(self, implied: Implied) -> Floats:
        """The nodes' covariances when the fixed covariates are held constant."""
        if not len(covariates := self.covariates):
            return implied.cov
        effects = implied.total_effects[:, :, covariates]
        return implied.cov - effects @ implied.residual_cov[:, covariates[:, None], covariates] @ effects.mT

    def _total_effects(self, paths: Floats) -> Floats:
        identity = self._identity
        if self.longest_path is not None and self.longest_path <= _LONGEST_SERIES:
            total = paths + identity
            for _ in range(self.longest_path - 1):
                total = paths @ total
                total += identity
            return total
        system = identity - paths
        singular = ~np.isfinite(np.linalg.slogdet(system).logabsdet)
        system[singular] = identity
        return np.where(singular[:, None, None], np.nan, np.linalg.inv(system))


def build_template(rows: Sequence[tuple[int, Row]], roles: Roles, has_means: bool) -> Template:
    """The template of one block's rows. The moments of fixed covariates are zero until `with_covariates` sets them."""
    nodes = (*roles.observed, *roles.latent, *([""] if has_means else []))
    index = {name: position for position, name in enumerate(nodes)}
    responses = build_responses(rows, index)
    rows = [(position, row) for position, row in rows if not row.is_phantom and row.op not in ("|", "~*~")]
    ends = [ends_of(row, index) for _, row in rows]
    fixed = np.zeros((1, 2, len(nodes), len(nodes)))
    linked = np.zeros((len(nodes), len(nodes)), dtype=bool)
    for (_, row), (i, j) in zip(rows, ends, strict=True):
        if row.op != "~~":
            linked[(j, i) if row.op == "<~" else (i, j)] = row.free or row.exo or row.ustart != 0
        if not (row.free or row.exo or np.isnan(row.ustart)):
            fixed[0][(0, i, j) if row.op != "~~" else (1, [i, j], [j, i])] = row.ustart
    target, source = np.array(ends, dtype=np.intp).T
    return Template(
        nodes=nodes,
        n_observed=len(roles.observed),
        has_means=has_means,
        rows=np.array([position for position, _ in rows], dtype=np.intp),
        is_path=np.array([row.op != "~~" for _, row in rows]),
        is_exo=np.array([row.exo for _, row in rows]),
        target=target,
        source=source,
        parameter=np.array([row.free - 1 for _, row in rows], dtype=np.intp),
        fixed=fixed,
        longest_path=_longest_path(linked),
        responses=responses,
        composites=_composites([row for _, row in rows], roles, index, has_means),
        products=tuple(tuple(index[part] for part in (name, *name.split(":"))) for name in roles.products),
        level=rows[0][1].level,
        unscaled=tuple({index[row.lhs]: None for _, row in rows if row.exo or row.estimated_exo}),
    )


def _composites(rows: Sequence[Row], roles: Roles, index: Mapping[str, int], has_means: bool) -> Composites | None:
    if not roles.composites:
        return None
    nodes, components = (np.array([index[name] for name in names]) for names in (roles.composites, roles.components))
    return Composites(nodes, components, has_means, np.array([r.derived and r.lhs in roles.components for r in rows]))


def ends_of(row: Row, index: Mapping[str, int]) -> tuple[int, int]:
    """A row's target and source among the nodes."""
    if row.op == "=~":
        return index[row.rhs], index[row.lhs]
    return index[row.lhs], index[row.lhs if row.op == "|" else row.rhs]


def _longest_path(linked: Flags) -> int | None:
    reached = np.ones(len(linked), dtype=bool)
    for length in range(len(linked)):
        reached = linked @ reached
        if not reached.any():
            return length
    return None

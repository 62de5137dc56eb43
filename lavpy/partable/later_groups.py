"""What equalities across groups let the later groups estimate.

Equal loadings carry a factor's scale over from the first group, and equal intercepts its origin. Equal thresholds
carry over an ordinal variable's origin and, if it has two or more, its scale. Each is freed only as far as the
equalities that remain identify it.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from lavpy.partable.defaults import Defaults
from lavpy.partable.roles import Roles
from lavpy.partable.table import Row
from lavpy.support.arrays import Floats


def free_in_later_group(row: Row, roles: Roles, equal: Sequence[str], defaults: Defaults) -> Row:
    """The row, freed if `equal` carries its scale or origin over. `fix_unidentified` allows for `group_partial`."""
    if row.user or row.free or row.lhs in roles.composites:
        return row
    if row.lhs in roles.latent:
        frees_scale = defaults.std_lv and row.is_variance and "loadings" in equal and "lv.variances" not in equal
        frees_origin = row.op == "~1" and "intercepts" in equal and "means" not in equal
    else:
        n_equal_thresholds = defaults.thresholds.get(row.lhs, 0) if "thresholds" in equal else 0
        sets_scale = row.op == "~*~" if defaults.parameterization == "delta" else row.is_variance
        frees_scale = n_equal_thresholds > 1 and sets_scale
        frees_origin = n_equal_thresholds > 0 and row.op == "~1" and not defaults.int_lv_free
    return row.freed() if frees_scale or frees_origin else row


def fix_unidentified(rows: Sequence[Row], roles: Mapping[tuple[int, int], Roles], freed: Collection[int]) -> list[Row]:
    """Fix those of the rows at the positions `freed` again that no equality identifies."""
    kept, uses = list(rows), Counter(row.label for row in rows if row.label)
    shared = {label for label, count in uses.items() if count > 1}
    blocks: dict[tuple[int, int], dict[int, Row]] = {}
    for position, row in enumerate(rows):
        blocks.setdefault(row.block, {})[position] = row
    for block, block_rows in blocks.items():
        candidates = {i: row for i, row in block_rows.items() if i in freed and row.label not in shared}
        if candidates:
            for i in _LaterGroup(block_rows.values(), roles[block], shared).unidentified(candidates):
                kept[i] = rows[i].fixed_at(0.0 if rows[i].op == "~1" else 1.0)
    return kept


class _LaterGroup:
    """A later group's rows. A row is tied if it is fixed or equal to another."""

    def __init__(self, rows: Collection[Row], roles: Roles, shared_labels: Collection[str]) -> None:
        self._rows, self._roles = rows, roles
        tied = [row for row in rows if not row.free or row.label in shared_labels]
        self._tied_thresholds = Counter(row.lhs for row in tied if row.op == "|")
        self._tied_intercepts = {row.lhs for row in tied if row.op == "~1"}
        self._tied_loadings = [row for row in tied if row.op == "=~" and (row.free or row.ustart != 0)]

    def unidentified(self, candidates: dict[int, Row]) -> Iterator[int]:
        means = {row.lhs: i for i, row in candidates.items() if row.op == "~1" and row.lhs in self._roles.latent}
        yield from (means[name] for name in self._redundant_means(means))
        yield from (i for i, row in candidates.items() if means.get(row.lhs) != i and not self._is_identified(row))

    def _is_identified(self, row: Row) -> bool:
        """For a factor's variance, or an ordinal variable's intercept or scale."""
        if row.lhs in self._roles.latent:
            return any(loading.lhs == row.lhs for loading in self._tied_loadings)
        thresholds = self._tied_thresholds[row.lhs]
        if row.op == "~1":
            return thresholds > 0
        # The origin takes up one threshold, unless the intercept is tied too.
        has_spare_threshold = thresholds > (0 if row.lhs in self._tied_intercepts else 1)
        return has_spare_threshold or any(loading.rhs == row.lhs for loading in self._tied_loadings)

    def _redundant_means(self, candidates: Collection[str]) -> Iterator[str]:
        """A factor's mean must move the tied intercepts in a way that no earlier mean does. Lower orders go first."""
        ordinal = {row.lhs for row in self._rows if row.op == "|"}
        names = [*self._roles.observed, *self._roles.latent]
        anchors = [
            i
            for i, name in enumerate(self._roles.observed)
            if name in self._tied_intercepts and (name not in ordinal or self._tied_thresholds[name])
        ]
        effects = self._generic_effects(names)[anchors]
        measured = {row.lhs for row in self._rows if row.op == "=~" and row.rhs in self._roles.observed}
        free = [name for name in self._roles.latent if name not in self._tied_intercepts]
        columns: list[int] = []
        for name in sorted(free, key=lambda name: (name in candidates, name not in measured)):
            widened = [*columns, names.index(name)]
            if anchors and np.linalg.matrix_rank(effects[:, widened], tol=1e-9) == len(widened):
                columns = widened
            elif name in candidates:
                yield name

    def _generic_effects(self, names: list[str]) -> Floats:
        """The total effects when the free paths have arbitrary values."""
        index, paths = {name: i for i, name in enumerate(names)}, np.zeros((len(names), len(names)))
        random, of_label = np.random.default_rng(0), dict[str, float]()
        for row in self._rows:
            if row.op in ("=~", "~") and not row.is_phantom:
                effect, cause = (row.rhs, row.lhs) if row.op == "=~" else (row.lhs, row.rhs)
                value = random.uniform(0.2, 0.8) if row.free else row.ustart
                paths[index[effect], index[cause]] = of_label.setdefault(row.label, value) if row.label else value
        return np.linalg.pinv(np.eye(len(names)) - paths).astype(float)

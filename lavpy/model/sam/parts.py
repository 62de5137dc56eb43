"""The models of the single steps. Each is cut from a larger one, and knows which of its parameters it estimates."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from lavpy.data.sample import Descriptives
from lavpy.model.compiled import Model, compile_models
from lavpy.model.constraints import Constraints
from lavpy.model.sam.blocks import factors_of, is_measurement
from lavpy.model.signs import tied_directions
from lavpy.partable.roles import Roles
from lavpy.partable.table import ParameterTable, Row, TableBlock, cell
from lavpy.support.arrays import Floats, Indices

Entry = tuple[Row, bool]  # a row, and whether the larger model takes its estimate; free=-1 is a new parameter
_NONE: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Part:
    model: Model
    own: Indices  # the positions in this model of the parameters that it estimates for the larger one
    whole: Indices  # their positions in the larger model


def cut(
    parents: Sequence[Model],
    entries: Iterable[Entry],
    roles: Iterable[Roles],
    samples: Sequence[Sequence[Descriptives]],
    bounds: str | None = None,
    std_lv: bool = False,
) -> list[Part]:
    """Cut a part from each of `parents`, one model for several samples. Without `bounds`, it inherits its parent's."""
    rows, numbers, pairs = [], dict[int, int](), dict[int, int]()
    lower, upper = parents[0].written_bounds.tolist()
    for i, (row, counts) in enumerate(entries):
        if row.free:
            number = numbers.setdefault(row.free if row.free > 0 else -i - 1, len(numbers) + 1)
            pairs |= {row.free - 1: number - 1} if counts else {}
            least, most = (lower[row.free - 1], upper[row.free - 1]) if counts else (-math.inf, math.inf)
            row = row._replace(free=number, lower=least, upper=most)
        rows.append(row)
    models = compile_models(ParameterTable(tuple(rows), tuple(roles)), samples, bounds=bounds or "none", std_lv=std_lv)
    in_part, in_parent = np.array(list(pairs.values()), dtype=np.intp), np.array(list(pairs), dtype=np.intp)
    constraints = _carried(parents[0].constraints, pairs, models[0].units)

    def inheriting(model: Model, parent: Model) -> Model:
        least, most, directions = model.lower.copy(), model.upper.copy(), None
        if bounds is None:
            least[in_part], most[in_part] = parent.lower[in_parent], parent.upper[in_parent]
        if (wanted := tied_directions(parent) if parent.directions is None else parent.directions) is not None:
            directions = np.zeros(len(model.start))
            directions[in_part] = wanted[in_parent]
        start = model.start.clip(least, most)
        scaled = constraints and replace(constraints, units=model.units)
        model = replace(model, lower=least, upper=most, bounds_option=parent.bounds_option)
        return replace(model, start=start, directions=directions, constraints=scaled)

    return [Part(model, in_part, in_parent) for model in map(inheriting, models, parents)]


def _carried(constraints: Constraints | None, pairs: dict[int, int], units: Floats) -> Constraints | None:
    """The constraints on the part's parameters. They keep the whole table, which their labels refer to."""
    if constraints is None or not (kept := constraints.involved[:, list(pairs)].sum(axis=1) > 0).any():
        return None
    rows = (row._replace(free=pairs.get(row.free - 1, -1) + 1) for row in constraints.table.rows)
    return Constraints(replace(constraints.table, rows=tuple(rows)), constraints.select(kept).relations, units)


def _new(lhs: str, op: str, rhs: str, group: int) -> Entry:
    return Row(lhs, op, rhs, group, free=-1), False


def measurement_parts(
    models: Sequence[Model],
    blocks: Sequence[frozenset[str]],
    metric: Collection[int],
    samples: Sequence[Sequence[Descriptives]],
    bounds: str,
) -> list[Part]:
    """All blocks as one model in which they are independent, so that its likelihood is the sum of theirs."""
    table, block_of = models[0].table, {name: names for names in blocks for name in names}
    homes: dict[int, set[frozenset[str] | None]] = {}  # the blocks that can estimate each parameter's rows
    for row in table.rows:
        home = block_of.get(row.lhs) if _is_whole_moment(row, table.block_of(row).roles) else None
        homes.setdefault(row.free, set()).add(home if home is block_of.get(row.rhs or row.lhs) else None)
    kept = {number for number, candidates in homes.items() if len(candidates) == 1 and None not in candidates}
    entries = (entry for block in table.blocks for entry in _measuring(block, blocks, metric, kept, table.has_means))
    n_standardized = sum(table.rows[i].is_variance and table.rows[i].ustart == 1 for i in metric)
    std_lv = n_standardized >= len(factors_of(table.roles[0]))
    parts = cut(models, entries, map(_without_structure, table.roles), samples, bounds, std_lv)
    if not (moments := _moments_of_unmarked_factors(parts[0].model.table)):
        return parts
    return [replace(part, model=_with_written_bounds_alone(part.model, moments)) for part in parts]


def _without_structure(roles: Roles) -> Roles:
    latent = tuple(name for name in roles.latent if name not in roles.products)
    return replace(roles, latent=latent, products=(), predicted=_NONE, predictors=_NONE)


def _moments_of_unmarked_factors(table: ParameterTable) -> list[Row]:
    """Automatic bounds take a factor to vary no more than some indicator, which holds only on a marker's scale."""
    marked = {
        (row.lhs, row.group)
        for row in table.rows
        if row.op == "=~" and not row.free and row.ustart == 1 and row.rhs in table.block_of(row).roles.observed
    }

    def is_unmarked(name: str, row: Row) -> bool:
        return name in table.block_of(row).roles.latent and (name, row.group) not in marked

    moments = (row for row in table.rows if row.free and row.op == "~~")
    return [row for row in moments if is_unmarked(row.lhs, row) or is_unmarked(row.rhs, row)]


def _with_written_bounds_alone(model: Model, moments: Sequence[Row]) -> Model:
    """The model without automatic bounds on these `moments`, except the lower bounds of variances."""
    lower, upper = model.lower.copy(), model.upper.copy()
    for row in moments:
        upper[row.free - 1] = model.written_bounds[1, row.free - 1]
        if not row.is_variance:
            lower[row.free - 1] = model.written_bounds[0, row.free - 1]
    return replace(model, lower=lower, upper=upper)


def _is_whole_moment(row: Row, roles: Roles) -> bool:
    """Whether the row is a mean, variance or covariance of variables that are not regressed on others."""
    return row.op in ("~~", "~1") and roles.predicted.isdisjoint((row.lhs, row.rhs))


def _measuring(
    block: TableBlock, blocks: Sequence[frozenset[str]], metric: Collection[int], kept: set[int], has_means: bool
) -> Iterator[Entry]:
    roles, moments, factors = block.roles, dict[tuple[str, str, str], Row](), factors_of(block.roles)
    for position, row in zip(block.positions, block.rows, strict=True):
        if is_measurement(row, roles):
            if row.op != "~" and set(roles.products).isdisjoint(row[:3]):  # such rows can only be zero
                yield row, True
        elif position in metric:
            moments[cell(*row[:3])] = row.fixed_at(row.ustart)
        elif row.exo:
            yield row, False
        elif row.lhs in factors and _is_whole_moment(row, roles) and (not row.free or row.free in kept):
            moments[cell(*row[:3])] = row
    fixed = {row.lhs for row in block.rows if row.exo}
    # The structural part's observed variables are included as independent, so that the same sample can be used.
    names = [*factors, *(name for name in roles.observed if name not in roles.indicators and name not in fixed)]
    cells = [(name, "~~", name) for name in names] + [(name, "~1", "") for name in names if has_means]
    cells += [
        (a, "~~", b) for members in blocks for a, b in combinations([name for name in factors if name in members], 2)
    ]
    for key in cells:
        yield (moments[cell(*key)], False) if cell(*key) in moments else _new(*key, block.group)


def single_block(measurement: Model, names: frozenset[str], sample: Sequence[Descriptives]) -> Part:
    """One measurement block as a model. `sample` describes the indicators that `block_roles` lists."""
    rows = (row for row in measurement.table.rows if row.lhs in names and (row.rhs or row.lhs) in names)
    all_roles = (block_roles(roles, names) for roles in measurement.table.roles)
    return cut([measurement], ((row, True) for row in rows), all_roles, [sample])[0]


def block_roles(roles: Roles, names: frozenset[str]) -> Roles:
    observed = tuple(name for name in roles.observed if name in names)
    latent = tuple(name for name in roles.latent if name in names)
    return Roles(observed, latent, roles.indicators & names, _NONE, _NONE, (), ())


def structural_names(roles: Roles) -> tuple[str, ...]:
    """The variables of the structural part: factors, then observed variables, then products."""
    observed = (name for name in roles.observed if name not in roles.indicators)
    return (*factors_of(roles), *observed, *roles.products)


def local_parts(
    models: Sequence[Model], metric: Collection[int], samples: Sequence[Sequence[Descriptives]]
) -> list[Part]:
    """The structural part as a path model, for the estimated moments of its variables. All predictors covary."""
    entries, all_roles = list[Entry](), []
    for block in models[0].table.blocks:
        roles, names = block.roles, structural_names(block.roles)
        for position, row in zip(block.positions, block.rows, strict=True):
            if row.exo or (position in metric and not row.free):
                entries.append(_new(*row[:3], block.group))
            elif not is_measurement(row, roles):
                entries.append((row._replace(ustart=math.nan) if position in metric else row, True))
        entries += [_new(lhs, "~~", rhs, block.group) for lhs, rhs in unstated_pairs(block)]
        sources = tuple(name for name in names if name in roles.predictors and name not in roles.predicted)
        all_roles.append(Roles(names, (), _NONE, roles.predicted, roles.predictors, sources, ()))
    return cut(models, entries, all_roles, samples)


def unstated_pairs(block: TableBlock) -> list[tuple[str, str]]:
    """The exogenous predictors between which the table has no covariance, such as a factor and a covariate."""
    roles, taken = block.roles, {cell(*row[:3]) for row in block.rows}
    sources = [name for name in structural_names(roles) if name in roles.predictors and name not in roles.predicted]
    return [(lhs, rhs) for lhs, rhs in combinations(sources, 2) if cell(lhs, "~~", rhs) not in taken]


def global_part(model: Model, measured: Part, theta: Floats, sample: Sequence[Descriptives]) -> Part:
    """The whole model, with the measurement parameters fixed at the first step's `theta`."""
    known = dict(zip((measured.whole + 1).tolist(), theta[measured.own].tolist(), strict=True))
    entries = ((row.fixed_at(known[row.free]) if row.free in known else row, True) for row in model.table.rows)
    return cut([model], entries, model.table.roles, [sample])[0]

"""How many free parameters a model may have: more if no matrix need span all groups."""

import math

import numpy as np

from lavpy.estimators.method import Method
from lavpy.numerics.arrowhead import Arrowhead
from lavpy.numerics.subsets import Subset
from lavpy.partable.table import ParameterTable
from lavpy.support.limits import check_size, is_within_limit


def check_parameter_count(table: ParameterTable, method: Method, missing: str) -> None:
    if is_within_limit("free parameters", table.n_free):
        return
    if _is_plain_ml(method) and missing == "listwise" and not _ties_groups(table):
        numbers = (np.unique([row.free - 1 for row in block.rows if row.free]) for block in table.blocks)
        layout = Arrowhead.if_smaller([Subset(indices.astype(np.intp), table.n_free) for indices in numbers])
        if layout is not None and is_within_limit("entries in its information matrix", math.prod(layout.shape)):
            return
    check_size("free parameters", table.n_free)


def _is_plain_ml(method: Method) -> bool:
    errors = method.se in ("standard", "none") and method.information != "first.order" and method.intervals == "wald"
    test = method.test in ("standard", "none") and not method.further_tests
    return method.discrepancy.is_likelihood and method.correction is None and method.sam is None and errors and test


def _ties_groups(table: ParameterTable) -> bool:
    """Whether its standard errors may need the whole information matrix."""
    is_bounded = any(math.isfinite(row.lower) or math.isfinite(row.upper) for row in table.rows)
    return bool(table.constraints) or is_bounded or table.is_exploratory or table.has_levels

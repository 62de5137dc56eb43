"""Sizes beyond which lavpy refuses at once, rather than hang or run out of memory. Real models are far smaller."""

from lavpy.errors import ModelError

_LIMITS = {
    "characters": 500_000,
    "variables in one group": 2_000,
    "rows in its parameter table": 100_000,
    "free parameters": 5_000,
    # With more free parameters, groups are kept apart: a row spans one group's parameters and the shared ones.
    "entries in its information matrix": 25_000_000,
    "parameters in one matrix for this result": 10_000,
    "definitions and constraints": 2_000,
    # FIML and WLS invert a matrix with a row for each, and the other methods hold Δ or the cases' contributions.
    "sample moments for this method": 8_000,
    "sample moments × free parameters for this method": 16_000_000,
    "cases × moments for this method": 20_000_000,  # eRBM under least squares holds each case's influence on each
    "cases or moments for this test": 4_000,  # the fewer of the two in each group, summed
    # FIML holds several matrices for each pattern, and inverts one in each step.
    "missing-data patterns × variables²": 16_000_000,
    "missing-data patterns × variables³": 800_000_000,
    "entries in an array of this two-level model": 64_000_000,
}
MAX_DEPTH = 100  # of nested expressions; well below Python's recursion limit
MAX_GROUPS = 1_000


def is_within_limit(what: str, count: int) -> bool:
    return count <= _LIMITS[what]


def check_size(what: str, count: int) -> None:
    if not is_within_limit(what, count):
        raise ModelError(f"The model is too large: it has {count:,} {what}, and the limit is {_LIMITS[what]:,}.")

"""Sizes beyond which lavpy refuses at once, rather than hang or run out of memory. Real models are far smaller."""

from lavpy.errors import ModelError

_LIMITS = {
    "characters": 500_000,
    "variables in one group": 2_000,
    "rows in its parameter table": 100_000,
    "free parameters": 5_000,
    "definitions and constraints": 2_000,
    # Least squares and the Satorra-Bentler corrections hold matrices with a row for each.
    "sample moments for this method": 8_000,
}
MAX_DEPTH = 100  # of nested expressions; well below Python's recursion limit
MAX_GROUPS = 1_000


def check_size(what: str, count: int) -> None:
    if count > _LIMITS[what]:
        raise ModelError(f"The model is too large: it has {count:,} {what}, and the limit is {_LIMITS[what]:,}.")

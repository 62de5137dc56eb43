"""The rows of ordinal variables. Each is a latent response that its thresholds cut into categories."""

import re
from collections.abc import Iterator, Mapping, Sequence

from lavpy.errors import listing, warn
from lavpy.partable.table import Row
from lavpy.syntax.source import mistake


def threshold_rows(counts: Mapping[str, int]) -> Iterator[Row]:
    return (Row(name, "|", f"t{k + 1}") for name, count in counts.items() for k in range(count))


def scale_rows(counts: Mapping[str, int]) -> Iterator[Row]:
    return (Row(name, "~*~", name, free=0, ustart=1.0) for name in counts)


def written_counts(rows: Sequence[Row], latent: Sequence[str]) -> dict[str, int]:
    """How many thresholds each variable has, as far as the model text says."""
    counts: dict[str, int] = {}
    for row in rows:
        if row.op in ("|", "~*~") and (row.lhs in latent or (row.op == "~*~" and row.rhs != row.lhs)):
            raise mistake(
                row.lhs_span,
                f"'{row}' is no threshold or scale factor of an observed variable.",
                "Write u | t1 or u ~*~ u.",
            )
        if row.op == "|":
            if not re.fullmatch(r"t[1-9][0-9]?", row.rhs):
                raise mistake(
                    row.rhs_span, f"'{row.rhs}' is not the name of a threshold.", "Thresholds are t1, t2 and so on."
                )
            counts[row.lhs] = max(counts.get(row.lhs, 0), int(row.rhs[1:]))
    return counts


def mark_derived(rows: Sequence[Row], counts: Mapping[str, int], parameterization: str) -> list[Row]:
    """A response's scale factor and residual variance determine each other, so only one is a parameter."""
    marked, ignored = [], []
    for row in rows:
        if row.op in ("|", "~*~") and row.lhs not in counts:
            advice = f"Fit the model with ordered=['{row.lhs}'], or write its thresholds, as in {row.lhs} | t1."
            raise mistake(row.lhs_span, f"'{row}' belongs to an ordinal variable.", advice)
        if row.op == "|" and int(row.rhs[1:]) > counts[row.lhs]:
            raise mistake(
                row.rhs_span, f"'{row.lhs}' has {counts[row.lhs] + 1} categories, and so no threshold {row.rhs}."
            )
        if row.lhs in counts and (row.is_variance if parameterization == "delta" else row.op == "~*~"):
            if row.user or row.free:
                ignored.append(row)
            row = row._replace(free=0, ustart=1.0, label="", derived=True)
        if row.op == "~*~" and (row.ustart <= 0 or row.upper <= 0):
            raise mistake(row.rhs_span, f"'{row}' is an inverse standard deviation, so it must be positive.")
        marked.append(row)
    if ignored:
        other = "theta" if parameterization == "delta" else "delta"
        warn(
            f"In the {parameterization} parameterization, {listing(ignored)} follows from the other parameters, so "
            f"what the model says of it is not used. Remove it, or pass parameterization='{other}'."
        )
    return marked

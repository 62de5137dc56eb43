"""Whether fits to several imputations can be pooled, and what the user must know if they are."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from lavpy.errors import DataError, listing
from lavpy.inference.quantities import estimated_values
from lavpy.inference.results import Finding
from lavpy.inference.single_results import SingleResults
from lavpy.inference.solution import Solution
from lavpy.model.reporting import Scaling
from lavpy.partable.table import Row


def check_alike(solutions: Sequence[Solution]) -> None:
    """Refuse imputations that differ in size or categories, since each parameter must mean the same in all."""
    first = solutions[0].problem.sample
    for number, solution in enumerate(solutions[1:], start=2):
        sample, pair = solution.problem.sample, f"Imputations 1 and {number}"
        if sample.n != first.n:
            raise DataError(
                f"{pair} have {first.n} and {sample.n} usable cases. Pass only completed copies of one data set."
            )
        ours, theirs = ({**each.codings, **each.design.categories} for each in (first, sample))
        if unlike := [name for name in ours | theirs if list(ours.get(name, ())) != list(theirs.get(name, ()))]:
            raise DataError(f"{pair} differ in the categories of {listing(unlike)}. Impute only values that occur.")


def usable(members: Sequence[SingleResults]) -> list[int]:
    """The positions of the converged fits. Those without standard errors are left out if at least two have them."""
    converged = [i for i, member in enumerate(members) if member.converged]
    with_errors = [i for i in converged if members[i].solution.has_standard_errors]
    return with_errors if len(with_errors) > 1 else converged


def pooled_findings(members: Sequence[SingleResults], used: Sequence[int]) -> Iterator[Finding]:
    m, left_out = len(members), [i for i in range(len(members)) if i not in used]
    if len(used) < 2:
        yield Finding(f"The model converged in {len(used)} of the {m} imputations, so there are no pooled estimates.")
    elif left_out:
        yield Finding(
            f"{_numbered(left_out)} gave no estimates or no standard errors, so only {len(used)} of the {m} are "
            "pooled. Leaving imputations out can bias the results."
        )
    yield from _of_members(members)
    if len(used) > 1:
        solutions = [members[i].solution for i in used]
        yield from _repeats(solutions)
        yield from _reflections(solutions)


def _numbered(positions: Sequence[int]) -> str:
    noun = "Imputations" if len(positions) > 1 else "Imputation"
    return f"{noun} {', '.join(str(i + 1) for i in positions)}"


def _of_members(members: Sequence[SingleResults]) -> Iterator[Finding]:
    """The members' warnings. Those that differ only in their numbers are given once, with the numbers of the first."""
    alike: dict[str, dict[int, Finding]] = {}
    for position, member in enumerate(members):
        for finding in member.findings:
            key = re.sub(r"(?<![\w'])-?\d[\d.]*(e[-+]\d+)?", "", finding.message)
            alike.setdefault(key, {})[position] = finding
    for by_position in alike.values():
        first = next(iter(by_position.values()))
        where = "All imputations" if len(by_position) == len(members) else _numbered(list(by_position))
        yield first._replace(message=f"{where}: {first.message}")


def _repeats(solutions: Sequence[Solution]) -> Iterator[Finding]:
    samples = (solution.problem.sample for solution in solutions)
    statistics = (np.concatenate([group.statistics.vector for group in sample.groups]) for sample in samples)
    if len({vector.tobytes() for vector in statistics}) == 1:
        yield Finding(
            "The model's variables are the same in all imputations, so the results allow for no missing values. "
            "If an imputer returns one table again and again, copy it each time.",
            inadmissible=False,
        )


def _reflections(solutions: Sequence[Solution]) -> Iterator[Finding]:
    """Warn of loadings or weights that change sign between imputations, and so cancel in the average."""
    rows = list(enumerate(solutions[0].model.table.rows))
    loadings = {position: row for position, row in rows if row.op == "=~" and row.free}
    # Weights near zero are common and may change sign harmlessly, so the fixed one counts too, on a common scale.
    weights = {position: row for position, row in rows if row.op == "<~"}
    for kind, turned in (
        ("loadings", _turned(solutions, loadings, "raw")),
        ("weights", _turned(solutions, weights, "std.all")),
    ):
        if turned:
            yield Finding(
                f"The {kind} of {listing(turned)} change their sign between imputations, so their averages mislead. "
                "Put a strong indicator first. Only the standardized solution is pooled in one direction."
            )


def _turned(solutions: Sequence[Solution], rows: Mapping[int, Row], scaling: Scaling) -> list[str]:
    """The latent variables whose `rows` have, in some imputation, the opposite direction to that in the first."""
    if not rows:
        return []
    positions: dict[tuple[str, object], list[int]] = {}
    for position, row in rows.items():
        positions.setdefault((row.lhs, row.block), []).append(position)
    values = np.array([estimated_values(solution, scaling) for solution in solutions])
    return list({name: None for (name, _), at in positions.items() if (values[:, at] @ values[0, at] < 0).any()})

"""Effect coding (Little, Slegers and Card 2006): a factor's loadings average 1, and its intercepts sum to 0."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from lavpy.partable.labels import position_label
from lavpy.partable.table import Row
from lavpy.syntax.parser import parse_constraints
from lavpy.syntax.statements import Relation


def effect_code(rows: Sequence[Row], kinds: Collection[str]) -> tuple[list[Row], list[Relation]]:
    """The rows with latent means freed, and the constraints. A factor with a fixed loading or intercept keeps it."""
    coded, loadings = list(rows), defaultdict(list)
    intercept_of = {(row.lhs, row.block): position for position, row in enumerate(rows) if row.op == "~1"}
    for position, row in enumerate(rows):
        if row.op == "=~":
            loadings[row.lhs, row.block].append(position)
    sums = []
    for (factor, block), positions in loadings.items():
        if "loadings" in kinds and all(rows[position].free for position in positions):
            sums.append((positions, len(positions)))
        if "intercepts" in kinds and intercept_of:
            intercepts = [intercept_of[rows[position].rhs, block] for position in positions]
            if all(coded[position].free for position in intercepts):
                sums.append((intercepts, 0))
                mean = intercept_of[factor, block]
                coded[mean] = rows[mean] if rows[mean].user else rows[mean].freed()
    text = "\n".join(f"{' + '.join(map(position_label, positions))} == {total}" for positions, total in sums)
    return coded, parse_constraints(text)

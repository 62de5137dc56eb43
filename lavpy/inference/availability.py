"""Whether a fitted solution can give what is asked of it."""

from lavpy.inference.solution import Solution
from lavpy.refusals import refuse_clashes


def check_available(solution: Solution, request: str, words: str = "") -> None:
    """`request` is a feature of `refusals.CLASHES`, and `words` name it in the error if its own name does not."""
    features = solution.model.reported_table.features | {request: words or request}
    if solution.method.sam is not None:
        features["SAM"] = "SAM"
    refuse_clashes(features)

"""Whether a fitted solution can give what is asked of it."""

from lavpy.inference.solution import Solution
from lavpy.refusals import named, refuse_clashes


def check_available(solution: Solution, request: str, words: str = "") -> None:
    """Refuse a `request` (a feature of `refusals.CLASHES`) that clashes with the fit. `words` name it in the error."""
    features = solution.model.reported_table.features | named(*solution.problem.sample.kind.features)
    features |= {request: words} if words else named(request)
    if solution.method.sam is not None:
        features["SAM"] = "SAM"
    refuse_clashes(features)

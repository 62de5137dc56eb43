"""The pickled form of a fit: the call and the estimate as plain data, which later versions can read.

Format 1 is a dict with the keys "format", "request" and "estimate". A change to these needs a new number and a
migration in `from_state`.
"""

import pickle
from dataclasses import asdict
from typing import Any, NoReturn

from lavpy.data.resamples import Plan
from lavpy.errors import LavpyError, OptionError
from lavpy.estimators.estimate import Estimate, Refits
from lavpy.pipeline import Request

_FORMAT = 1
_LOST_PENALTY = "a function that could not be pickled"


def to_state(request: Request, estimate: Estimate) -> dict[str, Any]:
    options = request.options
    if callable(options.get("penalty")) and not _can_be_pickled(options["penalty"]):
        options = options | {"penalty": _LOST_PENALTY}
    return {"format": _FORMAT, "request": vars(request) | {"options": options}, "estimate": asdict(estimate)}


def from_state(state: dict[str, Any]) -> tuple[Request, Estimate]:
    if state["format"] > _FORMAT:
        raise LavpyError("This fit was saved by a newer lavpy. Upgrade lavpy to open it.")
    request, estimate = dict(state["request"]), dict(state["estimate"])
    if request["options"].get("penalty") == _LOST_PENALTY:
        request["options"] = request["options"] | {"penalty": _lost_penalty}
    if refits := estimate["refits"]:
        estimate["refits"] = Refits(**refits | {"plan": Plan(**refits["plan"])})
    return Request(**request), Estimate(**estimate)


def _can_be_pickled(function: object) -> bool:
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return function is not _lost_penalty


def _lost_penalty(theta: object) -> NoReturn:
    raise OptionError("This fit's penalty function could not be pickled with it. To refit, pass penalty= again.")

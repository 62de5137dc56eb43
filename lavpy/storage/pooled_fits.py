"""The pickled form of a pooled fit: that of each imputation's fit. Pooling is repeated when it is opened."""

from collections.abc import Iterable
from typing import Any

from lavpy.storage.formats import checked_format, refuse_unknown
from lavpy.version import __version__

FORMAT = 1
REPOOLED = (
    "This fit was saved by an earlier lavpy, which let a factor point both ways in its imputations. They are now "
    "turned alike, so its pooled estimates and standard errors differ from those that were shown then."
)


def to_state(fit_states: Iterable[dict[str, Any]]) -> dict[str, Any]:
    return {"format": FORMAT, "lavpy": __version__, "imputations": list(fit_states)}


def fit_states(state: dict[str, Any]) -> list[dict[str, Any]]:
    checked_format(state.get("format"), FORMAT, "pooled fit")
    refuse_unknown(state, ("format", "lavpy", "imputations"))
    return state["imputations"]

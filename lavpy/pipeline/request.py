"""A call of `sem`, `cfa`, `growth` or `lavaan`, with copies of what the caller might change later."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lavpy.errors import OptionError, noting_warnings
from lavpy.files.frames import as_frame
from lavpy.pipeline.copies import detached


@dataclass(frozen=True)
class Request:
    function: str
    model: str | pd.DataFrame
    data: pd.DataFrame | None
    options: dict[str, Any]  # as they were given
    seed: int  # used if the options give none, so that results computed later see the same resamples
    file_warnings: tuple[str, ...] = ()  # from reading the data, which is not repeated
    # If there are any, the covariates' moments are fixed in this one fit, although the options leave them free.
    collinear_covariates: tuple[str, ...] = ()


def make_request(function: str, model: Any, data: Any, options: Mapping[str, Any]) -> Request:
    """The request keeps the values in `options`, so they must already be copies of the user's."""
    if isinstance(model, pd.DataFrame) and isinstance(data, str) and "~" in data:
        raise OptionError(f"The model comes first and the data second: {function}(model, data).")
    with noting_warnings() as notes:
        frame = None if data is None else detached(as_frame(data))
    return Request(function, detached(model), frame, dict(options), fresh_seed(), tuple(notes))


def fresh_seed() -> int:
    return secrets.randbits(63)
